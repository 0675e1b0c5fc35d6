//! The outcome of reading one line of a log.

use std::fmt;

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
    Damaged(Damage),
    /// It names an optional event, but lacks what that needs.
    Unusable {
        flaw: Flaw,
        at: Option<RealTime>,
        seq: Option<u64>,
    },
    /// It names a claim, but lacks what that needs. An older program may mean another thing by the name.
    BadClaim {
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

/// What is wrong with a `start`, `pulse` or `stop` line. It prints as the rest of a sentence about it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Damage {
    NoJson,
    NoTime,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoJson => "is damaged",
            Self::NoTime => {
                "has no `t_ns` that can be read; give it as a whole number of nanoseconds"
            }
        })
    }
}
