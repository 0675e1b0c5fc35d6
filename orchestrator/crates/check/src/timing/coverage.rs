//! Whether a run that broke no bound has judged enough to pass: each fault, and each recovery.

use pulse_history::Interval;
use pulse_node::{NodeSet, RealTime, Span};
use pulse_property::{Ms, Origin, Period};
use pulse_text::nodes;

use super::periods;
use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;
use crate::observed::ObservedRun;
use crate::properties::CombinedAssessment;
use crate::pulses::{BoundOutcome, Rejoin, loosened};
use crate::trouble::{Breach, Trouble, outages};

/// How many cycles of closure a pass needs after the last deadline.
pub const CYCLES_OF_CLOSURE: i64 = 2;

/// Until when a period must last for the run to pass.
fn due(run: &ObservedRun<'_>, period: &Period) -> RealTime {
    let cycle = run.plan.cycle;
    let to_commit = run.plan.promises.commits_every.unwrap_or_default();
    (period.deadline + cycle * CYCLES_OF_CLOSURE).max(period.last_deadline + to_commit + cycle)
}

/// Checks that the run outlasts what was planned. `assessed` must have no unplanned trouble in it.
pub(crate) fn of_the_plan(
    run: &ObservedRun<'_>,
    planned: &[Trouble],
    assessed: &CombinedAssessment,
) -> CheckResult {
    let mut result = CheckResult::default();
    result.unverified.extend(assessed.unbreakable.iter().cloned());
    if !run.plan.promises.have_deadlines() {
        result.unverified.extend(assessed.unverified.iter().cloned());
        return result;
    }
    result.unverified.extend(unjudged_start(run, assessed));
    result.unverified.extend(interrupted_recoveries(run, assessed));
    result.unverified.extend(assessed.unverified.iter().cloned());
    let Some(last) = assessed.split.last() else { return result };
    let missing = due(run, last) - run.during.to;
    let detail =
        if let Some(detail) = planned.iter().find_map(|trouble| outlasts_the_run(run, trouble)) {
            detail
        } else if missing <= Span::ZERO {
            return result;
        } else if last.during.from >= run.during.to && last.origin != Origin::Start {
            Diagnosis::new(
                "a system-wide fault lasts to the end, so nothing follows to judge",
                Cure::EndTheFault,
            )
        } else {
            Diagnosis::new(
                "too little was observed after the last deadline",
                Cure::RaiseDurationBy(Ms(missing)),
            )
        };
    result.doubt(Cause::TooShort, detail);
    result
}

/// Says so if a fault was to be lifted and was not, or came too late to be felt for a cycle.
fn outlasts_the_run(run: &ObservedRun<'_>, trouble: &Trouble) -> Option<Diagnosis> {
    let Origin::Fault(index) = trouble.origin else { return None };
    let fault = &run.plan.faults[index];
    let a_cycle_in = trouble.during.from + run.plan.bounds().cycle_max;
    let (what, due) = if trouble.during.to <= run.during.to {
        return None;
    } else if fault.length.is_some() {
        let planned_end = run.during.from + fault.end();
        let is_lifted = run.applied[index].as_ref().is_some_and(|applied| applied.ending.is_some());
        let end = if is_lifted { trouble.during.to } else { planned_end };
        ("the recovery from", end + time_to_recover(run))
    } else if a_cycle_in > run.during.to {
        ("a whole cycle under", a_cycle_in)
    } else {
        return None;
    };
    Some(Diagnosis::new(
        format!("the run ended before {what} `{fault}` could be judged"),
        Cure::RaiseDurationBy(Ms(due - run.during.to)),
    ))
}

/// How long a run must go on after some trouble, for the recovery from it to be judged.
fn time_to_recover(run: &ObservedRun<'_>) -> Span {
    run.plan.longest_recovery()
        + run.plan.cycle * CYCLES_OF_CLOSURE
        + run.plan.promises.commits_every.unwrap_or_default()
}

/// Until when a run must go on whose default length did not foresee how long a queue takes to drain.
pub(crate) fn due_after_queues(run: &ObservedRun<'_>, planned: &[Trouble]) -> Option<RealTime> {
    let has_queues = run.record()?.queues.iter().any(|queue| queue.fault.is_some());
    let is_lifted = |trouble: &&Trouble| matches!(trouble.origin, Origin::Fault(index) if run.plan.faults[index].length.is_some());
    let ends = planned.iter().filter(is_lifted).map(|trouble| trouble.during.to);
    let last = ends.filter(|&end| end < RealTime::NEVER).max()?;
    let due = last + time_to_recover(run);
    (has_queues && !run.plan.duration_is_chosen && due > run.during.to).then_some(due)
}

/// Says so if a fault did away with the start state before convergence from it was due.
fn unjudged_start(run: &ObservedRun<'_>, assessed: &CombinedAssessment) -> Option<String> {
    let corrupted = run.plan.corrupted_at_start();
    let first = assessed.split.first()?;
    let is_cut_short = first.origin != Origin::Start
        || (assessed.split.len() > 1 && first.during.to <= first.deadline);
    let replaced = run
        .faults()
        .filter(|(_, fault, during)| fault.replaces_memory() && during.from <= first.deadline);
    let replaced = replaced.fold(NodeSet::EMPTY, |all, (_, fault, _)| all | fault.targets());
    let wiped = replaced & corrupted;
    let was_in_step = first.origin == Origin::Start
        && assessed.periods().first().is_some_and(|period| period.convergence == BoundOutcome::Met);
    let cure = "move that fault past `converge_within`";
    if is_cut_short && !corrupted.is_empty() {
        Some(format!(
            "convergence from the corrupted start: a system-wide fault came before its deadline; {cure}"
        ))
    } else if is_cut_short && !was_in_step && !replaced.is_empty() {
        let when = if run.plan.promises.pulses { "the nodes were in step" } else { "its deadline" };
        Some(format!("convergence from the start: a system-wide fault came before {when}; {cure}"))
    } else if !wiped.is_empty() {
        Some(format!(
            "convergence from the corrupted start: a fault replaced the memory of {} before its deadline; {cure}",
            nodes(wiped)
        ))
    } else {
        None
    }
}

