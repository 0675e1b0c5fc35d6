//! The checker's answer. Its fields are also those of `report.json`.

use std::collections::BTreeMap;

use pulse_history::History;
use pulse_node::RealTime;
use pulse_property::{Ms, ReportContext, Violation};
use pulse_scenario::Plan;
use pulse_topology::{Expect, Problem};
use serde::Serialize;

use crate::assumptions::BrokenAssumption;
use crate::by_property::ByProperty;
use crate::doubt::Doubt;
use crate::effects::FaultFindings;
use crate::liveness::LIVENESS;
use crate::network::NetworkFindings;
use crate::observed::observations;
use crate::pulses::{self, Figures, PeriodFindings, Rejoin};

/// The answer of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// Every bound held, and every planned fault happened.
    Pass,
    /// There is a violation that the model does not excuse.
    Fail,
    /// The run shows neither.
    #[default]
    Inconclusive,
}

impl Verdict {
    #[doc(hidden)]
    pub fn meets(self, expect: Expect) -> bool {
        matches!((expect, self), (Expect::Pass, Self::Pass) | (Expect::Fail, Self::Fail))
    }
}

/// The checker's whole answer.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Judgement {
    pub verdict: Verdict,
    /// The worst over the periods; no time to stabilize if one never did.
    #[serde(flatten)]
    pub figures: Figures,
    pub time_zero_ns: RealTime,
    pub observed_ms: Ms,
    /// In order of time.
    pub violations: Vec<Violation>,
    /// The violations that trouble on the host excuses, or may excuse, in order of time.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub excused: Vec<Violation>,
    pub broken_assumptions: Vec<BrokenAssumption>,
    pub inconclusive: Vec<Doubt>,
    /// The entries of `inconclusive` that are mistakes in the topology or its programs.
    #[serde(skip)]
    pub problems: Vec<Problem>,
    /// Whether each `sometimes` of the nodes was ever true, by its name.
    #[serde(skip)]
    pub sometimes: BTreeMap<String, bool>,
    /// What this run can neither prove nor refute.
    pub unverified: Vec<String>,
    /// The entries of `unverified` that are bounds which nothing could have broken.
    #[serde(skip)]
    pub unbreakable: Vec<String>,
    /// What nodes say of themselves, and the testbed did not see.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unconfirmed: Vec<String>,
    /// Optional lines of the logs that lack what the checker needs of them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ignored: Vec<String>,
    pub periods: Vec<PeriodFindings>,
    pub rejoins: Vec<Rejoin>,
    pub faults: Vec<FaultFindings>,
    #[serde(flatten)]
    pub measurements: ByProperty,
    pub network: NetworkFindings,
    /// Until when the run must go on, if a breach or a queue has put off its verdict.
    #[serde(skip)]
    pub verdict_due: Option<RealTime>,
}

impl Judgement {
    /// The violation that a report leads with. A crash ends the run, and the rest may follow from it.
    pub fn leading_violation(&self) -> Option<&Violation> {
        let crash = self.violations.iter().find(|violation| violation.property == LIVENESS);
        crash.or(self.violations.first())
    }

    /// A copy with only the first violations.
    pub fn abridged(&self, most_violations: usize) -> Self {
        Self {
            violations: self.violations.iter().take(most_violations).cloned().collect(),
            excused: self.excused.iter().take(most_violations).cloned().collect(),
            broken_assumptions: self.broken_assumptions.clone(),
            inconclusive: self.inconclusive.clone(),
            problems: self.problems.clone(),
            sometimes: self.sometimes.clone(),
            unverified: self.unverified.clone(),
            unbreakable: self.unbreakable.clone(),
            unconfirmed: self.unconfirmed.clone(),
            ignored: self.ignored.clone(),
            periods: self.periods.clone(),
            rejoins: self.rejoins.clone(),
            faults: self.faults.clone(),
            measurements: self.measurements.clone(),
            ..*self
        }
    }

    /// The deadlines for convergence that the run reached.
    pub fn deadlines(&self) -> impl Iterator<Item = Ms> {
        let reached = self.periods.iter().filter(|period| period.deadline_ms <= period.to_ms);
        reached.map(|period| period.deadline_ms)
    }

    /// The worst figures of the pulses that came after those deadlines.
    pub fn after_deadlines(&self) -> Figures {
        pulses::after_deadlines(&self.periods).including(&self.excused)
    }

    /// What the properties need in order to give their parts of a report.
    pub fn report_context<'a>(&'a self, plan: &Plan, history: &'a History) -> ReportContext<'a> {
        ReportContext {
            d: plan.d,
            correct: plan.correct(),
            zero: self.time_zero_ns,
            logs: observations(plan, history),
            faults: self.faults.iter().map(|fault| fault.what.as_str()).collect(),
            violations: &self.violations,
            excused: &self.excused,
        }
    }

    /// What a pass leaves unverified. Another verdict promises nothing that this could qualify.
    pub fn left_unverified(&self) -> &[String] {
        if self.verdict == Verdict::Pass { &self.unverified } else { &[] }
    }
}
