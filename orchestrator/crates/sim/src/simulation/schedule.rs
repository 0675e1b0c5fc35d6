//! What a plan fixes in advance about a run, in order of time.

use pulse_node::{NodeId, RealTime};
use pulse_scenario::{FaultStep, Plan};

/// Something that happens at a planned time, whatever the nodes do.
pub(super) enum Milestone<'a> {
    /// A node starts for the first time.
    Start(NodeId),
    /// From `first` on, the nodes log their traffic once in each cycle.
    BeginTrafficLines {
        first: RealTime,
    },
    /// A fault begins or ends.
    Fault(FaultStep<'a>),
    End,
}

/// Every milestone of a run, with its time.
pub(super) fn schedule(plan: &Plan, logs_each_cycle: bool) -> Vec<(RealTime, Milestone<'_>)> {
    let start =
        |node: NodeId| (RealTime(0) + plan.nodes[node.index()].starts_at, Milestone::Start(node));
    let mut milestones = Vec::with_capacity(plan.n + 2 * plan.faults.len() + 2);
    milestones.extend(plan.all().iter().map(start));
    milestones.sort_by_key(|&(at, _)| at);

    // The times of faults and the duration count from the last start.
    let zero = RealTime(0) + plan.start_within;
    if logs_each_cycle {
        milestones.push((zero, Milestone::BeginTrafficLines { first: zero + plan.cycle }));
    }
    // A replay may end early, or put a fault off for good.
    let edges = plan.timeline().into_iter().take_while(|edge| edge.at <= plan.duration);
    milestones.extend(edges.map(|edge| (zero + edge.at, Milestone::Fault(edge))));
    milestones.push((zero + plan.duration, Milestone::End));
    milestones
}
