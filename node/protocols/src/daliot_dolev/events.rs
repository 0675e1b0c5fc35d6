//! What the agreement logs, so that it can be checked.

use pulse_node::FieldType::{Byte, Moment};
use pulse_node::{Event, EventType, NodeId, OwnEvent, RealTime, Span};

pub static INVOKE: EventType = EventType { name: "invoke", fields: &[("general", Byte)] };

pub static DECIDE: EventType = EventType {
    name: "decide",
    fields: &[("general", Byte), ("recorded_ns", Moment), ("opened_ns", Moment), ("claims", Byte)],
};

#[inline]
pub(crate) fn invocation(general: NodeId) -> Event {
    Event::Own(OwnEvent { kind: &INVOKE, values: [general.0.into(), 0, 0, 0] })
}

/// The end of one agreement at one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// Whose Support was agreed on.
    pub general: NodeId,
    /// How far back the recording time lies.
    pub recorded_ago: Span,
    /// How long ago the instance opened.
    pub opened_ago: Span,
    /// How many claims were accepted.
    pub claims: u8,
}

impl Decision {
    /// From the values of a `decide` whose moments are ages.
    pub fn from_ages(values: &[i64]) -> Self {
        Self {
            general: general_of(values),
            recorded_ago: Span(values[1]),
            opened_ago: Span(values[2]),
            claims: values[3] as u8,
        }
    }
}

impl From<Decision> for Event {
    #[inline]
    fn from(Decision { general, recorded_ago, opened_ago, claims }: Decision) -> Self {
        let values = [general.0.into(), recorded_ago.0, opened_ago.0, claims.into()];
        Self::Own(OwnEvent { kind: &DECIDE, values })
    }
}

/// A decision as a log has it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decided {
    pub at: RealTime,
    pub recorded: RealTime,
    pub opened: RealTime,
    pub claims: u8,
}

impl Decided {
    pub(crate) fn from_row(at: RealTime, values: &[i64]) -> Self {
        Self {
            at,
            recorded: RealTime(values[1]),
            opened: RealTime(values[2]),
            claims: values[3] as u8,
        }
    }
}

/// The general of either type of event.
pub(crate) fn general_of(values: &[i64]) -> NodeId {
    NodeId(values[0] as u8)
}

pub(crate) fn describe_event(event: &OwnEvent, at: RealTime) -> Option<(NodeId, String)> {
    (*event.kind == DECIDE).then(|| {
        let general = general_of(&event.values);
        let age = (at - Decided::from_row(at, &event.values).recorded).in_millis();
        (general, format!("decide on {general}, recorded {age} before"))
    })
}
