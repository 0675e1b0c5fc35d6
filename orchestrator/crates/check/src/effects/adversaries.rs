//! Proof that an adversary acted, in a language that correct nodes can read.

use pulse_adversary::Attack;
use pulse_history::{AppliedFault, Interval, NodeLog};
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::{Adversary, Fault};
use pulse_text::{nodes, nodes_are};

use super::{Proof, missing, proven, unverified};
use crate::observed::Observed;
use crate::verdict::Stage;

/// One adversary in one node's place.
struct Tenure<'a> {
    node: NodeId,
    adversary: &'a Adversary,
    /// How long the run saw it.
    length: Span,
    /// Its own log, if it is one of ours, and when it may have written there.
    log: Option<(&'a NodeLog, Interval)>,
    /// The shaper's count of its datagrams to correct nodes, if the record has it.
    delivered: Option<u64>,
}

/// The adversaries that are there throughout.
pub fn of_adversaries(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    for (node, planned) in run.plan.all().iter().zip(&run.plan.nodes) {
        let Some(adversary) = &planned.adversary else { continue };
        let delivered = run.watch().and_then(|watch| watch.from_adversaries.get(&node).copied());
        let ever = Interval::new(RealTime(i64::MIN), run.during.to);
        let (length, log) = (run.during.length(), run.history.log(node).map(|log| (log, ever)));
        let proof = prove(run, &Tenure { node, adversary, length, log, delivered });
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
    let (outer, error) = (applied.outer(), run.clock_error());
    let during = Interval::new(outer.from - error, outer.to + error);
    let tenure = |node| {
        let log = run.history.replacements.get(&node).map(|log| (log, during));
        Some(Tenure { node, adversary: fault.adversary_at(node)?, length, log, delivered })
    };
    nodes.iter().filter_map(tenure).map(|it| prove(run, &it)).fold(proven(""), Proof::and)
}

fn prove(run: &Observed<'_>, tenure: &Tenure<'_>) -> Proof {
    let attack = match tenure.adversary {
        _ if tenure.adversary.is_silent() => return proven(""),
        Adversary::Program(_) => return was_heard(run, tenure),
        Adversary::BuiltIn(attack) => attack,
    };
    // By its log and not by the plan: in older runs it spoke the built-in format instead.
    let is_wrapper =
        attack.can_wrap_a_program() && tenure.log.is_some_and(|(log, _)| log.is_wrapper);
    let is_readable = if is_wrapper { proven("") } else { speak_our_format(run) };
    is_readable.and(match *attack {
        Attack::Crash { after_ns } => has_crashed(run, tenure, after_ns),
        Attack::Liar => was_heard(run, tenure).and(has_deviated(tenure, "it found no value to alter; use `equivocate`")),
        Attack::Script { faces: Some(_), .. } => {
            let why = "no face changed a message, and no rule fired";
            was_heard(run, tenure).and(has_deviated(tenure, why))
        }
        _ if is_wrapper || matches!(attack, Attack::TwoFaced { .. }) => {
            let why = "it did nothing that a correct node would not; give it more time, or a smaller `by`";
            was_heard(run, tenure).and(has_deviated(tenure, why))
        }
        _ => was_heard(run, tenure),
    })
}

/// An honest copy is heard as well as any adversary, so these must show that they were none.
fn has_deviated(tenure: &Tenure<'_>, why_not: &str) -> Proof {
    match tenure.log {
        None => unverified("its own log is absent, so nothing shows that it misbehaved"),
        Some((log, during)) if during.slice(&log.deviations).is_empty() => missing(why_not),
        Some(_) => proven(""),
    }
}

/// Whether correct nodes use the built-in wire format, which is all that an adversary knows
/// that does not run their program. A program shows that it does when one of ours accepts a datagram from it.
fn speak_our_format(run: &Observed<'_>) -> Proof {
    let (plan, foreign) = (run.plan, run.plan.whole_nodes());
    if foreign.is_empty() {
        return proven("");
    }
    let is_ours =
        |&node: &NodeId| plan.launch_of(node, &plan.first_incarnation(node)).bundled().is_some();
    let ours = plan.all().iter().filter(is_ours).filter_map(|node| run.history.log(node));
    let mut ours = ours.chain(run.history.replacements.values());
    let strangers = ours.clone().fold(foreign, |rest, log| rest - log.heard());
    let would_show = run.watch().is_some() || ours.any(|log| log.lists.received);
    if strangers.is_empty() {
        proven("")
    } else if strangers == plan.correct() && would_show {
        missing(format!(
            "it speaks only the built-in wire format, and {} sent no datagram in that; give the adversary a `command` that speaks your format, or use `two-faced`, `twins`, `replay` or `crash`, which run your own program",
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
        "it ran for {}, and its crash at {} needs {}; give the adversary an earlier `at`, or more time",
        tenure.length.in_millis(),
        crash.in_millis(),
        needed.in_millis()
    ))
}

fn was_heard(run: &Observed<'_>, tenure: &Tenure<'_>) -> Proof {
    let Tenure { node, adversary, delivered, .. } = *tenure;
    let is_built_in = adversary.program().is_none();
    let cure = if is_built_in {
        "give it more time, or something to answer"
    } else {
        "if it is meant to send nothing, use `silent`"
    };
    // An adversary's own log may lie, or be absent, so the correct nodes are asked.
    let is_garbage = matches!(adversary, Adversary::BuiltIn(Attack::Garbage));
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
        // Its datagrams came, and are the program's own or in a format that it has shown to speak.
        Some(_) if is_built_in => proven(""),
        _ => unverified(format!(
            "{} no `traffic` with `received`, so nothing shows that its datagrams were read",
            nodes_are(unasked, "logs", "log")
        )),
    }
}
