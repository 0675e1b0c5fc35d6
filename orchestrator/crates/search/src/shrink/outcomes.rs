//! What must stay true of each outcome of a search while it shrinks, and how long that may take.

use std::time::{Duration, Instant};

use anyhow::Context;
use pulse_check::SAFETY;
use pulse_node::Span;
use pulse_property::Violation;

use super::Shrinker;
use crate::candidate::Candidate;
use crate::evaluation::{EvaluateFn, Evaluation, EvaluationSettings, StateWatch};
use crate::margin::Approach;
use crate::rounding;
use crate::space::SearchSpace;

/// Shrinking takes less than a second at n = 4. This bounds it for large systems.
const SHRINK_TIME: Duration = Duration::from_secs(20);
/// Cores get less time, since their runs are slow, and each that fails may wait for a hung core.
const SHRINK_TIME_OF_CORES: Duration = Duration::from_secs(8);
/// The time for a storm, for all closest approaches together, and for a counterexample after Ctrl-C.
pub(crate) const SHORT_SHRINK_TIME: Duration = Duration::from_secs(2);
/// A violation is certain only once the run has gone on for a while.
const CYCLES_AFTER_VIOLATION: i64 = 2;

pub(crate) const UNREPEATABLE: &str =
    "the failure did not repeat; a protocol must depend on its inputs alone";

/// The simplest candidate that fails in the same way, and the violation that `orchestrator run` will
/// find in it.
pub(crate) fn shrink_failure(
    space: &SearchSpace,
    evaluate: &EvaluateFn<'_>,
    is_cancelled: impl Fn() -> bool,
    failure: Candidate,
    found: &Violation,
) -> anyhow::Result<(Candidate, Violation)> {
    // A long quiet run is as simple as it can be, and each run of it takes seconds.
    let spare = space.cycle * failure.extra_cycles - found.at_ms.0;
    if failure.extra_cycles > space.most_extra_cycles && spare < found.at_ms.0 / 8 {
        return Ok((failure, found.clone()));
    }
    let settings = EvaluationSettings::to_repeat(found);
    let violation_of =
        |candidate: &Candidate, settings| evaluate(candidate, settings).ok()?.violation;
    let is_alike = |violation: Violation| violation.kind.family == found.kind.family;
    // Nothing that comes later can undo a breach of safety, so such runs need not go on.
    let is_final = !failure.structure.is_empty() && !space.may_corrupt && found.property == SAFETY;
    let is_storm = !is_final && ends_in_storm(evaluate, &failure, settings);
    let holds = |candidate: &Candidate| match is_storm {
        _ if is_final => seems_unsafe(evaluate, candidate),
        true => ends_in_storm(evaluate, candidate, settings),
        false => violation_of(candidate, settings).is_some_and(is_alike),
    };
    let cut_short = |long: Candidate| {
        let can_be_shorter = long.extra_cycles > 0 || long.ends_at.is_some();
        let shorter =
            can_be_shorter.then(|| shortened(space, &long, evaluate(&long, settings).ok()?));
        shorter.flatten().filter(holds).unwrap_or(long)
    };
    let time = match space.has_cores {
        _ if is_cancelled() => SHORT_SHRINK_TIME,
        true => SHRINK_TIME_OF_CORES,
        false => SHRINK_TIME,
    };
    let shrinker = Shrinker { space, holds: &holds, deadline: Instant::now() + time };
    let mut shrunk = match is_final {
        // A simpler attack may need a little longer.
        true => shrinker.simplify(Candidate {
            ends_at: Some(found.at_ms.0.max(Span::ZERO) + space.cycle),
            ..failure.clone()
        }),
        false => shrinker.simplify(cut_short(failure.clone())),
    };
    // Each run of a hang waits for the hung core, which is too slow for these longer searches.
    if !settings.shortens_answer_time {
        shrunk = shrinker.shrink_transients(shrinker.walk_randomly(shrunk));
    }
    let in_full = EvaluationSettings {
        raises_storm_limit: true,
        asks_every_request: true,
        ..EvaluationSettings::default()
    };
    let confirmed = |candidate: Candidate| {
        let violation = violation_of(&candidate, in_full)?;
        Some((candidate, violation))
    };
    confirmed(cut_short(shrunk)).or_else(|| confirmed(failure)).context(UNREPEATABLE)
}

/// The simplest candidate that still ends in a storm.
pub(crate) fn shrink_storm(
    space: &SearchSpace,
    evaluate: &EvaluateFn<'_>,
    storm: Candidate,
) -> Candidate {
    let holds =
        |candidate: &Candidate| ends_in_storm(evaluate, candidate, EvaluationSettings::default());
    Shrinker { space, holds: &holds, deadline: Instant::now() + SHORT_SHRINK_TIME }.simplify(storm)
}

/// The simplest candidate that comes exactly as close to the bound with this index.
pub(crate) fn shrink_closest(
    space: &SearchSpace,
    evaluate: &EvaluateFn<'_>,
    index: usize,
    approach: Approach,
    closest: Candidate,
) -> Candidate {
    let holds = |candidate: &Candidate| {
        evaluate(candidate, EvaluationSettings::default()).is_ok_and(|evaluation| {
            evaluation.violation.is_none() && evaluation.approach(index) == Some(approach)
        })
    };
    let deadline = Instant::now() + SHORT_SHRINK_TIME / space.bounds.all().len() as u32;
    Shrinker { space, holds: &holds, deadline }.simplify(closest)
}

/// Whether two commits differ. It is quicker than a verdict, which the simplest candidate still gets.
fn seems_unsafe(evaluate: &EvaluateFn<'_>, candidate: &Candidate) -> bool {
    let settings = EvaluationSettings {
        states: StateWatch::UntilSettledOrUnsafe,
        ..EvaluationSettings::default()
    };
    let log =
        evaluate(candidate, settings).ok().and_then(|evaluation| evaluation.behaviour.state_log);
    log.is_some_and(|log| log.is_suspect)
}

fn ends_in_storm(
    evaluate: &EvaluateFn<'_>,
    candidate: &Candidate,
    settings: EvaluationSettings,
) -> bool {
    evaluate(candidate, settings).is_ok_and(|evaluation| evaluation.storm().is_some())
}

/// The candidate with little left of its run after the violation.
fn shortened(space: &SearchSpace, long: &Candidate, evaluation: Evaluation) -> Option<Candidate> {
    let broken_at = evaluation.violation?.at_ms.0;
    let spare = (evaluation.duration - broken_at).0 / space.cycle.0;
    let soon_after = rounding::to_step(broken_at + space.spec.skew + space.d * 2, space.d);
    Some(Candidate {
        extra_cycles: (long.extra_cycles - spare + CYCLES_AFTER_VIOLATION)
            .clamp(0, long.extra_cycles),
        ends_at: long.ends_at.map(|end| end.min(soon_after)),
        ..long.clone()
    })
}
