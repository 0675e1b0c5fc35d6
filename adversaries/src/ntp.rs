//! NTP's packets (RFC 5905) as JSON messages, and back.
//!
//! Times are nanoseconds on the scale of `wall_ns`, and 0 stands for a timestamp that is not set.

use pulse_node::{Calendar, WallTime};
use serde_json::{Value, json};

/// The `type` of each mode, from 1.
pub const TYPES: [&str; 5] = ["active", "passive", "client", "server", "broadcast"];

const HEADER_LEN: usize = 48;
const BILLION: i128 = 1_000_000_000;
const SECONDS_FROM_1900_TO_1970: i128 = 2_208_988_800;
/// Version 4 and stratum 1, for a packet that is like no other.
const PLAIN_START: [u8; 2] = [4 << 3, 1];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    /// The top two bits of a byte.
    Leap,
    Unsigned,
    Signed,
    /// Seconds, with 16 bits before the point and 16 after.
    Short,
    Hex,
    Timestamp,
}

/// Each field's name, offset and format.
const FIELDS: [(&str, usize, Format); 11] = [
    ("leap", 0, Format::Leap),
    ("stratum", 1, Format::Unsigned),
    ("poll", 2, Format::Signed),
    ("precision", 3, Format::Signed),
    ("root_delay_ns", 4, Format::Short),
    ("root_dispersion_ns", 8, Format::Short),
    ("reference_id", 12, Format::Hex),
    ("reference_ns", 16, Format::Timestamp),
    ("origin_ns", 24, Format::Timestamp),
    ("receive_ns", 32, Format::Timestamp),
    ("transmit_ns", 40, Format::Timestamp),
];

pub fn field_names() -> impl Iterator<Item = &'static str> {
    FIELDS.iter().map(|&(name, ..)| name)
}

/// [`WallTime::AT_FIRST_START`] as a timestamp. Others count from it, so eras do not matter.
fn first_start(calendar: Calendar) -> u64 {
    let since_1970 = i128::from(calendar.unix_nanos(WallTime::AT_FIRST_START));
    (((since_1970 + SECONDS_FROM_1900_TO_1970 * BILLION) << 32) / BILLION) as u64
}

impl Format {
    fn len(self) -> usize {
        match self {
            Self::Leap | Self::Unsigned | Self::Signed => 1,
            Self::Short | Self::Hex => 4,
            Self::Timestamp => 8,
        }
    }

    fn read(self, bytes: &[u8], calendar: Calendar) -> Value {
        let raw = bytes[..self.len()].iter().fold(0, |all, &byte| all << 8 | u64::from(byte));
        match self {
            Self::Leap => json!(raw >> 6),
            Self::Unsigned => json!(raw),
            Self::Signed => json!(raw as i8),
            Self::Short => json!(((i128::from(raw) * BILLION) >> 16) as i64),
            Self::Hex => json!(format!("{raw:08x}")),
            Self::Timestamp if raw == 0 => json!(0),
            Self::Timestamp => {
                let since =
                    (i128::from(raw.wrapping_sub(first_start(calendar)) as i64) * BILLION) >> 32;
                json!(WallTime::AT_FIRST_START.0 + since as i64)
            }
        }
    }

    /// A number that does not fit becomes the nearest that does. `None` for a value of another type.
    fn write(self, value: &Value, bytes: &mut [u8], calendar: Calendar) -> Option<()> {
        let number = || value.as_i64().map(i128::from);
        // Rounded up, so that reading it gives the same nanosecond.
        let fixed = |nanos: i128, bits: u32| ((nanos << bits) + BILLION - 1).div_euclid(BILLION);
        let raw = match self {
            Self::Leap => (number()?.clamp(0, 3) as u64) << 6 | u64::from(bytes[0] & 0x3f),
            Self::Unsigned => number()?.clamp(0, 255) as u64,
            Self::Signed => number()?.clamp(-128, 127) as u64,
            Self::Short => fixed(number()?, 16).clamp(0, u32::MAX.into()) as u64,
            Self::Hex => u32::from_str_radix(value.as_str()?, 16).ok()?.into(),
            Self::Timestamp if *value == 0 => 0,
            Self::Timestamp => {
                let since = fixed(number()? - i128::from(WallTime::AT_FIRST_START.0), 32);
                first_start(calendar).wrapping_add(since as u64)
            }
        };
        bytes[..self.len()].copy_from_slice(&raw.to_be_bytes()[8 - self.len()..]);
        Some(())
    }
}

