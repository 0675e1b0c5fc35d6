//! What the checker finds. These types are also the shape of `report.json`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use pulse_history::Counters;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_protocols::checks::{self, Findings};
use serde::{Serialize, Serializer};

/// A span that reports give in milliseconds. As a moment, it counts from time zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ms(pub Span);

impl Serialize for Ms {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0.as_millis())
    }
}

/// However long, so that any two times of a report compare at a glance.
impl fmt::Display for Ms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.in_millis().fmt(f)
    }
}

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Property {
    Convergence,
    Closure,
    Rejoin,
    Liveness,
    /// The name of a protocol's own checks.
    #[serde(untagged)]
    Own(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Skew,
    Early,
    Late,
    /// Pulses of one wave differ in a value of `spec.agree_on`.
    Value,
    Exit,
    Hang,
    /// A core's answer is none of the step contract.
    Contract,
    /// One of a protocol's own checks.
    #[serde(untagged)]
    Own(&'static str),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Violation {
    pub property: Property,
    pub kind: Kind,
    pub at_ms: Ms,
    /// Where `at_ms` is a deadline that was missed: when the last bound before it was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deviated_ms: Option<Ms>,
    /// The nodes that are out of line. Of two camps, that is the smaller.
    #[serde(skip)]
    pub culprits: NodeSet,
    /// For `skew` and `value`, the node that pulsed and then those that did not.
    pub nodes: Vec<NodeId>,
    /// `None` where the awaited event never came.
    pub measured_ms: Option<Ms>,
    pub bound_ms: Option<Ms>,
    /// For a protocol's own checks: the node that it is about, under the protocol's word for that.
    #[serde(flatten)]
    pub about: BTreeMap<&'static str, NodeId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stderr: Vec<String>,
    /// For a protocol's own checks: the violation in its words.
    #[serde(skip)]
    pub words: String,
}

impl Violation {
    pub fn new(property: Property, kind: Kind, at: Span, nodes: Vec<NodeId>) -> Self {
        let (measured_ms, bound_ms, about, detail) = Default::default();
        Self {
            property,
            kind,
            at_ms: Ms(at),
            deviated_ms: None,
            culprits: nodes.iter().copied().collect(),
            nodes,
            measured_ms,
            bound_ms,
            about,
            detail,
            stderr: Vec::new(),
            words: String::new(),
        }
    }

    /// When the pulse or event that it is about came, or was due.
    pub fn seen_ms(&self) -> Ms {
        self.deviated_ms.unwrap_or(self.at_ms)
    }
}

/// The pulses from convergence on, and those that broke a bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Figures {
    pub stabilized_after_ms: Option<Ms>,
    pub max_skew_ms: Option<Ms>,
    pub min_cycle_ms: Option<Ms>,
    pub max_cycle_ms: Option<Ms>,
}

impl Figures {
    /// The worse of each figure.
    pub fn worst(self, other: Self) -> Self {
        Self {
            stabilized_after_ms: self.stabilized_after_ms.max(other.stabilized_after_ms),
            max_skew_ms: self.max_skew_ms.max(other.max_skew_ms),
            min_cycle_ms: self.min_cycle_ms.into_iter().chain(other.min_cycle_ms).min(),
            max_cycle_ms: self.max_cycle_ms.max(other.max_cycle_ms),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Met,
    Missed,
    /// The next fault, or the end of the run, came before the deadline.
    CutShort,
}

/// What starts the clock of convergence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "after", content = "fault")]
pub enum Origin {
    Start,
    /// The index of a planned fault.
    Fault(usize),
    /// An unplanned breach of the model.
    Breach,
}

/// The time from one system-wide fault to the next.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct PeriodFindings {
    #[serde(flatten)]
    pub origin: Origin,
    pub from_ms: Ms,
    pub to_ms: Ms,
    pub deadline_ms: Ms,
    pub convergence: Outcome,
    pub closure: Outcome,
    /// Where it converged in time and a bound broke later: how long that first convergence took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_stable_after_ms: Option<Ms>,
    #[serde(flatten)]
    pub figures: Figures,
    /// The figures after the deadline only. A first wave that is in step by luck can come as near
    /// to a bound as it likes, and says nothing of how near the protocol is to breaking it.
    #[serde(skip)]
    pub after_deadline: Figures,
}

impl PeriodFindings {
    pub fn converged_after(&self) -> Option<Ms> {
        self.first_stable_after_ms.or(self.figures.stabilized_after_ms)
    }
}

/// One node's way back into step.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Rejoin {
    pub node: NodeId,
    pub recovered_ms: Ms,
    pub deadline_ms: Ms,
    pub in_step_after_ms: Option<Ms>,
    pub outcome: Outcome,
    /// Whether the node ran undisturbed up to its deadline.
    #[serde(skip)]
    pub had_its_time: bool,
    #[serde(skip)]
    pub observed_until: RealTime,
}

/// What the protocols' own checks saw, by the name of those; `None` where no node logs their events.
#[derive(Clone, Debug, Default)]
pub struct OwnFindings(pub Vec<(&'static str, Option<Arc<dyn Findings>>)>);

impl OwnFindings {
    pub fn of(&self, checks: &str) -> Option<&dyn Findings> {
        self.0.iter().find(|(name, _)| *name == checks)?.1.as_deref()
    }

    pub fn all(&self) -> impl Iterator<Item = &dyn Findings> {
        self.0.iter().filter_map(|(_, findings)| findings.as_deref())
    }
}

impl Serialize for OwnFindings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer
            .collect_map(checks::all().map(|it| (it.name, self.of(it.name).map(Findings::figures))))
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
    pub own: OwnFindings,
    pub network: NetworkFindings,
    /// For the charts: the time of each judged pulse, and its skew.
    #[serde(skip)]
    pub skews: Vec<(Ms, Ms)>,
    /// How long the run must go on, if a breach has put off its verdict.
    #[serde(skip)]
    pub verdict_due: Option<RealTime>,
}

impl Judgement {
    /// The violation that a report leads with. A crash ends the run, and the rest may follow from it.
    pub fn leading_violation(&self) -> Option<&Violation> {
        let crash = self.violations.iter().find(|it| it.property == Property::Liveness);
        crash.or(self.violations.first())
    }

    /// A copy with only the first violations, and without what the charts need.
    pub fn abridged(&self, most_violations: usize) -> Self {
        Self {
            violations: self.violations.iter().take(most_violations).cloned().collect(),
            skews: Vec::new(),
            broken_assumptions: self.broken_assumptions.clone(),
            inconclusive: self.inconclusive.clone(),
            unverified: self.unverified.clone(),
            unconfirmed: self.unconfirmed.clone(),
            ignored: self.ignored.clone(),
            periods: self.periods.clone(),
            rejoins: self.rejoins.clone(),
            faults: self.faults.clone(),
            own: self.own.clone(),
            ..*self
        }
    }

    /// What a pass leaves unverified. Another verdict promises nothing that this could qualify.
    pub fn left_unverified(&self) -> &[String] {
        if self.verdict == Verdict::Pass { &self.unverified } else { &[] }
    }
}

impl Verdict {
    #[doc(hidden)]
    pub fn meets(self, expect: pulse_topology::Expect) -> bool {
        matches!(
            (expect, self),
            (pulse_topology::Expect::Pass, Self::Pass) | (pulse_topology::Expect::Fail, Self::Fail)
        )
    }
}
