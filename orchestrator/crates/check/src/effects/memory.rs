//! Proof of corruption, at start-up and live.

use pulse_history::Interval;
use pulse_node::corruption::CorruptionFailure;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_text::nodes_are;

use super::proof::{Proof, missing, proven, unverified};
use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::observed::ObservedRun;

/// Checks that each node which should start corrupted did.
pub(crate) fn of_start_states(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    let at_start = Interval::new(RealTime(i64::MIN), run.during.from + run.plan.d);
    let planned = run.plan.corrupted_at_start();
    if !planned.is_empty() {
        let proof = prove(run, planned.iter().map(|node| (node, at_start)));
        proof.add_to("the corruption at start-up", &mut result);
    }
    result
}

/// Each node must log a corruption in its window, and at least one must have changed its memory.
pub(super) fn prove(
    run: &ObservedRun<'_>,
    windows: impl Iterator<Item = (NodeId, Interval)>,
) -> Proof {
    let mut proof = proven("the logs show the corrupted state");
    let whole_nodes = run.plan.whole_nodes();
    let mut all = NodeSet::EMPTY;
    let mut unshown = NodeSet::EMPTY;
    let mut unchanged = NodeSet::EMPTY;
    for (node, window) in windows {
        all.insert(node);
        let Some(log) = run.history.log(node).filter(|log| log.shows_state) else {
            unshown.insert(node);
            continue;
        };
        // A restart in the window logs a corruption of its own, and does so first.
        let mut logged = log.corruptions.iter().filter(|corruption| window.contains(corruption.at));
        let is_planned = |how| run.plan.corrupts_with(node, how);
        let Some(corrupted) =
            logged.clone().find(|corruption| is_planned(&corruption.how)).or(logged.next())
        else {
            return missing(format!("node {node} logged no corrupted state"));
        };
        // The process that hosts a core sees for itself what changed, so the logged state is not needed.
        let is_core = run.plan.nodes[node.index()].protocol.core().is_some();
        match (&corrupted.missed, corrupted.unshown.as_ref().filter(|_| !is_core)) {
            (Some(CorruptionFailure::Stateless), _) => {
                let finding = format!("the core of node {node} gives no `state`");
                return missing(Diagnosis::new(finding, Cure::ExposeState));
            }
            (Some(CorruptionFailure::Timeless), _) => {
                let finding = format!(
                    "the state of node {node} holds no reading of its timer for `antiphase` to move"
                );
                return missing(Diagnosis::new(finding, Cure::MarkTimes));
            }
            (None, Some(CorruptionFailure::Lacks(name))) if whole_nodes.contains(node) => {
                proof = proof.and(unverified(format!(
                    "the state that node {node} logs has no `{name}`, which that mode sets"
                )));
            }
            (Some(CorruptionFailure::Lacks(name)), _)
            | (None, Some(CorruptionFailure::Lacks(name))) => {
                let finding = format!(
                    "the protocol of node {node} has no variable `{name}`, which that mode sets"
                );
                return missing(Diagnosis::new(finding, Cure::UseGenericCorruption));
            }
            (Some(CorruptionFailure::Unchanged), _) => unchanged.insert(node),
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
