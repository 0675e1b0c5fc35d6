//! Skew, cycle length, convergence and closure.

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;
use crate::Ms;

#[test]
fn skew_may_be_3d() {
    assert_edge(fails(CLOSURE, SKEW), |past| {
        TestRun::new(10, "").shift(&[2], tenths(70)..tenths(80), D * 3 + past)
    });
}

#[test]
fn skew_is_between_any_two_nodes() {
    let wave = tenths(70)..tenths(80);
    assert_edge(fails(CLOSURE, SKEW), |past| {
        TestRun::new(10, "").shift(&[0], wave.clone(), -D).shift(&[1], wave.clone(), D * 2 + past)
    });
}

#[test]
fn a_cycle_may_be_11d_short_or_9d_long() {
    assert_edge(fails(CLOSURE, EARLY), |past| {
        TestRun::new(10, "").shift(ALL, tenths(70).., -(D * 11 + past))
    });
    assert_edge(fails(CLOSURE, LATE), |past| {
        TestRun::new(10, "").shift(ALL, tenths(70).., D * 9 + past)
    });
}

#[test]
fn silence_up_to_the_end_is_late() {
    assert_edge(fails(CLOSURE, LATE), |past| TestRun {
        end: tenths(105) + D * 9 + past,
        ..TestRun::new(10, "")
    });
}

#[test]
fn the_last_sigma_of_a_run_is_exempt_from_skew() {
    assert_edge(fails(CLOSURE, SKEW), |past| TestRun {
        end: tenths(95) + D * 3 + past,
        ..TestRun::new(10, "").silence(&[1], tenths(90)..)
    });
}

#[test]
fn drift_widens_each_bound_by_its_factor_and_no_more() {
    let run = || TestRun::new(10, "drift: 1000ppm");
    let sigma = Span(30_030_000);
    let least = Span(889_110_000);
    let most = Span(1_091_090_000);
    assert_edge(fails(CLOSURE, SKEW), |past| {
        run().shift(&[2], tenths(70)..tenths(80), sigma + past)
    });
    assert_edge(fails(CLOSURE, EARLY), |past| run().shift(ALL, tenths(70).., least - CYCLE - past));
    assert_edge(fails(CLOSURE, LATE), |past| run().shift(ALL, tenths(70).., most - CYCLE + past));
}

#[test]
fn a_spec_replaces_the_bounds() {
    assert_edge(fails(CLOSURE, SKEW), |past| {
        TestRun::new(10, "spec: {skew: 1ms}").shift(&[2], tenths(70).., D / 10 + past)
    });
}

#[test]
fn the_first_wave_may_end_at_6_cycles() {
    let run = |past| {
        TestRun::new(10, "").silence(ALL, ..tenths(50)).shift(ALL, .., tenths(5) - D).shift(
            &[3],
            ..,
            D + past,
        )
    };
    assert_edge(fails(CONVERGENCE, LATE), run);
    assert_eq!(run(Span::ZERO).judge().figures.stabilized_after_ms, Some(Ms(CYCLE * 6)));
}

#[test]
fn looking_synchronized_and_drifting_apart_before_the_deadline_is_no_failure() {
    let judgement = TestRun::new(10, "").shift(&[1], tenths(30)..tenths(40), D * 20).judge();
    assert_eq!(
        (judgement.verdict, judgement.figures.stabilized_after_ms),
        (Verdict::Pass, Some(Ms(tenths(45))))
    );
    assert_eq!(
        judgement.figures.max_skew_ms,
        Some(Ms(Span::ZERO)),
        "the figures are of the stable part"
    );
}

#[test]
fn nodes_that_never_meet_or_never_pulse_do_not_converge() {
    for (run, kind) in [
        (TestRun::new(10, "").shift(&[0, 1], .., tenths(4)), SKEW),
        (TestRun::new(10, "").silence(ALL, ..), LATE),
    ] {
        assert_eq!(
            (run.verdict(), run.judge().figures.stabilized_after_ms),
            (fails(CONVERGENCE, kind), None)
        );
    }
}

#[test]
fn a_pass_needs_two_cycles_after_the_deadline_and_a_failure_does_not() {
    assert_edge(Inconclusive(Cause::TooShort), |past| TestRun {
        end: CYCLE * 8 - past,
        ..TestRun::new(8, "")
    });
    assert_eq!(
        TestRun::new(7, "").shift(&[0], tenths(60).., D * 4).verdict(),
        fails(CLOSURE, SKEW)
    );
    assert_eq!(TestRun::new(5, "").silence(ALL, ..).verdict(), Inconclusive(Cause::TooShort));
}

#[test]
fn the_run_is_from_the_last_start_to_the_first_stop() {
    let run = TestRun::new(12, "");
    let mut history = run.history();
    history.logs[1].as_mut().unwrap().starts = vec![ZERO + CYCLE];
    history.logs[2].as_mut().unwrap().stop = Some(ZERO + CYCLE * 11);
    let judgement = crate::judge(&run.plan, &history);
    assert_eq!((judgement.time_zero_ns, judgement.observed_ms), (ZERO + CYCLE, Ms(CYCLE * 10)));
}

#[test]
fn an_adversary_is_not_judged() {
    assert_eq!(
        TestRun::new(10, "adversaries: {3: silent}").shift(&[3], .., tenths(3)).verdict(),
        Pass
    );
}

#[test]
fn the_figures_are_those_of_the_logs() {
    let figures = TestRun::new(10, "").shift(&[2], tenths(70)..tenths(80), D * 2).judge().figures;
    assert_eq!(
        [
            figures.stabilized_after_ms,
            figures.max_skew_ms,
            figures.min_cycle_ms,
            figures.max_cycle_ms
        ],
        [tenths(5), D * 2, CYCLE - D * 2, CYCLE + D * 2].map(|span| Some(Ms(span)))
    );
}
