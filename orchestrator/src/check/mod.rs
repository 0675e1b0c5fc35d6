//! Judges a history against a plan. It shares no logic with the nodes. docs/verdicts.md has the rules.

mod agreement;
mod breaches;
mod evidence;
mod findings;
mod observed;
mod periods;
mod pulses;
#[cfg(test)]
mod tests;

use pulse_node::{RealTime, Span};

pub use breaches::standing_breaches;
pub use findings::*;

use crate::history::{History, IncidentKind, Interval};
use crate::plan::{Plan, Spec};
use crate::topology::Expect;
use observed::Observed;
use periods::{Period, Upset};

/// How many cycles of closure a pass needs after the last deadline.
pub const CYCLES_OF_CLOSURE: i64 = 2;

pub fn judge(plan: &Plan, history: &History) -> Judgement {
    let mut judgement =
        Judgement { broken_assumptions: standing_breaches(plan), ..Judgement::default() };
    let run = Observed::new(plan, history, &mut judgement);
    let zero = run.as_ref().map(|run| run.during.from);
    note_incidents(plan, history, zero, &mut judgement);
    if let Some(run) = run {
        evidence::weigh(&run, &mut judgement);
        let breaches = breaches::unplanned(&run, &mut judgement);
        judgement = judge_within_clock_error(&run, &breaches, judgement);
        doubt_an_upset_control(&run, &breaches, &mut judgement);
    }
    judgement.violations.sort_by_key(|violation| violation.at_ms);
    let crashed =
        judgement.violations.iter().any(|violation| violation.property == Property::Liveness);
    let is_tainted =
        |doubt: &Doubt| doubt.cause.taints_failure() && (doubt.cause == Cause::Testbed || !crashed);
    judgement.verdict =
        if !judgement.violations.is_empty() && !judgement.inconclusive.iter().any(is_tainted) {
            judgement.inconclusive.clear();
            Verdict::Fail
        } else if judgement.inconclusive.is_empty() {
            Verdict::Pass
        } else {
            Verdict::Inconclusive
        };
    judgement
}

fn note_incidents(
    plan: &Plan,
    history: &History,
    zero: Option<RealTime>,
    judgement: &mut Judgement,
) {
    for incident in history.record.iter().flat_map(|record| &record.incidents) {
        let kind = match incident.kind {
            IncidentKind::Exit => Kind::Exit,
            IncidentKind::Hang => Kind::Hang,
            IncidentKind::Testbed => {
                // Whatever else is amiss follows from this, so it goes first.
                judgement
                    .inconclusive
                    .insert(0, Doubt { cause: Cause::Testbed, detail: incident.detail.clone() });
                continue;
            }
        };
        if (incident.nodes & plan.correct()).is_empty() {
            let last_words =
                incident.stderr.last().map(|line| format!(": {line}")).unwrap_or_default();
            let detail =
                format!("the adversary {} {}{last_words}", incident.nodes, incident.detail);
            judgement.inconclusive.insert(0, Doubt { cause: Cause::NoEffect, detail });
        } else {
            let at = zero.map_or(Span::ZERO, |zero| incident.at_ns - zero);
            let plain =
                Violation::new(Property::Liveness, kind, at, incident.nodes.iter().collect());
            judgement.violations.push(Violation {
                detail: Some(incident.detail.clone()),
                stderr: incident.stderr.clone(),
                ..plain
            });
        }
    }
}

/// An attack may rest on a delicate state, which one slow datagram destroys. A pass would then
/// report a broken control, when only the host was busy.
fn doubt_an_upset_control(run: &Observed<'_>, breaches: &[Upset], judgement: &mut Judgement) {
    let would_pass = judgement.violations.is_empty() && judgement.inconclusive.is_empty();
    if run.plan.expect == Expect::Fail
        && would_pass
        && let Some(first) = breaches.iter().map(|breach| breach.during.from).min()
    {
        let detail = format!(
            "the expected failure did not come, but the host or network broke the bound d = {} at {}, which may have ended the attack; raise `d` or free the host",
            run.plan.d,
            run.since_zero(first)
        );
        judgement.doubt(Cause::UpsetControl, detail);
    }
}

/// Judges by bounds that are tighter and looser by the clock error. A verdict needs both to agree.
fn judge_within_clock_error(run: &Observed<'_>, breaches: &[Upset], base: Judgement) -> Judgement {
    let slack = run.clock_error();
    if slack == Span::ZERO {
        return judge_timing(run, breaches, Span::ZERO, base);
    }
    let [strict, lenient] =
        [-slack, slack].map(|slack| judge_timing(run, breaches, slack, base.clone()));
    if !lenient.violations.is_empty() {
        return lenient;
    }
    let mut judgement = judge_timing(run, breaches, Span::ZERO, base);
    if !strict.violations.is_empty() {
        let detail = format!(
            "a bound is met or missed only within {slack}, the error between the hosts' clocks"
        );
        judgement.doubt(Cause::ClockError, detail);
    } else if judgement.inconclusive.is_empty() {
        judgement.inconclusive = strict.inconclusive;
    }
    judgement
}

