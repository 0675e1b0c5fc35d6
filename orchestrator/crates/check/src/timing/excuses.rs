//! Which unplanned trouble counts. It is taken in order of its evidence, and only as far as needed.

use pulse_history::Interval;
use pulse_node::Span;
use pulse_property::{Property, Violation};
use pulse_text::nodes;
use pulse_topology::Expect;

use super::{coverage, periods};
use crate::judgement::{Cause, Doubt};
use crate::observed::Observed;
use crate::properties::Assessed;
use crate::pulses::{self, loosened};
use crate::trouble::{Breach, Survey, outages};
use crate::verdict::Stage;

pub fn judge(
    run: &Observed<'_>,
    properties: &[Box<dyn Property + '_>],
    trouble: &Survey,
    slack: Span,
) -> (Assessed, Stage) {
    let bounds = loosened(run.plan.bounds(), slack);
    let assess_with = |breaches: &[&Breach]| {
        let unplanned = breaches.iter().map(|breach| breach.trouble());
        let outages = outages(run.plan, trouble.planned.iter().cloned().chain(unplanned).collect());
        let split = periods::split(run.plan, run.during, &bounds, &outages);
        Assessed::new(run, properties, split, slack)
    };
    // 1. A run that met every bound needs no excuse.
    let unexcused = assess_with(&[]);
    if unexcused.violations.is_empty() {
        let stage = coverage::of_the_plan(run, &trouble.planned, &unexcused);
        return (unexcused, doubting_an_upset_control(run, trouble, stage));
    }

    // 2. What the testbed saw may excuse it. A breach after the last violation did no harm.
    let seen = seen_breaches(run, trouble, &unexcused.violations);
    let mut failed = None;
    for breaches in [&before_the_last(run, &seen, &unexcused.violations), &seen] {
        let excused = if breaches.is_empty() { continue } else { assess_with(breaches) };
        if excused.violations.is_empty() {
            let (verdict_due, stage) =
                coverage::despite(run, &trouble.planned, breaches, &unexcused, &excused, slack);
            let stage = doubting_an_upset_control(run, trouble, stage);
            return (Assessed { verdict_due, ..excused }, stage);
        }
        failed = Some(excused);
    }

    // 3. A node's word makes no pass, but where it cannot be checked it stands against a fail.
    let mut failed = failed.unwrap_or(unexcused);
    let violations = std::mem::take(&mut failed.violations);
    let claimed: Vec<&Breach> = seen.iter().copied().chain(&trouble.unconfirmed).collect();
    let would_excuse = claimed.len() > seen.len() && assess_with(&claimed).violations.is_empty();
    let doubts = would_excuse.then(|| unconfirmed(trouble)).into_iter().collect();
    (failed, Stage { violations, doubts, ..Stage::default() })
}

fn unconfirmed(trouble: &Survey) -> Doubt {
    let reported = trouble.unconfirmed.iter().flat_map(|it| it.place.nodes().iter()).collect();
    let detail = format!(
        "a bound was missed, and only a stall, delay or loss at {} that the testbed cannot confirm would excuse it; run it again, on one host and with a roomy `d`",
        nodes(reported)
    );
    Doubt { cause: Cause::Unconfirmed, detail }
}

/// A stall within d is inside the model. But against a `spec` so tight that such a stall takes a
/// good part of it, it counts if a bound was then missed by no more than its length.
fn seen_breaches<'a>(
    run: &Observed<'_>,
    trouble: &'a Survey,
    violations: &[Violation],
) -> Vec<&'a Breach> {
    let (bounds, negligible) = (run.plan.bounds(), run.plan.negligible_stall());
    let explains = |stall: &Breach, violation: &Violation| {
        let aftermath =
            Interval::new(stall.during.from - bounds.skew, stall.during.to + bounds.cycle_max * 2);
        violation.kind.family == pulses::NAME
            && aftermath.contains(run.during.from + violation.seen_ms().0)
            && violation.excess().is_some_and(|excess| excess <= stall.longest)
    };
    let near_misses = trouble.brief.iter().filter(|stall| {
        stall.longest > negligible
            && !stall.place.nodes().is_empty()
            && violations.iter().any(|it| explains(stall, it))
    });
    trouble.seen.iter().chain(near_misses).collect()
}

fn before_the_last<'a>(
    run: &Observed<'_>,
    breaches: &[&'a Breach],
    violations: &[Violation],
) -> Vec<&'a Breach> {
    let last = violations.iter().map(Violation::seen_ms).max().unwrap_or_default();
    let calm_from = run.during.from + last.0 + run.plan.bounds().skew;
    breaches.iter().copied().filter(|breach| breach.during.from <= calm_from).collect()
}

/// An attack may rest on a delicate state, which one slow datagram destroys. A pass would then
/// report a broken control, when only the host was busy.
fn doubting_an_upset_control(run: &Observed<'_>, trouble: &Survey, mut stage: Stage) -> Stage {
    let breaches = trouble.seen.iter().chain(&trouble.unconfirmed);
    if run.plan.expect == Expect::Fail
        && stage.doubts.is_empty()
        && let Some(first) = breaches.map(|breach| breach.during.from).min()
    {
        let detail = format!(
            "the expected failure did not come, but the host or network broke the bound d = {} at {}, which may have ended the attack; raise `d` or free the host",
            run.plan.d,
            run.since_zero(first)
        );
        stage.doubt(Cause::UpsetControl, detail);
    }
    stage
}
