//! The assumptions of the model, and the report's entry for one that a run broke.

use pulse_node::{NodeSet, Span};
use pulse_property::Ms;
use pulse_scenario::Plan;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Assumption {
    /// At most f nodes are faulty.
    FaultyNodes,
    /// Faults are of the kinds that `model` states.
    FaultKinds,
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

impl BrokenAssumption {
    /// One that the topology itself breaks.
    pub(crate) fn by_design(plan: &Plan, kind: Assumption, nodes: NodeSet, detail: String) -> Self {
        Self {
            kind,
            planned: true,
            from_ms: Ms(Span::ZERO),
            to_ms: Ms(plan.duration),
            nodes,
            detail,
        }
    }
}
