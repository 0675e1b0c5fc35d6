//! The keys under `spec`, which say what must hold.

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Named;
use crate::{Fraction, Time};

maps! {
    /// The bounds that the checker holds a run to.
    pub struct SpecKeys {
        /// Default: 3d.
        pub skew: Option<Time>,
        /// Default: 6 cycles.
        pub converge_within: Option<Time>,
        /// A run directory's topology has this if its `converge_within` is only the default.
        pub default_deadline: Option<bool>,
        /// Default: Cycle - 11d.
        pub cycle_min: Option<Time>,
        /// Default: Cycle + 9d.
        pub cycle_max: Option<Time>,
        /// Default: 2 Cycle + 9d.
        pub rejoin_within: Option<Time>,
        /// If false, hunts start from clean memory, and killed nodes return clean. Default: true.
        pub self_stabilizing: Option<bool>,
        /// Values of a pulse that must be equal throughout its wave. Default: none.
        pub agree_on: Option<Vec<String>>,
        /// The bounds on `invoke` and `decide` events.
        pub agreement: Option<AgreementKeys>,
        /// How far apart the pulses of neighbours may lie.
        pub local_skew: Option<Time>,
        /// The promises about logical clocks.
        pub clock: Option<ClockPromiseKeys>,
        /// The promises about decisions that are final.
        pub commits: Option<CommitKeys>,
        /// Whether `always` and `sometimes` count. Default: true for a core, false for a whole node.
        pub assertions: Option<bool>,
        /// A program of your own that judges the run's events, and its arguments.
        pub checker: Option<CheckerKeys>,
    }

    /// The promises about the logical clocks of correct nodes.
    pub struct ClockPromiseKeys {
        /// How far any two clocks may differ, at every instant.
        pub precision: Option<Time>,
        /// The same for neighbours.
        pub local: Option<Time>,
        /// How far each may be from true time.
        pub accuracy: Option<Time>,
        /// By what share of real time each may run fast or slow, over any cycle.
        pub rate: Option<Fraction>,
        /// If true, no clock ever steps back.
        pub monotonic: Option<bool>,
        /// If true, a clock that claims to be valid is judged during faults too.
        pub always: Option<bool>,
    }

    /// The promises about commits.
    pub struct CommitKeys {
        /// If true, no two nodes ever commit different values for one key. Default: true.
        pub agree: Option<bool>,
        /// After each deadline, every correct node commits a new key this often.
        pub every: Option<Time>,
    }

    /// A program that reads the run's events, and answers with violations and margins.
    pub struct CheckerKeys {
        /// The program and its arguments.
        pub command: Option<Vec<String>>,
        /// Where it runs. Default: the topology's folder.
        pub workdir: Option<PathBuf>,
        /// More environment variables for it.
        #[schemars(with = "Option<Named>")]
        pub env: Option<BTreeMap<String, String>>,
        /// How long it may take over one run. Default: 30s.
        pub timeout: Option<Time>,
    }

    /// The bounds on an agreement. The defaults are the paper's; built-in nodes have their own.
    pub struct AgreementKeys {
        /// Between two decisions. Default: 3d, and 2d on a correct general.
        pub decision_skew: Option<Time>,
        /// Between two recording times. Default: 5d.
        pub recording_skew: Option<Time>,
        /// From a recording time to the first invocation. Default: 2d.
        pub recording_early: Option<Time>,
        /// From the last invocation to a recording time. Default: 0.
        pub recording_late: Option<Time>,
        /// From a recording time to its decision. Default: (14f + 21)d.
        pub decision_age: Option<Time>,
        /// From the first invocation on a correct general to the last decision. Default: 3d.
        pub validity: Option<Time>,
        /// From a recording time to the first invocation on a correct general. Default: 1d.
        pub validity_early: Option<Time>,
        /// From a decision to the next invocation on that general, at least. Default: 5d.
        pub separation: Option<Time>,
    }
}
