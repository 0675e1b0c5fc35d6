//! What happened in a run, whichever backend ran it: the nodes' logs and the testbed's record.
//!
//! Start reading at [`History`], which is all that the checker sees. It has a [`NodeLog`] for each node,
//! and a [`Record`] of what the testbed did and saw. The simulator builds these as it runs. A real run
//! leaves them as files in a [`RunDir`].
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod checker;
mod checker_input;
mod clocks;
mod common_lines;
mod counters;
mod daemon_output;
mod event_types;
mod harm;
mod line_reading;
mod link_recorder;
mod log_reader;
mod node_log;
mod offsets;
mod record;
mod run_dir;
mod unusable;
mod watch;

use std::collections::BTreeMap;

pub use checker::{CheckerOutcome, MAX_MARGINS};
pub use clocks::{ClockSample, HostClock};
pub use counters::Counters;
pub use daemon_output::DaemonOutput;
pub use harm::{Harm, HarmTimes, hosts_share_of, shapers_share_of};
pub use line_reading::LineReading;
pub use link_recorder::{Counted, LinkRecorder};
pub use log_reader::{MAX_LINE_BYTES, each_line, read_line, read_log};
pub use node_log::{Anomaly, Corrupted, NodeLog};
pub use offsets::nearest;
pub use pulse_node::Interval;
use pulse_node::{NodeId, RealTime};
use pulse_scenario::Plan;
pub use record::{
    AppliedFault, IDLE_PAUSE, Incident, IncidentKind, QueueDelay, Record, Shaper, flags,
};
pub use run_dir::{RunDir, claim_folder, write_files};
pub use unusable::Unusable;
pub use watch::{Drops, Expected, PulseArrival, Wait, Watch};

/// Everything that the checker reads.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// By node id; `None` where there is no log.
    pub logs: Vec<Option<NodeLog>>,
    /// `None` for logs made elsewhere.
    pub record: Option<Record>,
    /// The logs of the built-in adversaries that `byzantine` faults put in nodes' places.
    pub replacements: BTreeMap<NodeId, NodeLog>,
}

impl History {
    pub fn log(&self, node: NodeId) -> Option<&NodeLog> {
        self.logs.get(node.index())?.as_ref()
    }

    /// When the last correct node started. `None` if one logged no start.
    pub fn time_zero(&self, plan: &Plan) -> Option<RealTime> {
        let later_start = |zero: RealTime, node| Some(zero.max(*self.log(node)?.starts.first()?));
        plan.correct().iter().try_fold(RealTime(i64::MIN), later_start)
    }

    /// When true time was [`pulse_node::WallTime::AT_FIRST_START`]: by the record, or else by the starts.
    pub fn first_start(&self, plan: &Plan) -> RealTime {
        let by_node = |node: NodeId| {
            Some(*self.log(node)?.starts.first()? - plan.nodes[node.index()].starts_at)
        };
        let recorded = self.record.as_ref().and_then(|record| record.first_start_ns);
        recorded.or_else(|| plan.correct().iter().filter_map(by_node).min()).unwrap_or_default()
    }

    pub fn pulses(&self, node: NodeId) -> &[RealTime] {
        self.log(node).map_or(&[], |log| &log.pulses)
    }
}

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    pub(crate) fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
