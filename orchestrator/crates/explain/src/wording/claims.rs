//! Puts into words what a node says for its promises, and what it stores.

use pulse_node::claim::{Assertions, Claim, Commit};
use serde_json::Value;

use super::values::{TimeContext, shorten, write_value};

fn names(assertions: &Assertions, wanted: bool) -> String {
    let names = assertions.iter().filter(|&(_, &value)| value == wanted);
    shorten(&names.map(|(name, _)| format!("`{name}`")).collect::<Vec<_>>().join(", "))
}

/// What the node did, as the rest of "node 3 …". A clock's readings are left to its trail, so that all
/// of its settings are alike.
pub(super) fn in_words(claim: &Claim, times: TimeContext) -> String {
    let shown =
        |value: &Value| shorten(&write_value(value, false, &|number| times.in_words(number)));
    match claim {
        Claim::LogicalClock(_) => "reported its clock".to_owned(),
        Claim::NoClock { .. } => "said that it has no valid clock".to_owned(),
        Claim::Commit(Commit { key, value }) => {
            format!("committed {} for the key {}", shown(value), shown(key))
        }
        Claim::Always { always } => format!("found {} false", names(always, false)),
        Claim::Sometimes { sometimes } => format!("found {} true", names(sometimes, true)),
        Claim::Store { store } => format!("stored {}", shown(store)),
    }
}
