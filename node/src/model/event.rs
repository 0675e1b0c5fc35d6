//! What a node does beside sending: pulses, the events of its own protocol, and failures.

use std::fmt;

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use crate::claim::Claim;

/// Named values.
pub type Fields = serde_json::Map<String, Value>;

/// Something that the driver must note.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// A pulse, and the values that belong to it.
    Pulse(Fields),
    /// Its moments are given as ages on the node's timer.
    Own(OwnEvent),
    /// The `log` of a core's answer.
    Log(Value),
    /// What a core says of its clock, its decisions and its assertions, or what it stores.
    Claim(Box<Claim>),
    /// What a core wrote to stderr.
    Stderr(Vec<u8>),
    /// An adversary did, for the first time, what no correct node would.
    Deviated,
    /// The node cannot go on.
    Failed(Box<Failure>),
}

/// A kind of log line that one protocol defines, for its own checks.
#[derive(Debug, PartialEq, Eq)]
pub struct EventType {
    /// The line's `event`.
    pub name: &'static str,
    /// At most [`OwnEvent::MAX_FIELDS`].
    pub fields: &'static [(&'static str, FieldType)],
}

/// What a field of such a line holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldType {
    /// A node's id, or a count of nodes.
    Byte,
    /// A time on the clock of the log.
    Moment,
}

/// One such line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OwnEvent {
    /// Its type.
    pub kind: &'static EventType,
    /// In the order of the type's fields.
    pub values: [i64; Self::MAX_FIELDS],
}

impl OwnEvent {
    /// The most fields of one type.
    pub const MAX_FIELDS: usize = 4;

    /// `None` if a field has no number, or one that does not fit its type.
    pub fn read(kind: &'static EventType, number: impl Fn(&str) -> Option<i64>) -> Option<Self> {
        let mut values = [0; Self::MAX_FIELDS];
        for (value, &(name, field)) in values.iter_mut().zip(kind.fields) {
            let fits = |&number: &i64| field != FieldType::Byte || u8::try_from(number).is_ok();
            *value = number(name).filter(fits)?;
        }
        Some(Self { kind, values })
    }

    /// The event with each moment passed through `convert`.
    #[inline(always)]
    pub fn with_moments(self, convert: impl Fn(i64) -> i64) -> Self {
        let value = |index: usize| match self.kind.fields.get(index) {
            Some((_, FieldType::Moment)) => convert(self.values[index]),
            _ => self.values[index],
        };
        Self { kind: self.kind, values: [value(0), value(1), value(2), value(3)] }
    }
}

impl Serialize for OwnEvent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut line = serializer.serialize_map(None)?;
        line.serialize_entry("event", self.kind.name)?;
        for ((name, _), value) in self.kind.fields.iter().zip(self.values) {
            line.serialize_entry(name, &value)?;
        }
        line.end()
    }
}

/// Why a core cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    /// Which way it failed.
    pub kind: FailureKind,
    /// The rest of a sentence whose subject is the node: what happened, on which request.
    pub detail: String,
    /// The last lines of its stderr.
    pub stderr: Vec<String>,
}

/// The ways in which a core can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FailureKind {
    /// Its process ended.
    Exit,
    /// It gave no answer, or never lets time pass.
    Hang,
    /// Its answer is not one of the step contract.
    Contract,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

impl std::error::Error for Failure {}
