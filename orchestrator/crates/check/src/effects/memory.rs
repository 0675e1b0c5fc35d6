//! Proof of corruption, at start-up and live.

use pulse_history::Interval;
use pulse_node::corruption::Miss;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_text::nodes_are;

use super::{Proof, missing, proven, unverified};
use crate::observed::Observed;
use crate::verdict::Stage;

pub fn of_start_states(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    let at_start = Interval::new(RealTime(i64::MIN), run.during.from + run.plan.d);
    let is_planned = |node: &NodeId| run.plan.nodes[node.index()].corrupt.is_some();
    let planned: NodeSet = run.plan.correct().iter().filter(is_planned).collect();
    if !planned.is_empty() {
        let proof = prove(run, planned.iter().map(|node| (node, at_start)));
        proof.enter("the corruption at start-up", &mut stage);
    }
    stage
}

/// Each node must log a corruption in its window, and at least one must have changed its memory.
pub(super) fn prove(
    run: &Observed<'_>,
    windows: impl Iterator<Item = (NodeId, Interval)>,
) -> Proof {
    let (mut proof, foreign) =
        (proven("the logs show the corrupted state"), run.plan.whole_nodes());
    let (mut all, mut unshown, mut unchanged) = (NodeSet::EMPTY, NodeSet::EMPTY, NodeSet::EMPTY);
    for (node, window) in windows {
        all.insert(node);
        let Some(log) = run.history.log(node).filter(|log| log.shows_state) else {
            unshown.insert(node);
            continue;
        };
        // A restart in the window logs a corruption of its own, and does so first.
        let mut logged = log.corruptions.iter().filter(|it| window.contains(it.at));
        let is_planned = |how| run.plan.corrupts_with(node, how);
        let Some(corrupted) = logged.clone().find(|it| is_planned(&it.how)).or(logged.next())
        else {
            return missing(format!("node {node} logged no corrupted state"));
        };
        // The host of a core has seen for itself what changed.
        let is_core = run.plan.nodes[node.index()].protocol.core().is_some();
        match (&corrupted.missed, corrupted.unshown.as_ref().filter(|_| !is_core)) {
            (Some(Miss::Stateless), _) => {
                return missing(format!(
                    "the core of node {node} gives no `state`; answer `get_state` and take `set_state`"
                ));
            }
            (Some(Miss::Timeless), _) => {
                return missing(format!(
                    "the state of node {node} holds no reading of its timer for `antiphase` to move; end the names of times in _ns"
                ));
            }
            (None, Some(Miss::Lacks(name))) if foreign.contains(node) => {
                proof = proof.and(unverified(format!(
                    "the state that node {node} logs has no `{name}`, which that mode sets"
                )));
            }
            (Some(Miss::Lacks(name)), _) | (None, Some(Miss::Lacks(name))) => {
                return missing(format!(
                    "the protocol of node {node} has no variable `{name}`, which that mode sets; use `mode: random` or `bits`"
                ));
            }
            (Some(Miss::Unchanged), _) => unchanged.insert(node),
            (None, _) => {}
        }
    }
    if unchanged == all {
        missing(format!("{} the same memory as before", nodes_are(all, "has", "have")))
    } else if unshown.is_empty() {
        proof
    } else {
        unverified(format!("{} no `state` line", nodes_are(unshown, "logs", "log")))
    }
}