/// Says so if a fault came before the recovery from the last one was due. Then only the recovery from both is judged.
fn interrupted_recoveries(run: &ObservedRun<'_>, assessed: &CombinedAssessment) -> Option<String> {
    let mut earlier = assessed.periods().iter().rev().skip(1);
    let is_interrupted = |rejoin: &Rejoin| {
        rejoin.outcome == BoundOutcome::CutShort
            && rejoin.observed_until < run.during.to
            && !rejoin.had_its_time
    };
    // Only pulses give findings on each rejoin.
    let mut uptimes = assessed
        .split
        .iter()
        .filter(|_| !run.plan.promises.pulses)
        .flat_map(|period| period.uptimes.iter().flatten());
    let is_any = earlier.any(|period| {
        period.origin != Origin::Start && period.convergence == BoundOutcome::CutShort
    }) || assessed.rejoins().iter().any(is_interrupted)
        || uptimes.any(|uptime| {
            uptime.is_rejoining(uptime.during.to) && uptime.during.to < run.during.to
        });
    is_any.then(|| {
        "the recovery from each fault alone: where the next came first, only that from both is judged"
            .to_owned()
    })
}

/// Like [`of_the_plan`], for a run that `breaches` excuse. If they came too late for a verdict, it
/// also returns until when the run must go on.
pub(crate) fn despite(
    run: &ObservedRun<'_>,
    planned: &[Trouble],
    breaches: &[&Breach],
    unexcused: &CombinedAssessment,
    excused: &CombinedAssessment,
    slack: Span,
) -> (Option<RealTime>, CheckResult) {
    let mut result = of_the_plan(run, planned, unexcused);
    // A bug that strikes once, in the time that a breach excuses, looks just the same.
    result
        .unverified
        .push("that the bounds missed after a breach were missed because of it".to_owned());
    for rejoin in unexcused.rejoins().iter().filter(|rejoin| is_lost_to_a_breach(rejoin, excused)) {
        let Rejoin { node, recovered_ms, deadline_ms, .. } = rejoin;
        let finding = format!(
            "node {node} recovered at {recovered_ms} and was not seen in step by {deadline_ms}, but the host or network broke the bound d = {} meanwhile, so that rejoin was never judged",
            run.plan.d
        );
        result.doubt(Cause::UnjudgedRejoin, Diagnosis::new(finding, Cure::RepeatOrRaiseD));
    }
    if !result.doubts.is_empty() {
        return (due_after_queues(run, planned), result);
    }
    let due = excused.split.last().map(|last| due(run, last)).filter(|&due| due > run.during.to);
    let latest = breaches.iter().max_by_key(|breach| breach.during.to);
    let (Some(due), Some(latest)) = (due, latest) else {
        return (None, result);
    };
    if was_complete_before(run, planned, breaches, slack) {
        return (None, result);
    }
    let finding = format!(
        "the host or network broke the bound d = {} at {}, for {}, which restarted the clock too late for a verdict",
        run.plan.d,
        run.since_zero(latest.during.to.min(run.during.to)),
        nodes(latest.location.nodes())
    );
    result.doubt(Cause::Stall, Diagnosis::new(finding, Cure::RaiseD));
    (Some(due), result)
}

/// Whether a planned rejoin was neither met, nor judged anew after trouble at that node alone.
/// Convergence after a system-wide breach does not stand in for it: that has a later deadline.
fn is_lost_to_a_breach(planned: &Rejoin, excused: &CombinedAssessment) -> bool {
    let is_judged_anew = |later: &Rejoin| {
        let is_in_time = later.deadline_ms == planned.deadline_ms
            || (planned.recovered_ms < later.recovered_ms
                && later.recovered_ms <= planned.deadline_ms)
            || (planned.recovered_ms == later.recovered_ms
                && planned.outcome == BoundOutcome::CutShort);
        later.node == planned.node && is_in_time && later.outcome == BoundOutcome::Met
    };
    planned.had_its_time
        && planned.outcome != BoundOutcome::Met
        && !excused.rejoins().iter().any(is_judged_anew)
}

/// Whether the run had shown all that was planned, but for the last cycle, when a breach began.
/// A breach in that cycle may be noticed only as the nodes stop, too late to make the run longer.
fn was_complete_before(
    run: &ObservedRun<'_>,
    planned: &[Trouble],
    breaches: &[&Breach],
    slack: Span,
) -> bool {
    let last_edge =
        |during: Interval| if during.to == RealTime::NEVER { during.from } else { during.to };
    let last_cycle = run.during.from + run.plan.duration - run.plan.cycle;
    let earliest =
        run.faults().map(|(.., during)| last_edge(during)).fold(last_cycle, RealTime::max);
    let ends = breaches.iter().map(|breach| breach.during.from - Span::TICK);
    ends.filter(|&end| end >= earliest).any(|end| {
        let before = breaches
            .iter()
            .filter(|breach| breach.during.from <= end)
            .map(|breach| breach.trouble());
        let outages = outages(run.plan, planned.iter().cloned().chain(before).collect());
        let until_then = Interval::new(run.during.from, end);
        let split = periods::split(
            run.plan,
            until_then,
            &loosened(run.plan.bounds(), slack),
            &outages.list,
        );
        split.last().is_some_and(|last| due(run, last) <= end)
    })
}
