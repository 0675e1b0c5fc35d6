//! What happened in a run, whichever backend ran it: the nodes' logs and the testbed's record.

mod clocks;
mod ledger;
mod log_reader;
mod node_log;
mod record;
mod run_dir;
mod watch;

use pulse_node::{NodeId, RealTime, Span};
use serde::{Deserialize, Serialize};

pub use clocks::{ClockSample, HostClock};
pub use ledger::{Counted, Ledger};
pub use log_reader::{LineReading, MAX_LINE_BYTES, read_line, read_log};
pub use node_log::{Anomaly, Decided, NodeLog};
pub use record::{
    AppliedFault, Counters, IDLE_PAUSE, Incident, IncidentKind, Record, Shaper, flags,
};
pub use run_dir::{RunDir, claim_folder};
pub use watch::{Arrival, Drops, Wait, Watch};

/// Everything that the checker reads.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// By node id; `None` where there is no log.
    pub logs: Vec<Option<NodeLog>>,
    /// `None` for logs made elsewhere.
    pub record: Option<Record>,
    /// The logs of the built-in adversaries that `byzantine` faults put in nodes' places.
    pub replacements: Vec<NodeLog>,
}

impl History {
    pub fn log(&self, node: NodeId) -> Option<&NodeLog> {
        self.logs.get(node.index())?.as_ref()
    }

    pub fn pulses(&self, node: NodeId) -> &[RealTime] {
        self.log(node).map_or(&[], |log| &log.pulses)
    }
}

/// A stretch of time that includes its ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interval {
    #[serde(rename = "from_ns")]
    pub from: RealTime,
    #[serde(rename = "to_ns")]
    pub to: RealTime,
}

impl Interval {
    pub fn new(from: RealTime, to: RealTime) -> Self {
        Self { from, to }
    }

    pub fn length(self) -> Span {
        self.to - self.from
    }

    /// The part that lies in `other`. Its length is negative if there is none.
    pub fn within(self, other: Self) -> Self {
        Self::new(self.from.max(other.from), self.to.min(other.to))
    }

    /// How much of it `parts` cover between them.
    pub fn covered_by(self, parts: impl Iterator<Item = Self>) -> Span {
        let mut parts: Vec<Self> = parts.filter(|part| part.overlaps(self)).collect();
        parts.sort_by_key(|part| part.from);
        let (mut rest, mut covered) = (self, Span::ZERO);
        for part in parts {
            covered = covered + part.within(rest).length().max(Span::ZERO);
            rest.from = rest.from.max(part.to);
        }
        covered
    }

    pub fn contains(self, time: RealTime) -> bool {
        self.from <= time && time <= self.to
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.from <= other.to && other.from <= self.to
    }

    /// The part of the sorted `times` that lies inside.
    pub fn slice(self, times: &[RealTime]) -> &[RealTime] {
        let rest = &times[times.partition_point(|&time| time < self.from)..];
        &rest[..rest.partition_point(|&time| time <= self.to)]
    }
}
