//! Proof that an adversary acted, in a language that correct nodes can read.

use pulse_adversary::Attack;
use pulse_node::{NodeId, NodeSet, Span};

use super::{Proof, missing, proven, unverified};
use crate::check::observed::Observed;
use crate::check::verdict::Stage;
use crate::history::AppliedFault;
use crate::plan::{Adversary, Fault, Program};
use crate::text::{nodes, nodes_are};

/// One adversary in one node's place.
struct Tenure<'a> {
    node: NodeId,
    adversary: &'a Adversary,
    /// How long the run saw it.
    length: Span,
    /// The shaper's count of its datagrams to correct nodes, if the record has it.
    delivered: Option<u64>,
}

/// The adversaries that are there throughout.
pub fn of_adversaries(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    for (node, planned) in run.plan.all().iter().zip(&run.plan.nodes) {
        let Some(adversary) = &planned.adversary else { continue };
        let delivered = run.watch().and_then(|watch| watch.from_adversaries.get(&node).copied());
        let proof = prove(run, &Tenure { node, adversary, length: run.during.length(), delivered });
        proof.enter(&format!("adversary {node}"), &mut stage);
    }
    stage
}

/// The adversaries that a `byzantine` fault puts in the place of `nodes`.
pub(super) fn prove_fault(
    run: &Observed<'_>,
    fault: &Fault,
    applied: &AppliedFault,
    nodes: NodeSet,
) -> Proof {
    let length = applied.inner().within(run.during).length();
    let delivered = applied.counters.map(|counters| counters.delivered());
    let tenure =
        |node| Some(Tenure { node, adversary: fault.adversary_at(node)?, length, delivered });
    nodes.iter().filter_map(tenure).map(|it| prove(run, &it)).fold(proven(""), Proof::and)
}

fn prove(run: &Observed<'_>, tenure: &Tenure<'_>) -> Proof {
    match tenure.adversary {
        _ if tenure.adversary.is_silent() => proven(""),
        Program::Foreign(_) => was_heard(run, tenure),
        Program::BuiltIn(Attack::Crash { after_ns }) => {
            speak_our_format(run).and(has_crashed(run, tenure, *after_ns))
        }
        Program::BuiltIn(_) => speak_our_format(run).and(was_heard(run, tenure)),
    }
}

/// Whether correct nodes use the built-in wire format, which is all that built-in adversaries
/// know. A program shows that it does when one of ours accepts a datagram from it.
fn speak_our_format(run: &Observed<'_>) -> Proof {
    let (plan, foreign) = (run.plan, run.plan.foreign_nodes());
    if foreign.is_empty() {
        return proven("");
    }
    let is_ours = |&node: &NodeId| plan.program_of(node, plan.first_incarnation(node)).is_none();
    let ours = plan.all().iter().filter(is_ours).filter_map(|node| run.history.log(node));
    let mut ours = ours.chain(&run.history.replacements);
    let strangers = ours.clone().fold(foreign, |rest, log| rest - log.heard());
    let would_show = run.watch().is_some() || ours.any(|log| !log.peers.is_empty());
    if strangers.is_empty() {
        proven("")
    } else if strangers == plan.correct() && would_show {
        missing(format!(
            "it speaks only the built-in wire format, and {} sent no datagram in that; give the adversary a `command` that speaks your format, or use `silent`",
            nodes(strangers)
        ))
    } else {
        unverified(format!("nothing shows that {} can read what it sends", nodes(strangers)))
    }
}

/// The others must go on without it for a whole cycle, or the crash tested nothing.
fn has_crashed(run: &Observed<'_>, tenure: &Tenure<'_>, after: Span) -> Proof {
    let crash = after.unstretched(run.plan.nodes[tenure.node.index()].clock.drift_ppm);
    let is_lifted = !run.plan.adversaries.contains(tenure.node);
    let needed = crash + if is_lifted { Span::TICK } else { run.plan.bounds().cycle_max };
    if needed <= tenure.length {
        return proven("");
    }
    missing(format!(
        "it ran for {}, and its crash at {crash} needs {needed}; give the adversary an earlier `at`, or more time",
        tenure.length
    ))
}

fn was_heard(run: &Observed<'_>, tenure: &Tenure<'_>) -> Proof {
    let Tenure { node, adversary, delivered, .. } = *tenure;
    let is_built_in = adversary.foreign().is_none();
    let cure = if is_built_in {
        "give it more time, or something to answer"
    } else {
        "if it is meant to send nothing, use `silent`"
    };
    // An adversary's own log may lie, or be absent, so the correct nodes are asked.
    let is_garbage = matches!(adversary, Program::BuiltIn(Attack::Garbage));
    let mut listeners = run.logs().filter(|&(other, _)| other != node);
    let is_heard =
        listeners.any(|(_, log)| log.heard().contains(node) || (is_garbage && log.rejected > 0));
    let unasked = run.without_traffic() - NodeSet::only(node);
    match delivered {
        Some(0) => missing(format!("it sent correct nodes nothing; {cure}")),
        _ if is_heard => proven(""),
        Some(count) if unasked.is_empty() => missing(format!(
            "no correct node accepted any of its {count} datagrams; it must use their wire format, as in docs/node-contract.md"
        )),
        None if unasked.is_empty() => missing(format!("no correct node heard from it; {cure}")),
        // Its datagrams came, and `speak_our_format` tells whether they could be read.
        Some(_) if is_built_in => proven(""),
        _ => unverified(format!(
            "{} no `traffic`, so nothing shows that its datagrams were read",
            nodes_are(unasked, "logs", "log")
        )),
    }
}
