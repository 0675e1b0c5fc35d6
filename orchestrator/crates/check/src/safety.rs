//! Who is held to safety: each correct node at all times, until it is first Byzantine or corrupted.

use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_property::Run;
use pulse_scenario::{Fault, FaultKind, Plan};
use pulse_text::nodes_are;

/// All time.
pub(crate) const EVER: Interval = Interval { from: RealTime(i64::MIN), to: RealTime::NEVER };

/// The faults that acted on the process of `node`, with their times.
pub(crate) fn faults_at<'a>(
    plan: &'a Plan,
    run: &'a Run<'_>,
    node: NodeId,
) -> impl Iterator<Item = (&'a Fault, Interval)> {
    let applied = plan.faults.iter().zip(run.faults);
    applied.filter_map(move |(fault, during)| {
        Some((fault, during.filter(|_| fault.targets().contains(node))?))
    })
}

/// Whether a fault makes its nodes Byzantine, or leaves them with arbitrary memory.
pub(crate) fn corrupts(plan: &Plan, fault: &Fault) -> bool {
    let returns_corrupted =
        fault.restarts() && fault.length.is_some() && plan.returns_corrupted(fault);
    returns_corrupted || matches!(fault.kind, FaultKind::Corrupt(_) | FaultKind::Byzantine(_))
}

/// Since when what `node` says no longer counts, which may be never.
pub(crate) fn exempt_since(plan: &Plan, run: &Run<'_>, node: NodeId) -> RealTime {
    if plan.corrupted_at_start().contains(node) {
        return EVER.from;
    }
    let corruptions = faults_at(plan, run, node).filter(|(fault, _)| corrupts(plan, fault));
    corruptions.map(|(_, during)| during.from).min().unwrap_or(RealTime::NEVER)
}

/// What a pass leaves unverified of the promise `key`, if some of `nodes` were exempt.
pub(crate) fn note_exempt(plan: &Plan, run: &Run<'_>, nodes: NodeSet, key: &str) -> Option<String> {
    let exempt: NodeSet =
        nodes.iter().filter(|&node| exempt_since(plan, run, node) < RealTime::NEVER).collect();
    (!exempt.is_empty()).then(|| {
        format!(
            "`{key}` at every node: {} exempt once Byzantine or corrupted",
            nodes_are(exempt, "was", "were")
        )
    })
}
