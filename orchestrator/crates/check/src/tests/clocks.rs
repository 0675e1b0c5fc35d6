//! Logical clocks, at each bound and one tick past it.

use proptest::prelude::*;
use pulse_node::claim::ClockSetting;
use pulse_node::{Ppm, WallTime};

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;
use crate::clocks::violations::{ACCURACY, CLOCK, LOCAL, NO_CLOCK, PRECISION, RATE, STEP_BACK};

const MS: Span = Span::from_millis(1);

/// Four cores with true clocks and no pulses. The deadline is at 6 cycles.
fn clocks(promise: &str, keys: &str) -> TestRun {
    let run = TestRun::new(20, &format!("{CORES}\nspec: {{clock: {{{promise}}}}}\n{keys}"));
    (0..4).fold(run.silence(ALL, ..), |run, node| run.offset(node, Span::ZERO, Span::ZERO))
}

impl TestRun {
    /// A node sets its clock ahead of true time.
    fn set_clock(self, node: u8, at: Span, ahead: Span, rate: f64) -> Self {
        let value_ns = WallTime::AT_FIRST_START + at + ahead;
        self.claim(node, at, Claim::LogicalClock(ClockSetting { value_ns, rate }))
    }

    fn offset(self, node: u8, at: Span, ahead: Span) -> Self {
        self.set_clock(node, at, ahead, 1.0)
    }

    /// A node's clock is off for a single tick.
    fn blip(self, node: u8, at: Span, ahead: Span) -> Self {
        self.offset(node, at, ahead).offset(node, at + TICK, Span::ZERO)
    }
}

#[test]
fn precision_holds_at_every_instant() {
    assert_edge(fails(CLOCK, PRECISION), |past| {
        clocks("precision: 5ms", "").offset(0, tenths(70), -MS * 2).blip(
            1,
            tenths(83),
            MS * 3 + past,
        )
    });
}

#[test]
fn the_moment_before_a_correction_counts() {
    assert_edge(fails(CLOCK, PRECISION), |past| {
        clocks("precision: 5ms", "").set_clock(2, tenths(80), past, 1.005).offset(
            2,
            tenths(90),
            Span::ZERO,
        )
    });
}

#[test]
fn a_violation_is_dated_where_the_bound_is_crossed() {
    let judgement = clocks("precision: 5ms", "").set_clock(2, tenths(80), Span::ZERO, 1.5).judge();
    assert_eq!(judgement.violations[0].at_ms.0, tenths(80) + MS * 10 + TICK);
    assert_eq!(judgement.violations[0].nodes, [NodeId(2), NodeId(0)]);
}

#[test]
fn a_setting_that_is_replaced_at_once_is_never_read() {
    let run = clocks("precision: 5ms", "").offset(1, tenths(80), CYCLE).offset(1, tenths(80), MS);
    assert_eq!(run.verdict(), Pass);
}

#[test]
fn only_neighbours_are_held_to_the_local_bound() {
    assert_edge(fails(CLOCK, LOCAL), |past| {
        let run = clocks("local: 5ms", "model: {graph: line}");
        run.offset(1, CYCLE, MS * 5).offset(2, CYCLE, MS * 10).offset(3, CYCLE, MS * 15 + past)
    });
}

#[test]
fn accuracy_is_against_true_time_on_either_side() {
    for sign in [-1, 1] {
        assert_edge(fails(CLOCK, ACCURACY), |past| {
            (0..4).fold(clocks("accuracy: 5ms", ""), |run, node| {
                run.offset(node, CYCLE, (MS * 5 + past) * sign)
            })
        });
    }
}

#[test]
fn a_clock_runs_on_its_nodes_timer() {
    // Node 0 gains 1 ms in each of the 20 cycles.
    assert_edge(fails(CLOCK, ACCURACY), |past| {
        clocks("accuracy: 20ms", "drift: 1000ppm\nclocks: {0: 1000ppm, 1-3: 0ppm}").offset(
            0,
            Span::ZERO,
            past,
        )
    });
}

