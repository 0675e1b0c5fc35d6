//! The short way to read the events of protocols' own checks, which are most of a long log.

use std::fmt;

use pulse_node::log::Entry;
use pulse_node::{EventType, OwnEvent, RealTime};
use pulse_protocols::checks;
use serde::Deserializer;
use serde::de::{Error, MapAccess, Visitor};

use super::LineReading;

/// The fields of the event, `t_ns` and `seq`.
const MAX_NUMBERS: usize = OwnEvent::MAX_FIELDS + 2;

pub fn event_type(name: &str) -> Option<&'static EventType> {
    checks::all().flat_map(|checks| checks.events).copied().find(|kind| kind.name == name)
}

/// `None` unless the line has such an `event` first, and then only a few whole numbers.
pub fn read(bytes: &[u8]) -> Option<LineReading> {
    let mut json = serde_json::Deserializer::from_str(std::str::from_utf8(bytes).ok()?);
    let reading = json.deserialize_map(OwnLine).ok()?;
    json.end().ok().map(|()| reading)
}

struct OwnLine;

impl<'de> Visitor<'de> for OwnLine {
    type Value = LineReading;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a line")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<LineReading, A::Error> {
        let unusual = || A::Error::custom("");
        let kind = match map.next_entry::<&str, &str>()? {
            Some(("event", name)) => event_type(name).ok_or_else(unusual)?,
            _ => return Err(unusual()),
        };
        let (mut numbers, mut count) = ([("", 0); MAX_NUMBERS], 0);
        while let Some(entry) = map.next_entry::<&str, i64>()? {
            *numbers.get_mut(count).filter(|_| entry.0 != "event").ok_or_else(unusual)? = entry;
            count += 1;
        }
        let number = |name: &str| numbers[..count].iter().rfind(|it| it.0 == name).map(|it| it.1);
        Ok(LineReading::Event {
            entry: Entry::Own(OwnEvent::read(kind, number).ok_or_else(unusual)?),
            at: number("t_ns").map(RealTime),
            seq: number("seq").and_then(|seq| seq.try_into().ok()),
        })
    }
}
