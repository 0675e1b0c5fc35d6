//! What the checker finds. These types are also the shape of `report.json`.

use std::sync::Arc;

use pulse_history::{Counters, History};
use pulse_node::{NodeSet, RealTime};
use pulse_property::{Measurements, Ms, ReportContext, Violation};
use pulse_scenario::Plan;
use pulse_topology::Expect;
use serde::{Serialize, Serializer};

use crate::liveness::LIVENESS;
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

/// What each property measured, by its name; `None` where the logs have nothing for it.
#[derive(Clone, Debug, Default)]
pub struct ByProperty(pub(crate) Vec<(&'static str, Option<Arc<dyn Measurements>>)>);

impl ByProperty {
    pub fn iter(&self) -> impl Iterator<Item = &dyn Measurements> {
        self.0.iter().filter_map(|(_, measurements)| measurements.as_deref())
    }
}

impl Serialize for ByProperty {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // The figures on pulses stand at the top of the report, and not under a name.
        let named = self.0.iter().filter(|(name, _)| *name != pulses::NAME);
        serializer.collect_map(
            named.map(|(name, measurements)| {
                (name, measurements.as_deref().map(Measurements::figures))
            }),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Assumption {
    /// At most f nodes are faulty.
    FaultyNodes,
    /// Every datagram is processed within `d`.
    Delay,
    /// None is lost.
    Loss,
    /// A node runs when its timer says so.
    Stall,
}

/// A time at which the run stood outside the model.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BrokenAssumption {
    pub kind: Assumption,
    /// A planned breach lasts the whole run and excuses nothing.
    pub planned: bool,
    pub from_ms: Ms,
    pub to_ms: Ms,
    pub nodes: NodeSet,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    MissingLog,
    LogGap,
    /// A pulse claims a time at which it cannot have been.
    WrongClock,
    /// Pulses arrive much later than they claim to be.
    LateLog,
    /// The run was cut short, or the testbed did something unplanned.
    Testbed,
    /// A core answered the same requests differently, so no seed repeats its run.
    Nondeterministic,
    /// A bound is met or missed only within the error of the hosts' clocks.
    ClockError,
    /// A planned fault did not take effect.
    NoEffect,
    TooShort,
    /// Too short after an unplanned breach restarted the clock.
    Stall,
    /// An unplanned breach cut a planned rejoin short.
    UnjudgedRejoin,
    /// Only a node's word excuses a violation, and the testbed had no means to check it.
    Unconfirmed,
    /// A run that should fail met every bound, but an unplanned breach may have ended its attack.
    UpsetControl,
}

/// A reason for `inconclusive`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Doubt {
    pub cause: Cause,
    pub detail: String,
}

/// From the best shown to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    Proven,
    Unverified,
    Missing,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FaultFindings {
    pub what: String,
    pub began_ms: Option<Ms>,
    pub ended_ms: Option<Ms>,
    pub effect: Effect,
    pub evidence: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counters: Option<Counters>,
}

/// What the nodes measured, outside planned faults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct NetworkFindings {
    /// From send to processed, among correct nodes.
    pub max_delay_ms: Option<Ms>,
    pub mean_delay_ms: Option<Ms>,
    pub longest_stall_ms: Ms,
    pub unplanned_loss: u64,
    /// Totals of the correct nodes over the whole run.
    pub datagrams_sent: u64,
    pub datagrams_received: u64,
    pub datagrams_rejected: u64,
    pub bytes_sent: u64,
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
    pub broken_assumptions: Vec<BrokenAssumption>,
    pub inconclusive: Vec<Doubt>,
    /// What this run can neither prove nor refute.
    pub unverified: Vec<String>,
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
    /// How long the run must go on, if a breach has put off its verdict.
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
            broken_assumptions: self.broken_assumptions.clone(),
            inconclusive: self.inconclusive.clone(),
            unverified: self.unverified.clone(),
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
        pulses::after_deadlines(&self.periods)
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
        }
    }

    /// What a pass leaves unverified. Another verdict promises nothing that this could qualify.
    pub fn left_unverified(&self) -> &[String] {
        if self.verdict == Verdict::Pass { &self.unverified } else { &[] }
    }
}