#[test]
fn the_rate_counts_over_any_cycle_and_includes_steps() {
    // The two steps lie in different whole cycles, but within one cycle of each other.
    assert_edge(fails(CLOCK, RATE), |past| {
        clocks("rate: 1%", "").offset(0, tenths(87), MS * 4).offset(0, tenths(96), MS * 10 + past)
    });
    let apart = clocks("rate: 1%", "").offset(0, tenths(87), MS * 9).offset(0, tenths(97), MS * 18);
    assert_eq!(apart.verdict(), Pass);
}

#[test]
fn no_deadline_forgives_a_step_back() {
    assert_edge(fails(CLOCK, STEP_BACK), |past| {
        clocks("monotonic: true", "").offset(3, tenths(5), -past)
    });
    let backwards = clocks("monotonic: true", "").set_clock(3, tenths(5), Span::ZERO, -0.5);
    assert_eq!(backwards.verdict(), fails(CLOCK, STEP_BACK));
}

#[test]
fn a_clock_that_is_rounded_down_has_not_stepped_back() {
    let run = clocks("monotonic: true", "").set_clock(0, CYCLE, Span::ZERO, 1.3);
    // 1.3 times 3 ticks is 3.9.
    assert_eq!(run.offset(0, CYCLE + TICK * 3, Span::ZERO).verdict(), Pass);
}

#[test]
fn only_always_holds_a_clock_to_its_last_reading_across_a_restart() {
    let restarted = |promise: &str, behind: Span| {
        let run = clocks(promise, "faults: {at: 8 cycles, for: 1 cycles, kill: 0}").recorded();
        run.restarted(0, tenths(90)).offset(0, tenths(90), -behind)
    };
    assert_edge(fails(CLOCK, STEP_BACK), |past| {
        restarted("monotonic: true, always: true", CYCLE + past)
    });
    assert_eq!(restarted("monotonic: true", CYCLE * 5).verdict(), Pass);
}

#[test]
fn a_jump_of_the_timer_moves_the_clock() {
    let jumped = |promise: &str| {
        let run =
            clocks(promise, "faults: {at: 8 cycles, clock: {nodes: 0, jump: -1s}}").recorded();
        run.line(0, tenths(80), Entry::Clock { jump_ns: -CYCLE, drift_ppm: Ppm::ZERO })
    };
    assert_eq!(jumped("precision: 5ms").verdict(), fails(CLOCK, PRECISION));
    assert_eq!(
        jumped("precision: 5ms, monotonic: true").offset(0, tenths(90), Span::ZERO).verdict(),
        Pass
    );
    assert_eq!(jumped("monotonic: true, always: true").verdict(), fails(CLOCK, STEP_BACK));
    assert_eq!(
        jumped("monotonic: true, always: true").offset(0, tenths(80), Span::ZERO).verdict(),
        Pass
    );
}

#[test]
fn a_clock_may_be_wrong_or_invalid_until_its_deadline() {
    assert_edge(fails(CLOCK, PRECISION), |past| {
        clocks("precision: 5ms", "").offset(0, CYCLE, CYCLE).offset(
            0,
            tenths(60) + past,
            Span::ZERO,
        )
    });
    assert_edge(fails(CLOCK, NO_CLOCK), |past| {
        clocks("precision: 5ms", "").claim(0, CYCLE, Claim::NO_CLOCK).offset(
            0,
            tenths(60) + past,
            Span::ZERO,
        )
    });
}

#[test]
fn what_only_the_default_deadline_forgives_is_unverified() {
    let is_listed = |ahead| {
        let unverified = clocks("precision: 5ms", "").blip(0, CYCLE, ahead).judge().unverified;
        unverified.iter().any(|entry| entry.contains("`clock.precision` after the clean start"))
    };
    assert_eq!([MS * 5, MS * 5 + TICK].map(is_listed), [false, true]);
}

