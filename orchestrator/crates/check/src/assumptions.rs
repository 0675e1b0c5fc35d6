//! The assumptions of the model, and the report's entry for one that a run broke.

use pulse_node::NodeSet;
use pulse_property::Ms;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Assumption {
    /// At most f nodes are faulty.
    FaultyNodes,
    /// Every datagram is processed within `d`.
    Delay,
    /// No datagram is lost.
    Loss,
    /// A node runs when its timer says so.
    Stall,
}

/// A time at which the run stood outside the model.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BrokenAssumption {
    pub kind: Assumption,
    /// A planned breach lasts the whole run and excuses nothing.
    pub planned: bool,
    pub from_ms: Ms,
    pub to_ms: Ms,
    pub nodes: NodeSet,
    pub detail: String,
}
