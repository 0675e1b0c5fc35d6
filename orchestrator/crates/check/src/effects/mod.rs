//! Proof that what was planned made a difference. Without it a pass means nothing.

mod adversaries;
mod links;
mod memory;
mod nodes;

pub use adversaries::of_adversaries;
pub use links::of_standing_links;
pub use memory::of_start_states;
use pulse_history::AppliedFault;
use pulse_node::RealTime;
use pulse_scenario::{Fault, OraclePlan, Reach};

use super::observed::Observed;
use super::verdict::Stage;
use super::{Cause, Effect, FaultFindings};

/// How far something is shown to have happened, and by what.
struct Proof {
    effect: Effect,
    evidence: String,
}

fn proven(evidence: impl Into<String>) -> Proof {
    Proof { effect: Effect::Proven, evidence: evidence.into() }
}

fn unverified(evidence: impl Into<String>) -> Proof {
    Proof { effect: Effect::Unverified, evidence: evidence.into() }
}

fn missing(evidence: impl Into<String>) -> Proof {
    Proof { effect: Effect::Missing, evidence: evidence.into() }
}

fn unrecorded() -> Proof {
    unverified("there is no record of it; its planned times are assumed")
}

impl Proof {
    /// A whole is only as well shown as its least shown part.
    fn and(self, other: Self) -> Self {
        if other.effect > self.effect { other } else { self }
    }

    fn enter(&self, subject: &str, stage: &mut Stage) {
        let evidence = &self.evidence;
        match self.effect {
            Effect::Proven => {}
            Effect::Unverified => stage.unverified.push(format!("{subject}: {evidence}")),
            Effect::Missing => {
                stage.doubt(Cause::NoEffect, format!("{subject} did not take effect: {evidence}"))
            }
        }
    }
}

pub fn of_faults(run: &Observed<'_>) -> (Vec<FaultFindings>, Stage) {
    let (mut findings, mut stage) = (Vec::new(), Stage::default());
    for ((fault, applied), reach) in
        run.plan.faults.iter().zip(&run.applied).zip(run.plan.reaches())
    {
        let (what, proof) = (fault.to_string(), prove(run, fault, applied.as_ref(), reach));
        proof.enter(&format!("the fault `{what}`"), &mut stage);
        let during = applied.as_ref().map(AppliedFault::outer);
        findings.push(FaultFindings {
            what,
            began_ms: during.map(|it| run.since_zero(it.from)),
            ended_ms: during.filter(|it| it.to != RealTime::NEVER).map(|it| run.since_zero(it.to)),
            effect: proof.effect,
            evidence: proof.evidence,
            counters: applied.as_ref().and_then(|applied| applied.counters),
        });
    }
    (findings, stage)
}

/// A comparison of values that no pulse has could not fail.
pub fn of_agree_on(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    for (index, name) in run.plan.agree_on.iter().enumerate() {
        if run.logs().flat_map(|(_, log)| &log.pulse_values).all(|(_, it)| it[index].is_null()) {
            let detail = format!(
                "no pulse has a value `{name}`, so `spec.agree_on` compared nothing; give it with each pulse, or correct the name"
            );
            stage.doubt(Cause::NoEffect, detail);
        }
    }
    stage
}

/// Each rule for a protocol's oracle needs something to act on.
pub fn of_decisions(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    let Some(OraclePlan { kind, rules }) = run.plan.oracle() else { return stage };
    let logs: Vec<_> = run.logs().map(|(_, log)| &log.events).collect();
    for (number, rule) in (1..).zip(rules) {
        if let Some(why) = (kind.why_unused)(run.plan.oracle_context(), rule, &logs) {
            let subject = format!("entry {number} of `{}`", kind.rules_key);
            missing(format!("{}; {}", why.what, why.cure)).enter(&subject, &mut stage);
        }
    }
    stage
}

fn prove(run: &Observed<'_>, fault: &Fault, applied: Option<&AppliedFault>, reach: Reach) -> Proof {
    match (applied, reach) {
        (None, _) => missing("it never began"),
        (Some(applied), _) if applied.beginning.from > run.during.to => {
            missing("the run ended before it")
        }
        (_, Reach::Swallowed(why)) => missing(why),
        (Some(AppliedFault { no_effect: Some(why), .. }), _) => missing(why),
        (Some(applied), Reach::Links) => links::prove(run, fault, applied),
        (Some(applied), Reach::Nodes(nodes)) => nodes::prove(run, fault, applied, nodes),
    }
}
