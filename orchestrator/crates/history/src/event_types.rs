//! The events that built-in protocols log for their own checks.

use pulse_node::EventType;
use pulse_protocols::checks;

/// The type of the lines whose `event` is `name`.
pub(crate) fn event_type(name: &str) -> Option<&'static EventType> {
    checks::all().flat_map(|checks| checks.events).copied().find(|kind| kind.name == name)
}
