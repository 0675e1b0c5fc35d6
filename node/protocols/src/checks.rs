//! How a protocol declares a property of its own, with the log events and the keys under `spec`
//! that belong to it.
//!
//! Such a property judges any run whose logs have those events, so a user's node can opt in by logging them.

use std::collections::BTreeMap;

use pulse_node::{EventType, NodeId, OwnEvent, Params, RealTime, Span};
use pulse_property::Property;

use crate::FAMILIES;

/// A protocol's own property, and all that the testbed needs to know about it.
#[derive(Debug)]
pub struct Checks {
    /// The `property` of its violations, and its key in reports and under `spec`.
    pub name: &'static str,
    pub events: &'static [&'static EventType],
    pub limits: &'static [Limit],
    /// Variables that show a logged state to be a built-in node's, whatever command started it.
    pub own_variables: &'static [&'static str],
    pub property: fn(CheckSettings) -> Box<dyn Property>,
    /// For the account of a violation: whom an event at that time is about, and the event in words.
    pub describe_event: fn(&OwnEvent, RealTime) -> Option<(NodeId, String)>,
}

/// The checks of all built-in protocols.
pub fn all() -> impl Iterator<Item = &'static Checks> {
    FAMILIES.iter().filter_map(|family| family.checks)
}

/// A length of time that is held to a bound.
#[derive(Debug, PartialEq, Eq)]
pub struct Limit {
    /// The `kind` of its violations. With `_` for `-`, it is also its key under `spec`.
    pub name: &'static str,
    /// What reports call it.
    pub words: &'static str,
    /// Whether it must lie above the bound, and not at or below it.
    pub is_floor: bool,
}

/// Bounds that a topology gives, by the name of the limit.
pub type GivenBounds = BTreeMap<&'static str, Span>;

/// What a topology says that bears on a protocol's own property.
pub struct CheckSettings {
    /// The parameters of node 0.
    pub params: Params,
    pub given: GivenBounds,
    /// Whether the simulator plays the part of the protocol that logs these events.
    pub is_simulated: bool,
}
