//! Holds pulses, and the events of protocols' own checks, to their bounds, given the trouble that excuses some of them.

mod coverage;
mod deviations;
mod excuses;
mod own;
mod periods;
mod properties;
mod values;

pub use coverage::CYCLES_OF_CLOSURE;
use periods::Period;
use pulse_node::{RealTime, Span};
use pulse_scenario::Spec;

use super::observed::Observed;
use super::trouble::{Survey, Trouble, outages};
use super::verdict::Stage;
use super::{Cause, Figures, Ms, Outcome, OwnFindings, PeriodFindings, Rejoin, Violation};

/// What the logs show, with one choice of trouble taken as given.
#[derive(Clone, Debug, Default)]
pub struct Measured {
    violations: Vec<Violation>,
    split: Vec<Period>,
    pub periods: Vec<PeriodFindings>,
    pub rejoins: Vec<Rejoin>,
    pub figures: Figures,
    pub own: OwnFindings,
    pub skews: Vec<(Ms, Ms)>,
    /// How long the run must go on, if a breach has put off its verdict.
    pub verdict_due: Option<RealTime>,
}

/// Judges by bounds that are tighter and looser by the clock error. A verdict needs both to agree.
pub fn judge(run: &Observed<'_>, trouble: &Survey) -> (Measured, Stage) {
    let (with_slack, error) = (|slack| excuses::judge(run, trouble, slack), run.clock_error());
    if error == Span::ZERO {
        return with_slack(Span::ZERO);
    }
    let lenient = with_slack(error);
    if !lenient.1.violations.is_empty() {
        return lenient;
    }
    let ((measured, mut stage), (strictly, strict)) = (with_slack(Span::ZERO), with_slack(-error));
    if !strict.violations.is_empty() {
        let detail = format!(
            "a bound is met or missed only within {error}, the error between the hosts' clocks"
        );
        stage.doubt(Cause::ClockError, detail);
    } else if stage.doubts.is_empty() {
        stage.doubts = strict.doubts;
    }
    (Measured { verdict_due: measured.verdict_due.max(strictly.verdict_due), ..measured }, stage)
}

/// The plan's bounds, each looser by `slack`.
fn bounds(run: &Observed<'_>, slack: Span) -> Spec {
    let exact = run.plan.bounds();
    Spec {
        skew: exact.skew + slack,
        converge_within: exact.converge_within + slack,
        cycle_min: exact.cycle_min - slack,
        cycle_max: exact.cycle_max + slack,
        rejoin_within: exact.rejoin_within + slack,
        ..exact
    }
}

fn measure(run: &Observed<'_>, troubles: Vec<Trouble>, slack: Span) -> Measured {
    let bounds = bounds(run, slack);
    let split = periods::split(run.plan, run.during, &bounds, &outages(run.plan, troubles));
    let mut measured = Measured::default();
    for period in &split {
        let pulses = deviations::find(run, &bounds, period);
        let judged = properties::judge(&pulses);
        measured.violations.extend(judged.violations);
        measured.rejoins.extend(judged.rejoins);
        measured.periods.push(judged.period);
        measured.skews.extend(pulses.skews());
    }
    let figures = worst_figures(&measured.periods);
    let own = own::judge(run, &split, slack, &mut measured.violations);
    Measured { split, figures, own, ..measured }
}

/// With no time to stabilize if a period that had the time never did.
fn worst_figures(periods: &[PeriodFindings]) -> Figures {
    let worst = periods.iter().fold(Figures::default(), |worst, it| worst.worst(it.figures));
    let mut due = periods.iter().filter(|period| period.convergence != Outcome::CutShort);
    let all_did = due.all(|period| period.figures.stabilized_after_ms.is_some());
    Figures { stabilized_after_ms: worst.stabilized_after_ms.filter(|_| all_did), ..worst }
}
