//! What the topology's `model` asks a protocol to bear.

use pulse_node::{NodeId, NodeSet};
use pulse_property::Origin;
use pulse_scenario::{Adversary, FaultKind, Plan};
use pulse_text::{name_of, nodes_are};
use pulse_topology::{FaultClass, FaultySet, Timing};

use super::kinds::{Location, Trouble};
use crate::assumptions::{Assumption, BrokenAssumption};
use crate::safety::corrupts;

/// Whether some trouble may be counted as a fault of `nodes`, which the other nodes must ride out.
/// Otherwise it is outside the model, and every deadline counts from its end.
pub(super) fn bears(plan: &Plan, trouble: &Trouble, nodes: NodeSet) -> bool {
    let class = plan.model.faults;
    let fault = match trouble.origin {
        Origin::Fault(index) => Some(&plan.faults[index]),
        Origin::Start | Origin::Breach => None,
    };
    match &trouble.location {
        Location::Links(_) if plan.model.timing == Timing::Partial => false,
        Location::Links(_) if class == FaultClass::Byzantine => true,
        // To the others, a node that is cut off from all of them has crashed.
        Location::Links(links) => {
            let rest = plan.correct() - nodes;
            let graph = &plan.model.graph;
            let mut across =
                graph.links_between(nodes, rest).chain(graph.links_between(rest, nodes));
            let is_cut_off = across.all(|link| links.contains(&link));
            fault.is_some_and(|fault| fault.cuts_links())
                && (is_cut_off || class == FaultClass::Omission)
        }
        // A node with wrong memory or a wrong timer says what is not true.
        Location::Nodes(_) => {
            class.may_lie()
                || !fault.is_some_and(|fault| match fault.kind {
                    FaultKind::Byzantine(_) => false,
                    FaultKind::Clock { .. } => true,
                    _ => corrupts(plan, fault),
                })
        }
    }
}

/// The adversaries and corruptions of a plan that its model excludes.
pub(super) fn excluded(plan: &Plan) -> Vec<BrokenAssumption> {
    let mut excluded = Vec::new();
    let mut note = |kind, nodes: NodeSet, what: &dyn Fn() -> String| {
        if !nodes.is_empty() {
            let detail = format!("{} {}", nodes_are(nodes, "is", "are"), what());
            excluded.push(BrokenAssumption::by_design(plan, kind, nodes, detail));
        }
    };
    let model = &plan.model;
    let does_more = |&(node, adversary): &(NodeId, &Adversary)| {
        let receivers = model.graph.neighbours(node) & plan.correct();
        matches!(adversary, Adversary::BuiltIn(attack) if !attack.fits(model.faults, receivers))
    };
    let too_strong = plan.placed_adversaries().filter(does_more).map(|(node, _)| node).collect();
    note(Assumption::FaultKinds, too_strong, &|| {
        format!("given more to do than `faults: {}` allows", name_of(model.faults))
    });

    let ever_faulty: NodeSet = plan.placed_adversaries().map(|(node, _)| node).collect();
    if model.faulty == FaultySet::Fixed && ever_faulty.len() > plan.f.max(plan.adversaries.len()) {
        note(Assumption::FaultyNodes, ever_faulty, &|| {
            format!("Byzantine in turn, and `faulty: fixed` allows f = {}", plan.f)
        });
    }

    let at_start = plan
        .all()
        .iter()
        .filter_map(|node| Some((node, plan.nodes[node.index()].corrupt.as_ref()?)));
    let later = plan.faults.iter().flat_map(|fault| match &fault.kind {
        FaultKind::Corrupt(list) => list.as_slice(),
        _ => &[],
    });
    let corruptions = at_start.chain(later.map(|(node, how)| (*node, how)));
    let overreaching = corruptions
        .filter(|(_, how)| !model.corruptible.admits(how))
        .map(|(node, _)| node)
        .collect();
    note(Assumption::FaultKinds, overreaching, &|| {
        "corrupted in a variable that `corruptible` does not list".to_owned()
    });
    excluded
}
