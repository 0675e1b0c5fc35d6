//! What the testbed saw of a real run for itself, against which the nodes' logs are checked.

use std::collections::BTreeMap;

use pulse_node::{NodeId, NodeSet, RealTime, Span};
use serde::{Deserialize, Serialize};

use super::Interval;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Watch {
    /// When the orchestrator ended the run. It asked no node to stop before.
    pub end_ns: RealTime,
    /// The nodes whose output it read to the end, without a `stop` line.
    pub without_stop: NodeSet,
    /// The nodes for which it could read the kernel's counts.
    pub counted: NodeSet,
    pub waits: Vec<Wait>,
    /// When the testbed's own timers had to queue for a CPU. It stands in for the waits of
    /// the nodes that are not `counted`.
    pub busy: Vec<Interval>,
    /// What the kernel dropped at each node's full socket.
    pub overflows: BTreeMap<NodeId, u64>,
    /// What the relay lost by accident.
    pub drops: Vec<Drops>,
    /// The pulses of users' programs whose lines came late, or before their time.
    pub arrivals: Vec<PulseArrival>,
    /// How many datagrams the shaper carried from each adversary to correct nodes.
    pub from_adversaries: BTreeMap<NodeId, u64>,
    #[serde(default, skip_serializing_if = "super::counters::is_zero")]
    pub expected_ppm: Expected,
}

/// How many such datagrams the plan leads one to find in the shaper's counters, in millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Expected {
    pub duplicated: u64,
    pub reordered: u64,
    pub flipped: u64,
}

/// A node had work to do and got no CPU, or a signal had stopped it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wait {
    pub node: NodeId,
    /// The wait lies somewhere in this time.
    #[serde(flatten)]
    pub during: Interval,
    pub waited_ns: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drops {
    /// `None` if the kernel dropped them before the relay could tell.
    pub sender: Option<NodeId>,
    pub receiver: NodeId,
    #[serde(flatten)]
    pub during: Interval,
    pub count: u64,
}

/// When a `pulse` line reached the orchestrator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PulseArrival {
    pub node: NodeId,
    /// Counts the node's pulses, from 0.
    pub pulse: u64,
    /// Its `t_ns`, on the orchestrator's clock.
    pub claimed_ns: RealTime,
    pub arrived_ns: RealTime,
}

impl PulseArrival {
    /// A line may take this long on any host, and is then not recorded.
    pub const PROMPT: Span = Span::from_millis(25);
}
