//! The keys beside `daemon`, which tell how to start and watch a program that knows nothing of the testbed.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Named;
use crate::Time;

maps! {
    /// When a daemon counts as started.
    pub struct ReadyKeys {
        /// When it prints a line that this regular expression matches.
        pub log: Option<String>,
        /// When it listens at this TCP port.
        pub tcp: Option<u64>,
        /// How long that may take. Default: 10s.
        pub within: Option<Time>,
    }

    /// A pattern over the lines of a daemon and its probe, and the events that such a line stands for.
    pub struct EventKeys {
        /// A regular expression. Its named groups are variables in the other keys.
        #[serde(rename = "match")]
        pub pattern: String,
        /// Decisions that are final.
        pub commit: Option<Vec<DecisionTemplateKeys>>,
        /// `true`, or the values of the pulse.
        pub pulse: Option<Value>,
        /// `value_ns` and perhaps `rate`, or `false`. With it, the testbed does not judge the system clock.
        pub clock: Option<Value>,
        /// Assertions by name. One that is false fails the run.
        pub always: Option<Named>,
        /// Cases by name, each of which the run should reach.
        pub sometimes: Option<Named>,
        /// Anything, for the report.
        pub log: Option<Value>,
        /// The role that the node has from now on, by which a fault can name it.
        pub role: Option<String>,
    }

    /// One commit. Its texts are templates.
    pub struct DecisionTemplateKeys {
        pub key: Value,
        pub value: Value,
    }

    /// A command that runs beside each daemon, again and again.
    pub struct ProbeKeys {
        /// The program and its arguments, which are templates.
        pub command: Option<Vec<String>>,
        /// From one start to the next, at least. Default: 0.5 cycles.
        pub every: Option<Time>,
        /// After how long it is killed. Default: 2 cycles.
        pub timeout: Option<Time>,
    }
}