fn type_of(packet: &[u8]) -> Option<&'static str> {
    let first = packet.first().filter(|_| packet.len() >= HEADER_LEN)?;
    let is_known_version = (1..=4).contains(&(first >> 3 & 7));
    TYPES.get(usize::from(first & 7).checked_sub(1)?).copied().filter(|_| is_known_version)
}

/// `None` for anything but a packet that carries time.
pub fn decode(packet: &[u8], calendar: Calendar) -> Option<Value> {
    let mut message = json!({"type": type_of(packet)?});
    for (name, offset, format) in FIELDS {
        message[name] = format.read(&packet[offset..], calendar);
    }
    Some(message)
}

/// What `message` does not say, such as extension fields, is as in the first of `recent` with its type.
pub fn encode<'a>(
    message: &Value,
    recent: impl Iterator<Item = &'a [u8]> + Clone,
    calendar: Calendar,
) -> Option<Vec<u8>> {
    let mode = TYPES.iter().position(|name| message["type"] == *name)?;
    let recent = recent.filter(|packet| type_of(packet).is_some());
    let like = recent.clone().find(|packet| type_of(packet) == Some(TYPES[mode]));
    let mut packet = like.unwrap_or(&PLAIN_START).to_vec();
    packet.resize(packet.len().max(HEADER_LEN), 0);
    packet[0] = packet[0] & !7 | (mode as u8 + 1);
    for (name, offset, format) in FIELDS {
        let Some(value) = message.get(name) else { continue };
        // A timestamp has more bits than nanoseconds do, and a peer expects its own back exactly.
        let alike = FIELDS.iter().filter(|(.., other)| *other == format && format != Format::Leap);
        let mut known = recent.clone().flat_map(|packet| {
            alike.clone().map(move |&(_, at, _)| &packet[at..at + format.len()])
        });
        match known.find(|bytes| format.read(bytes, calendar) == *value) {
            Some(bytes) => packet[offset..offset + bytes.len()].copy_from_slice(bytes),
            None => format.write(value, &mut packet[offset..], calendar)?,
        }
    }
    Some(packet)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FROM_2030: Calendar = Calendar(1_893_456_000_000_000_000);

    /// A reply of stratum 2, sent half a second into 2030, with a key id after its header.
    fn reply() -> Vec<u8> {
        let head = [0x24, 2, 6, 0xe9, 0, 0, 0x80, 0, 0, 1, 0, 0, 10, 207, 0, 1];
        let second = 4_102_444_800_u64 << 32;
        let stamps =
            [0, 0x1234_5678_9abc_def1, second + 1, second + (1 << 31)].map(u64::to_be_bytes);
        [&head, stamps.as_flattened(), &[0, 0, 0, 7]].concat()
    }

    #[test]
    fn a_reply_is_read_on_the_scale_of_true_time() {
        let mut message = decode(&reply(), FROM_2030).unwrap();
        message.as_object_mut().unwrap().remove("origin_ns");
        let start = WallTime::AT_FIRST_START.0;
        let expected = json!({
            "type": "server", "leap": 0, "stratum": 2, "poll": 6, "precision": -23,
            "root_delay_ns": 500_000_000, "root_dispersion_ns": 1_000_000_000,
            "reference_id": "0acf0001", "reference_ns": 0,
            "receive_ns": start, "transmit_ns": start + 500_000_000,
        });
        assert_eq!(message, expected);
        assert_eq!(
            [decode(&reply()[..47], FROM_2030), decode(&[0x26; 48], FROM_2030)],
            [None, None]
        );
    }

    #[test]
    fn a_lie_changes_its_field_and_no_other_bit() {
        let truth = reply();
        let mut message = decode(&truth, FROM_2030).unwrap();
        assert_eq!(encode(&message, [&truth[..]].into_iter(), FROM_2030).unwrap(), truth);
        message["transmit_ns"] = json!(WallTime::AT_FIRST_START.0 - 123_456_789);
        let lie = encode(&message, [&truth[..]].into_iter(), FROM_2030).unwrap();
        assert_eq!((&lie[..40], &lie[48..]), (&truth[..40], &truth[48..]));
        assert_eq!(decode(&lie, FROM_2030).unwrap(), message);
    }
}
