//! Times as reports give them.

use std::fmt;

use pulse_node::Span;
use serde::{Serialize, Serializer};

/// A span that reports give in milliseconds. As a moment, it counts from time zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ms(pub Span);

impl Ms {
    /// The decimals that it takes to tell this figure from its bound.
    pub fn decimals_beside(self, bound: Self) -> usize {
        if self != bound && self.to_string() == bound.to_string() { 6 } else { 3 }
    }
}

impl Serialize for Ms {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0.as_millis())
    }
}

/// Even a long span stays in milliseconds, so that any two times of a report compare at a glance.
impl fmt::Display for Ms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.in_millis().fmt(f)
    }
}
