//! The outcome of reading one line of a log.

use pulse_node::RealTime;
use pulse_node::log::Entry;

use crate::unusable::Flaw;

/// What one line turned out to be.
#[derive(Debug, PartialEq)]
pub enum LineReading {
    Blank,
    /// Output that is no part of the contract.
    Other,
    /// It names `start`, `pulse` or `stop`, but cannot be read.
    Damaged,
    /// It names an optional event, but lacks what that needs.
    Unusable {
        flaw: Flaw,
        at: Option<RealTime>,
        seq: Option<u64>,
    },
    Event {
        entry: Entry,
        at: Option<RealTime>,
        seq: Option<u64>,
    },
}
