//! Who ran under each identity, and when.

use pulse_history::Record;
use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_scenario::{Fault, FaultKind, Plan};

/// Says whether a node was faulty or down at a given time.
pub struct Roles {
    adversaries: NodeSet,
    replaced: Vec<(NodeSet, Interval)>,
    killed: Vec<(NodeSet, Interval)>,
}

impl Roles {
    /// For the simulator, which keeps to the plan.
    pub fn as_planned(plan: &Plan, zero: RealTime) -> Self {
        Self::new(plan, |_, fault| Some(Interval::new(zero + fault.at, zero + fault.end())))
    }

    /// For a real run, where each edge of a fault takes time. The old process ends early in that time
    /// and the new one starts at its end, so the middle tells them apart.
    pub fn as_recorded(plan: &Plan, record: &Record) -> Self {
        let middle = |edge: Interval| edge.from + edge.length() / 2;
        Self::new(plan, |index, _| {
            let applied = record.faults.get(index)?.as_ref()?;
            let end = applied.ending.map_or(RealTime::NEVER, middle);
            Some(Interval::new(middle(applied.beginning), end))
        })
    }

    fn new(plan: &Plan, during: impl Fn(usize, &Fault) -> Option<Interval>) -> Self {
        let of = |is_wanted: fn(&Fault) -> bool| {
            let faults = plan.faults.iter().enumerate().filter(|(_, fault)| is_wanted(fault));
            faults
                .filter_map(|(index, fault)| Some((fault.targets(), during(index, fault)?)))
                .collect()
        };
        Self {
            adversaries: plan.adversaries,
            replaced: of(|fault| matches!(fault.kind, FaultKind::Byzantine(_))),
            killed: of(Fault::takes_down),
        }
    }

    pub fn is_faulty(&self, node: NodeId, at: RealTime) -> bool {
        self.adversaries.contains(node) || covers(&self.replaced, node, at)
    }

    pub fn is_down(&self, node: NodeId, at: RealTime) -> bool {
        covers(&self.killed, node, at)
    }
}

/// What happens at the very end of a fault is the next process's doing.
fn covers(faults: &[(NodeSet, Interval)], node: NodeId, at: RealTime) -> bool {
    faults
        .iter()
        .any(|(nodes, during)| nodes.contains(node) && (during.from..during.to).contains(&at))
}