/// A breach restarts the clock, but only where that is needed. One that comes after the last
/// violation did no harm, and a run that met every bound anyway is not spoilt at all.
fn judge_timing(run: &Observed<'_>, breaches: &[Upset], slack: Span, base: Judgement) -> Judgement {
    if breaches.is_empty() {
        return judge_periods(run, &[], slack, base);
    }
    let unexcused = judge_periods(run, &[], slack, base.clone());
    let Some(last) = unexcused.violations[base.violations.len()..].iter().map(|it| it.at_ms).max()
    else {
        return unexcused;
    };
    let calm_from = run.during.from + last.0 + run.plan.bounds().skew;
    let harmful: Vec<Upset> =
        breaches.iter().copied().filter(|breach| breach.during.from <= calm_from).collect();
    let excused = judge_periods(run, &harmful, slack, base.clone());
    if excused.violations.len() == base.violations.len() {
        excused
    } else {
        judge_periods(run, breaches, slack, base)
    }
}

fn judge_periods(
    run: &Observed<'_>,
    breaches: &[Upset],
    slack: Span,
    mut judgement: Judgement,
) -> Judgement {
    let exact = run.plan.bounds();
    let bounds = Spec {
        skew: exact.skew + slack,
        converge_within: exact.converge_within + slack,
        cycle_min: exact.cycle_min - slack,
        cycle_max: exact.cycle_max + slack,
        rejoin_within: exact.rejoin_within + slack,
    };
    let periods = periods::split(run, &bounds, breaches);
    let mut agreement = agreement::Checker::new(run, slack);
    for period in &periods {
        pulses::judge(run, &bounds, period, &mut judgement);
        agreement.judge(period, &mut judgement.violations);
    }
    judgement.agreement = agreement.finish();

    let due = judgement.periods.iter().filter(|period| period.convergence != Outcome::CutShort);
    let never_stable = due.clone().any(|period| period.figures.stabilized_after_ms.is_none());
    judgement.figures = judgement
        .periods
        .iter()
        .fold(Figures::default(), |worst, period| worst.worst(period.figures));
    if never_stable {
        judgement.figures.stabilized_after_ms = None;
    }
    doubt_if_too_short(run, &periods, &mut judgement);
    judgement
}

/// How much longer a period would have to last to bear out a pass.
fn shortfall(run: &Observed<'_>, period: &Period) -> Span {
    let cycle = run.plan.cycle;
    let needed =
        (period.deadline + cycle * CYCLES_OF_CLOSURE).max(period.last_rejoin_deadline() + cycle);
    needed - period.during.to
}

/// Whether a period shows all that was planned, but for the last cycle. A breach in that cycle may
/// come to light only as the nodes stop, too late to make the run longer.
fn completes_the_plan(run: &Observed<'_>, period: &Period) -> bool {
    let end = period.during.to;
    let last_edge = |it: Interval| if it.to == RealTime::NEVER { it.from } else { it.to };
    shortfall(run, period) <= Span::ZERO
        && end - run.during.from >= run.plan.duration - run.plan.cycle
        && run.faults().all(|(.., during)| last_edge(during) <= end)
}

fn doubt_if_too_short(run: &Observed<'_>, periods: &[Period], judgement: &mut Judgement) {
    let Some(last) = periods.last() else { return };
    let (missing, end) = (shortfall(run, last), run.during.to);
    if missing <= Span::ZERO || periods.iter().any(|period| completes_the_plan(run, period)) {
        return;
    }
    let (cause, detail) = match last.origin {
        Origin::Breach => (
            Cause::Stall,
            format!(
                "the host or network broke the bound d = {} at {}, which restarted the clock too late for a verdict; raise `d` or free the host",
                run.plan.d,
                last.during.from.min(end) - run.during.from
            ),
        ),
        _ if last.during.from >= end => (
            Cause::TooShort,
            "a system-wide fault lasts to the end, so nothing follows to judge; give it a `for`"
                .to_owned(),
        ),
        _ => (
            Cause::TooShort,
            format!(
                "too little was observed after the last deadline; raise `duration` by {missing} or more"
            ),
        ),
    };
    judgement.doubt(cause, detail);
}