#[test]
fn with_always_a_node_may_be_silent_but_never_wrong() {
    let drifting = |promise: &str, past: Span| {
        let run = clocks(promise, "").set_clock(0, CYCLE, Span::ZERO, 2.0);
        run.claim(0, CYCLE + MS * 5 + past, Claim::NO_CLOCK).offset(0, tenths(50), Span::ZERO)
    };
    assert_edge(fails(CLOCK, ACCURACY), |past| drifting("accuracy: 5ms, always: true", past));
    assert_eq!(drifting("accuracy: 5ms", CYCLE).verdict(), Pass);
}

#[test]
fn a_stall_of_the_host_excuses_a_clock_that_it_can_have_upset() {
    let upset = || {
        clocks("precision: 5ms", "").watched().offset(0, tenths(81), D * 4).offset(
            0,
            tenths(85),
            Span::ZERO,
        )
    };
    assert_eq!(upset().verdict(), fails(CLOCK, PRECISION));
    assert_eq!(upset().host_stall(tenths(80), D * 5).verdict(), Pass);
}

#[test]
fn a_promise_that_nothing_feeds_is_a_mistake_and_no_failure() {
    let mut run = clocks("precision: 5ms", "");
    run.lines.clear();
    assert_eq!(run.verdict(), Inconclusive(Cause::Unfed));
    assert_eq!(run.judge().problems.len(), 1);
}

#[test]
fn clocks_that_run_past_64_bits_still_differ() {
    let at_the_top =
        |rate| Claim::LogicalClock(ClockSetting { value_ns: WallTime(i64::MAX), rate });
    let verdict = |rate| {
        let run = (0..3).fold(clocks("precision: 5ms", ""), |run, node| {
            run.claim(node, CYCLE, at_the_top(1.0))
        });
        run.claim(3, CYCLE, at_the_top(rate)).verdict()
    };
    assert_eq!([1.0, 2.0].map(verdict), [Pass, fails(CLOCK, PRECISION)]);
    let absurd = (0..4)
        .fold(clocks("precision: 5ms", ""), |run, node| run.claim(node, CYCLE, at_the_top(1e300)));
    assert_eq!(absurd.verdict(), fails(CLOCK, PRECISION));
}

#[test]
fn a_lone_clock_cannot_break_its_precision() {
    let judgement = clocks("precision: 5ms", "f: 3\nadversaries: {1-3: silent}").judge();
    assert!(judgement.unbreakable[0].contains("`clock.precision`"), "{judgement:?}");
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    /// The settings fall within a few hundred ticks, so that each instant can be looked at.
    #[test]
    fn the_worst_figure_is_that_of_looking_at_every_instant(
        mut settings in prop::collection::vec((0..4u8, 0..300i64, -500..500i64, 0..4i64), 0..20),
    ) {
        settings.sort_by_key(|&(_, at, ..)| at);
        settings.extend((0..4).map(|node| (node, 300, 0, 1)));
        let began = tenths(80);
        let set = |run: TestRun, &(node, at, ahead, rate): &(u8, i64, i64, i64)| {
            run.set_clock(node, began + Span(at), Span(ahead), rate as f64)
        };
        let judgement = settings.iter().fold(clocks("precision: 1ms", ""), set).judge();

        // What was set by one instant holds until the next.
        let spread = |set_by: i64, now: i64| {
            let ahead = |node| {
                let last = settings.iter().rfind(|&&(whose, at, ..)| whose == node && at <= set_by);
                last.map_or(0, |&(_, at, ahead, rate)| ahead + (rate - 1) * (now - at))
            };
            (0..4).map(ahead).max().unwrap() - (0..4).map(ahead).min().unwrap()
        };
        let worst = (0..=300).map(|now| spread(now, now).max(spread(now, now + 1))).max();
        let margins = judgement.measurements.iter().next().unwrap().margins();
        prop_assert_eq!(margins[0].worst, worst.map(Span));
    }
}
