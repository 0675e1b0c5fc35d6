//! Whether a run that broke no bound has judged enough to pass: each fault, and each recovery.

use pulse_history::Interval;
use pulse_node::{RealTime, Span};
use pulse_property::{Ms, Origin, Period};
use pulse_text::nodes;

use super::periods;
use crate::judgement::Cause;
use crate::observed::Observed;
use crate::properties::Assessed;
use crate::pulses::{Outcome, Rejoin, loosened};
use crate::trouble::{Breach, Trouble, outages};
use crate::verdict::Stage;

/// How many cycles of closure a pass needs after the last deadline.
pub const CYCLES_OF_CLOSURE: i64 = 2;

/// How long a period must last to bear out a pass.
fn due(run: &Observed<'_>, period: &Period) -> RealTime {
    let cycle = run.plan.cycle;
    (period.deadline + cycle * CYCLES_OF_CLOSURE).max(period.last_deadline + cycle)
}

/// The run outlasts what was planned. `assessed` has no unplanned trouble in it.
pub fn of_the_plan(run: &Observed<'_>, planned: &[Trouble], assessed: &Assessed) -> Stage {
    let mut stage = Stage::default();
    stage.unverified.extend(overtaken_recoveries(run, assessed));
    stage.unverified.extend(assessed.unverified.iter().cloned());
    let Some(last) = assessed.split.last() else { return stage };
    let missing = due(run, last) - run.during.to;
    let detail = if let Some(detail) = planned.iter().find_map(|it| outlasts_the_run(run, it)) {
        detail
    } else if missing <= Span::ZERO {
        return stage;
    } else if last.during.from >= run.during.to && last.origin != Origin::Start {
        "a system-wide fault lasts to the end, so nothing follows to judge; give it a `for`, or raise `duration`".to_owned()
    } else {
        format!(
            "too little was observed after the last deadline; raise `duration` by {} or more",
            Ms(missing)
        )
    };
    stage.doubt(Cause::TooShort, detail);
    stage
}

/// Says so if a fault was to be lifted and was not, or came too late to be felt for a cycle.
fn outlasts_the_run(run: &Observed<'_>, trouble: &Trouble) -> Option<String> {
    let Origin::Fault(index) = trouble.origin else { return None };
    let fault = &run.plan.faults[index];
    let what = if trouble.during.to <= run.during.to {
        return None;
    } else if fault.length.is_some() {
        "the recovery from"
    } else if trouble.during.from + run.plan.bounds().cycle_max > run.during.to {
        "a whole cycle under"
    } else {
        return None;
    };
    Some(format!("the run ended before {what} `{fault}` could be judged; raise `duration`"))
}

/// Where the plan puts one fault on the heels of another, only the recovery from both is judged.
fn overtaken_recoveries(run: &Observed<'_>, assessed: &Assessed) -> Option<String> {
    let mut earlier = assessed.periods().iter().rev().skip(1);
    let is_overtaken = |it: &Rejoin| {
        it.outcome == Outcome::CutShort && it.observed_until < run.during.to && !it.had_its_time
    };
    let is_any = earlier
        .any(|it| it.origin != Origin::Start && it.convergence == Outcome::CutShort)
        || assessed.rejoins().iter().any(is_overtaken);
    is_any.then(|| {
        "the recovery from each fault alone: where the next came first, only that from both is judged"
            .to_owned()
    })
}

/// The same for a run that `breaches` excuse, and how long it must go on if they came too late.
pub fn despite(
    run: &Observed<'_>,
    planned: &[Trouble],
    breaches: &[&Breach],
    unexcused: &Assessed,
    excused: &Assessed,
    slack: Span,
) -> (Option<RealTime>, Stage) {
    let mut stage = of_the_plan(run, planned, unexcused);
    // A bug that strikes once, in the time that a breach excuses, looks just the same.
    stage
        .unverified
        .push("that the bounds missed after a breach were missed because of it".to_owned());
    for rejoin in unexcused.rejoins().iter().filter(|it| is_lost_to_a_breach(it, excused)) {
        let Rejoin { node, recovered_ms, deadline_ms, .. } = rejoin;
        let detail = format!(
            "node {node} recovered at {recovered_ms} and was not seen in step by {deadline_ms}, but the host or network broke the bound d = {} meanwhile, so that rejoin was never judged; run it again, raise `d` or free the host",
            run.plan.d
        );
        stage.doubt(Cause::UnjudgedRejoin, detail);
    }
    let due = excused.split.last().map(|last| due(run, last)).filter(|&due| due > run.during.to);
    let latest = breaches.iter().max_by_key(|breach| breach.during.to);
    let (Some(due), Some(latest), true) = (due, latest, stage.doubts.is_empty()) else {
        return (None, stage);
    };
    if was_complete_before(run, planned, breaches, slack) {
        return (None, stage);
    }
    let detail = format!(
        "the host or network broke the bound d = {} at {}, for {}, which restarted the clock too late for a verdict; raise `d` or free the host",
        run.plan.d,
        run.since_zero(latest.during.to.min(run.during.to)),
        nodes(latest.place.nodes())
    );
    stage.doubt(Cause::Stall, detail);
    (Some(due), stage)
}

/// Whether a planned rejoin was neither met, nor judged anew after trouble at that node alone.
/// Convergence after a system-wide breach does not stand in for it: that has a later deadline.
fn is_lost_to_a_breach(planned: &Rejoin, excused: &Assessed) -> bool {
    let is_judged_anew = |it: &Rejoin| {
        let is_in_time = it.deadline_ms == planned.deadline_ms
            || (planned.recovered_ms < it.recovered_ms && it.recovered_ms <= planned.deadline_ms)
            || (planned.recovered_ms == it.recovered_ms && planned.outcome == Outcome::CutShort);
        it.node == planned.node && is_in_time && it.outcome == Outcome::Met
    };
    planned.had_its_time
        && planned.outcome != Outcome::Met
        && !excused.rejoins().iter().any(is_judged_anew)
}

/// Whether the run had shown all that was planned, but for the last cycle, when a breach began.
/// One in that cycle may come to light only as the nodes stop, too late to make the run longer.
fn was_complete_before(
    run: &Observed<'_>,
    planned: &[Trouble],
    breaches: &[&Breach],
    slack: Span,
) -> bool {
    let last_edge = |it: Interval| if it.to == RealTime::NEVER { it.from } else { it.to };
    let last_cycle = run.during.from + run.plan.duration - run.plan.cycle;
    let earliest = run.faults().map(|(.., it)| last_edge(it)).fold(last_cycle, RealTime::max);
    let ends = breaches.iter().map(|breach| breach.during.from - Span::TICK);
    ends.filter(|&end| end >= earliest).any(|end| {
        let before = breaches.iter().filter(|it| it.during.from <= end).map(|it| it.trouble());
        let outages = outages(run.plan, planned.iter().cloned().chain(before).collect());
        let until_then = Interval::new(run.during.from, end);
        let split =
            periods::split(run.plan, until_then, &loosened(run.plan.bounds(), slack), &outages);
        split.last().is_some_and(|last| due(run, last) <= end)
    })
}
