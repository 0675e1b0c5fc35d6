//! Which unplanned trouble counts. It is taken in order of its evidence, and only as far as needed.

use pulse_history::Interval;
use pulse_node::Span;
use pulse_property::{Property, Violation};
use pulse_text::nodes;
use pulse_topology::Expect;

use super::{coverage, periods};
use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::{Cause, Doubt};
use crate::observed::ObservedRun;
use crate::properties::CombinedAssessment;
use crate::pulses::{self, loosened};
use crate::trouble::{Breach, ClassifiedTrouble, outages};

pub(crate) fn judge(
    run: &ObservedRun<'_>,
    properties: &[Box<dyn Property + '_>],
    trouble: &ClassifiedTrouble,
    slack: Span,
) -> (CombinedAssessment, CheckResult) {
    let bounds = loosened(run.plan.bounds(), slack);
    let assess_with = |breaches: &[&Breach]| {
        let unplanned = breaches.iter().map(|breach| breach.trouble());
        let outages = outages(run.plan, trouble.planned.iter().cloned().chain(unplanned).collect());
        let split = periods::split(run.plan, run.during, &bounds, &outages);
        CombinedAssessment::new(run, properties, split, slack)
    };
    // 1. A run that met every bound needs no excuse.
    let unexcused = assess_with(&[]);
    if unexcused.violations.is_empty() {
        let result = coverage::of_the_plan(run, &trouble.planned, &unexcused);
        return (unexcused, doubt_a_disturbed_control(run, trouble, result));
    }

    // 2. What the testbed saw may excuse it. A breach after the last violation did no harm.
    let seen = seen_breaches(run, trouble, &unexcused.violations);
    let mut failed = None;
    for breaches in [&before_the_last(run, &seen, &unexcused.violations), &seen] {
        let excused = if breaches.is_empty() { continue } else { assess_with(breaches) };
        if excused.violations.is_empty() {
            let (verdict_due, result) =
                coverage::despite(run, &trouble.planned, breaches, &unexcused, &excused, slack);
            let result = doubt_a_disturbed_control(run, trouble, result);
            return (CombinedAssessment { verdict_due, ..excused }, result);
        }
        failed = Some(excused);
    }

    // 3. A node's own report never makes a pass. But if the testbed cannot check it, and it would
    // excuse the violations, the run has no verdict.
    let mut failed = failed.unwrap_or(unexcused);
    let violations = std::mem::take(&mut failed.violations);
    let claimed: Vec<&Breach> = seen.iter().copied().chain(&trouble.unconfirmed).collect();
    let would_excuse = claimed.len() > seen.len() && assess_with(&claimed).violations.is_empty();
    let doubts = would_excuse.then(|| unconfirmed(trouble)).into_iter().collect();
    (failed, CheckResult { violations, doubts, ..CheckResult::default() })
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
        let aftermath =
            Interval::new(stall.during.from - bounds.skew, stall.during.to + bounds.cycle_max * 2);
        violation.kind.family == pulses::NAME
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
