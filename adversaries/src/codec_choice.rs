//! How the datagrams of a whole node or a daemon are read.

use serde::{Deserialize, Serialize};

/// The name under which the testbed's binary starts another program with no way to the host's clock.
pub const GUARD: &str = "pulse-guard";

/// What a topology gives under `codec`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CodecChoice {
    Ntp,
    /// A program of the user's, and its arguments.
    Program(Vec<String>),
}

impl CodecChoice {
    /// The variable in which the adversary around a whole node finds this, as JSON.
    pub const VARIABLE: &str = "PULSEBED_CODEC";

    /// The same, with a program started through `guard`, which is a command of the binary as [`GUARD`].
    #[must_use]
    pub fn guarded_by(&self, guard: &[String]) -> Self {
        match self {
            Self::Ntp => Self::Ntp,
            Self::Program(words) => Self::Program([guard, words].concat()),
        }
    }
}
