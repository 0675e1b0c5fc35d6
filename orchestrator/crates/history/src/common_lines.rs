//! The fast path for most of a long log: plain pulses, clocks, traffic, and the events of protocols' own checks.

use std::fmt;

use pulse_node::claim::{Claim, ClockSetting};
use pulse_node::log::Entry;
use pulse_node::{Fields, OwnEvent, RealTime, WallTime};
use serde::de::{Error, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::event_types::event_type;
use crate::line_reading::LineReading;

/// The fields of the event, `t_ns` and `seq`.
const MAX_NUMBERS: usize = OwnEvent::MAX_FIELDS + 2;

/// `None` unless the line has such an `event` first, and whole numbers for its times.
pub(crate) fn read(bytes: &[u8]) -> Option<LineReading> {
    let text = std::str::from_utf8(bytes).ok()?;
    if text.starts_with(r#"{"event":"traffic","#) {
        // Two passes, because `serde(flatten)` would buffer every field first.
        let traffic = serde_json::from_str(text).ok()?;
        let Head { t_ns, seq, .. } = serde_json::from_str(text).ok()?;
        return Some(LineReading::Event { entry: Entry::Traffic(traffic), at: Some(t_ns), seq });
    }
    if text.starts_with(r#"{"event":"logical_clock","#) {
        let ClockLine { t_ns, seq, value_ns, rate, .. } = serde_json::from_str(text).ok()?;
        let claim = Claim::LogicalClock(ClockSetting { value_ns, rate: rate.unwrap_or(1.0) });
        return Some(LineReading::Event { entry: Entry::Claim(claim.into()), at: Some(t_ns), seq });
    }
    let mut json = serde_json::Deserializer::from_str(text);
    let reading = json.deserialize_map(FlatLine).ok()?;
    json.end().ok().map(|()| reading)
}

/// The keys that a line has for itself.
#[derive(Deserialize)]
struct Head {
    /// Read so that a second one is refused.
    #[serde(rename = "event")]
    _event: IgnoredAny,
    t_ns: RealTime,
    seq: Option<u64>,
}

/// The line that sets a valid clock.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClockLine {
    #[serde(rename = "event")]
    _event: IgnoredAny,
    t_ns: RealTime,
    seq: Option<u64>,
    value_ns: WallTime,
    rate: Option<f64>,
}

/// A name and a few numbers.
struct FlatLine;

impl<'de> Visitor<'de> for FlatLine {
    type Value = LineReading;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a line")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<LineReading, A::Error> {
        let unusual = || A::Error::custom("");
        let Some(("event", event)) = map.next_entry::<&str, &str>()? else { return Err(unusual()) };
        let mut numbers = [("", 0); MAX_NUMBERS];
        let mut count = 0;
        while let Some(entry) = map.next_entry::<&str, i64>()? {
            *numbers.get_mut(count).filter(|_| entry.0 != "event").ok_or_else(unusual)? = entry;
            count += 1;
        }
        let number = |name: &str| {
            numbers[..count].iter().rfind(|&&(key, _)| key == name).map(|&(_, number)| number)
        };
        let entry = match (event, &numbers[..count]) {
            ("pulse", [("t_ns", _)] | [("t_ns", _), ("seq", _)]) => {
                Some(Entry::Pulse(Fields::new()))
            }
            _ => event_type(event).and_then(|kind| OwnEvent::read(kind, number)).map(Entry::Own),
        };
        Ok(LineReading::Event {
            entry: entry.ok_or_else(unusual)?,
            at: Some(RealTime(number("t_ns").ok_or_else(unusual)?)),
            seq: number("seq").and_then(|seq| seq.try_into().ok()),
        })
    }
}
