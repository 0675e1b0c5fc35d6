//! Who is held to safety: each node at all times, until it is first Byzantine or corrupted.

use pulse_adversary::Attack;
use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_property::Run;
use pulse_scenario::{Adversary, Fault, FaultKind, NodePlan, Plan};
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

/// The adversaries that run the protocol and never lie, where the model has no worse ones.
pub(crate) fn honest_but_faulty(plan: &Plan) -> NodeSet {
    let class = plan.model.faults;
    let is_honest = |&node: &NodeId| match &plan.nodes[node.index()].adversary {
        Some(Adversary::BuiltIn(attack)) => {
            attack.runs_the_protocol()
                && attack.fits(class, plan.model.graph.neighbours(node) & plan.correct())
        }
        _ => false,
    };
    plan.adversaries.iter().filter(|_| !class.may_lie()).filter(is_honest).collect()
}

/// Since when what `node` says no longer counts, which may be never.
pub(crate) fn exempt_since(plan: &Plan, run: &Run<'_>, node: NodeId) -> RealTime {
    if plan.corrupted_at_start().contains(node) {
        return EVER.from;
    }
    // An adversary is restarted without its store.
    let forgets = |fault: &Fault| fault.restarts() && plan.adversaries.contains(node);
    let corruptions =
        faults_at(plan, run, node).filter(|(fault, _)| corrupts(plan, fault) || forgets(fault));
    corruptions.map(|(_, during)| during.from).min().unwrap_or(RealTime::NEVER)
}

/// What a pass leaves unverified of the promise `key`, if some of `nodes` were exempt.
pub(crate) fn note_exempt(plan: &Plan, run: &Run<'_>, nodes: NodeSet, key: &str) -> Option<String> {
    // Of the adversaries, only a core that crashes logs its claims. It is correct until then, whereas
    // many protocols promise nothing of a node that leaves out messages.
    let is_unseen = |node: NodeId| match &plan.nodes[node.index()] {
        NodePlan {
            adversary: Some(Adversary::BuiltIn(Attack::Crash { .. })), protocol, ..
        } => protocol.core().is_none(),
        NodePlan { adversary, .. } => adversary.is_some(),
    };
    let is_exempt =
        |&node: &NodeId| is_unseen(node) || exempt_since(plan, run, node) < RealTime::NEVER;
    let exempt: NodeSet = nodes.iter().filter(is_exempt).collect();
    (!exempt.is_empty()).then(|| {
        format!(
            "`{key}` at every node: {} exempt once faulty or corrupted",
            nodes_are(exempt, "was", "were")
        )
    })
}
