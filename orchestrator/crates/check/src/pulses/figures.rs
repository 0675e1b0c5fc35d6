//! The figures on pulses, in the shape that `report.json` gives them.

use pulse_node::{NodeId, RealTime};
use pulse_property::{Ms, Origin, Period, Run, Violation};
use serde::Serialize;

use super::violations::{EARLY, LATE, SKEW};

/// The worst figures of the pulses from convergence on, and of those that broke a bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Figures {
    pub stabilized_after_ms: Option<Ms>,
    pub max_skew_ms: Option<Ms>,
    pub min_cycle_ms: Option<Ms>,
    pub max_cycle_ms: Option<Ms>,
}

impl Figures {
    /// The worse of each figure, and of what `violations` measured.
    pub(crate) fn including(self, violations: &[Violation]) -> Self {
        let of = |violation: &Violation| {
            let measured = |kind| violation.measured_ms.filter(|_| violation.kind == kind);
            Self {
                stabilized_after_ms: None,
                max_skew_ms: measured(SKEW),
                min_cycle_ms: measured(EARLY),
                max_cycle_ms: measured(LATE),
            }
        };
        violations.iter().map(of).fold(self, Self::worst)
    }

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

/// Whether convergence, closure or a rejoin held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum BoundOutcome {
    Met,
    Missed,
    /// The next fault, or the end of the run, came before the deadline.
    CutShort,
}

/// The time from one system-wide fault to the next.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct PeriodFindings {
    #[serde(flatten)]
    pub origin: Origin,
    pub from_ms: Ms,
    pub to_ms: Ms,
    pub deadline_ms: Ms,
    pub convergence: BoundOutcome,
    pub closure: BoundOutcome,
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
    /// A period has converged if no promise is broken as its deadline passes.
    pub(crate) fn without_pulses(run: &Run<'_>, period: &Period, violations: &[Violation]) -> Self {
        let [from_ms, deadline_ms, to_ms] = [period.during.from, period.deadline, period.during.to]
            .map(|time| run.since_zero(time));
        let outcome = |until: Ms| match violations
            .iter()
            .any(|violation| (deadline_ms..=until).contains(&violation.at_ms))
        {
            true => BoundOutcome::Missed,
            false if to_ms <= deadline_ms => BoundOutcome::CutShort,
            false => BoundOutcome::Met,
        };
        Self {
            origin: period.origin,
            from_ms,
            to_ms,
            deadline_ms,
            convergence: outcome(deadline_ms),
            closure: outcome(to_ms),
            first_stable_after_ms: None,
            figures: Figures::default(),
            after_deadline: Figures::default(),
        }
    }

    pub(crate) fn converged_after(&self) -> Option<Ms> {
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
    pub outcome: BoundOutcome,
    /// Whether the node ran undisturbed up to its deadline.
    #[serde(skip)]
    pub had_its_time: bool,
    #[serde(skip)]
    pub observed_until: RealTime,
}

/// The worst over the periods, with no time to stabilize if a period that had the time never did.
pub(crate) fn worst_figures(periods: &[PeriodFindings]) -> Figures {
    let worst =
        periods.iter().map(|period| period.figures).fold(Figures::default(), Figures::worst);
    let mut due = periods.iter().filter(|period| period.convergence != BoundOutcome::CutShort);
    let all_did = due.all(|period| period.figures.stabilized_after_ms.is_some());
    Figures { stabilized_after_ms: worst.stabilized_after_ms.filter(|_| all_did), ..worst }
}

/// The worst over the periods, of the pulses after each one's deadline.
pub(crate) fn after_deadlines(periods: &[PeriodFindings]) -> Figures {
    periods.iter().map(|period| period.after_deadline).fold(Figures::default(), Figures::worst)
}
