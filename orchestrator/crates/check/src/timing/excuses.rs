//! Which unplanned trouble counts. It is taken in order of its evidence, and only as far as needed.

use std::collections::HashSet;

use pulse_history::Interval;
use pulse_property::Violation;
use pulse_text::nodes;
use pulse_topology::Expect;

use super::assessor::Assessor;
use super::coverage;
use super::limits::{CYCLES_OF_AFTERMATH, Limits};
use crate::check_result::CheckResult;
use crate::commits::PROGRESS;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::{Cause, Doubt};
use crate::observed::ObservedRun;
use crate::properties::{CombinedAssessment, identity};
use crate::trouble::{Breach, ClassifiedTrouble};
use crate::{clocks, pulses};

const RECURRENCE: &str = "that the host had no part in it: the same miss came back after each stall, so the stalls excuse nothing";

pub(super) fn judge(assessor: &Assessor<'_>) -> (CombinedAssessment, CheckResult) {
    let Assessor { run, trouble, slack, .. } = *assessor;
    // 1. A run that met every bound needs no excuse.
    let unexcused = assessor.assess(&[]);
    if unexcused.violations.is_empty() {
        let result = coverage::of_the_plan(run, &trouble.planned, &unexcused);
        let verdict_due =
            coverage::due_after_queues(run, &trouble.planned).filter(|_| !result.doubts.is_empty());
        let result = doubt_a_disturbed_control(run, trouble, result);
        return (CombinedAssessment { verdict_due, ..unexcused }, result);
    }

    // 2. What the testbed saw may excuse it, within limits.
    let seen = seen_breaches(run, trouble, &unexcused.violations);
    let limits = Limits::new(run, trouble);
    let recurs = !seen.is_empty() && limits.has_a_recurring_miss(&unexcused.violations, &seen);
    let mut failed = if seen.is_empty() || recurs {
        unexcused
    } else {
        let (mut assessed, needed) = excuse(assessor, &limits, &seen, &unexcused.violations);
        assessed.note_excused(&unexcused);
        if assessed.violations.is_empty() {
            let (mut verdict_due, mut result) =
                coverage::despite(run, &trouble.planned, &needed, &unexcused, &assessed, slack);
            if let Some(detail) = limits.weak_excuse(&unexcused.violations) {
                // A longer run would not make the excuse any better. But a daemon's deadline is long
                // beside its run, and a miss that outlasts the new one needs no excuse weighed.
                verdict_due = verdict_due.filter(|_| run.plan.has_daemons());
                result.doubts.retain(|doubt| doubt.cause != Cause::Stall);
                result.doubt(Cause::WeakExcuse, detail);
            }
            let result = doubt_a_disturbed_control(run, trouble, result);
            return (CombinedAssessment { verdict_due, ..assessed }, result);
        }
        assessed
    };

    // 3. A node's own report never makes a pass. But if the testbed cannot check it, and it would
    // excuse the violations, the run has no verdict.
    let violations = std::mem::take(&mut failed.violations);
    let claimed: Vec<&Breach> = seen.iter().copied().chain(&trouble.unconfirmed).collect();
    let would_excuse =
        claimed.len() > seen.len() && assessor.assess(&claimed).violations.is_empty();
    let doubts = would_excuse.then(|| unconfirmed(trouble)).into_iter().collect();
    let unverified = recurs.then(|| RECURRENCE.to_owned()).into_iter().collect();
    (failed, CheckResult { violations, doubts, unverified, ..CheckResult::default() })
}

/// The assessment with those of `violations` that `seen` leaves standing, and the breaches that it took.
fn excuse<'a>(
    assessor: &Assessor<'_>,
    limits: &Limits<'_>,
    seen: &[&'a Breach],
    violations: &[Violation],
) -> (CombinedAssessment, Vec<&'a Breach>) {
    let Assessor { run, trouble, .. } = *assessor;
    // A breach after the last violation did no harm, so it sets no new deadline.
    let mut needed = before_the_last(run, seen, violations);
    let mut assessed = assessor.assess(&needed);
    if !assessed.violations.is_empty() && needed.len() < seen.len() {
        needed = seen.to_vec();
        assessed = assessor.assess(&needed);
    }
    // A stall within d excuses only the misses that it could have caused.
    let has_brief_stalls = seen.len() > trouble.seen.len();
    if has_brief_stalls {
        let mut without_them = assessor.assess(&trouble.seen.iter().collect::<Vec<_>>());
        if without_them.violations.iter().any(|violation| limits.is_unexplained(violation)) {
            let standing: HashSet<_> = assessed.violations.iter().map(identity).collect();
            without_them.violations.retain(|violation| {
                standing.contains(&identity(violation)) || limits.is_unexplained(violation)
            });
            return (without_them, needed);
        }
    }
    (assessed, needed)
}

fn unconfirmed(trouble: &ClassifiedTrouble) -> Doubt {
    let reported =
        trouble.unconfirmed.iter().flat_map(|breach| breach.location.nodes().iter()).collect();
    let finding = format!(
        "a bound was missed, and only a stall, delay or loss at {} that the testbed cannot confirm would excuse it",
        nodes(reported)
    );
    Doubt { cause: Cause::Unconfirmed, detail: Diagnosis::new(finding, Cure::RepeatOnOneHost) }
}

/// The breaches that the testbed saw, and the brief stalls that count as such.
///
/// A stall within d is inside the model. But against a `spec` so tight that such a stall takes a
/// good part of it, it counts if a bound was then missed by no more than its length.
fn seen_breaches<'a>(
    run: &ObservedRun<'_>,
    trouble: &'a ClassifiedTrouble,
    violations: &[Violation],
) -> Vec<&'a Breach> {
    let bounds = run.plan.bounds();
    let negligible = run.plan.negligible_stall();
    let explains = |stall: &Breach, violation: &Violation| {
        let aftermath = Interval::new(
            stall.during.from - bounds.skew,
            stall.during.to + bounds.cycle_max * CYCLES_OF_AFTERMATH,
        );
        [pulses::NAME, clocks::NAME, PROGRESS.0].contains(&violation.kind.family)
            && aftermath.contains(run.during.from + violation.seen_ms().0)
            && violation.excess().is_some_and(|excess| excess <= stall.longest)
    };
    let near_misses = trouble.brief.iter().filter(|stall| {
        stall.longest > negligible
            && !stall.location.nodes().is_empty()
            && violations.iter().any(|violation| explains(stall, violation))
    });
    trouble.seen.iter().chain(near_misses).collect()
}

/// The breaches that began in time to cause the last violation.
fn before_the_last<'a>(
    run: &ObservedRun<'_>,
    breaches: &[&'a Breach],
    violations: &[Violation],
) -> Vec<&'a Breach> {
    let last = violations.iter().map(Violation::seen_ms).max().unwrap_or_default();
    let calm_from = run.during.from + last.0 + run.plan.bounds().skew;
    breaches.iter().copied().filter(|breach| breach.during.from <= calm_from).collect()
}

/// A *control* is a run that is expected to fail. Its attack may rest on a delicate state, which
/// one slow datagram destroys. A pass would then report a broken control, when only the host was busy.
fn doubt_a_disturbed_control(
    run: &ObservedRun<'_>,
    trouble: &ClassifiedTrouble,
    mut result: CheckResult,
) -> CheckResult {
    let breaches = trouble.seen.iter().chain(&trouble.unconfirmed);
    if run.plan.expect == Expect::Fail
        && result.doubts.is_empty()
        && let Some(first) = breaches.map(|breach| breach.during.from).min()
    {
        let finding = format!(
            "the expected failure did not come, but the host or network broke the bound d = {} at {}, which may have ended the attack",
            run.plan.d,
            run.since_zero(first)
        );
        result.doubt(Cause::UpsetControl, Diagnosis::new(finding, Cure::RaiseD));
    }
    result
}
