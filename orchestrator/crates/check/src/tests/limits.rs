//! An excuse is no larger than its cause, and the figures show what it excuses.

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;
use crate::Ms;

const WEAK: VerdictAndReason = Inconclusive(Cause::WeakExcuse);
const MS: Span = Span::from_millis(1);

/// Programs of the user's, which promise a skew of 2 ms. Stalls of up to 4 ms are inside the model.
fn tight(cycles: i64) -> TestRun {
    let keys = "spec: {skew: 2ms}\nnetwork: {delay: 6ms}";
    TestRun::new(cycles, &format!("{USERS_NODES}\n{keys}")).watched()
}

fn late(run: TestRun, node: usize, cycle: i64, by: Span) -> TestRun {
    run.shift(&[node], CYCLE * cycle..CYCLE * (cycle + 1), by)
}

/// A stall in every cycle of the run, well before its pulses.
fn always_stalling(run: TestRun, length: Span) -> TestRun {
    (0..run.end.0 / CYCLE.0).fold(run, |run, cycle| run.host_stall(tenths(10 * cycle + 2), length))
}

#[test]
fn a_breach_excuses_a_miss_of_its_own_size_and_leaves_a_larger_one_open() {
    assert_edge(WEAK, |past| late(tight(20), 0, 7, MS * 22 + past).host_stall(tenths(72), MS * 20));
    let skipped = tight(20).silence(&[0], tenths(70)..tenths(80));
    assert_eq!(skipped.host_stall(tenths(72), MS * 20).verdict(), WEAK);
}

#[test]
fn breaches_add_up_only_where_the_pulse_was_held_back() {
    let stalled = |from: Span| {
        let run = late(tight(20), 0, 7, MS * 42);
        run.waited(0, from, MS * 20).waited(0, from + MS * 21, MS * 20).verdict()
    };
    assert_eq!([stalled(tenths(75)), stalled(tenths(72))], [Pass, WEAK]);
}

#[test]
fn a_stall_within_d_that_explains_one_miss_does_not_excuse_a_larger_one() {
    let run = || late(tight(20), 0, 7, MS * 4).host_stall(tenths(72), MS * 3);
    assert_eq!(run().verdict(), Pass);
    let judgement = late(run(), 1, 9, MS * 20).judge();
    assert_eq!(judgement.verdict, Verdict::Fail);
    assert!(judgement.violations.iter().all(|violation| violation.at_ms > Ms(tenths(90))));
}

#[test]
fn small_stalls_throughout_are_no_standing_excuse_and_the_figure_shows_the_miss() {
    let run = || always_stalling(late(tight(20), 1, 7, MS * 5), MS * 3);
    let judgement = run().judge();
    assert_eq!(VerdictAndReason::of(&judgement), WEAK);
    assert_eq!(judgement.figures.max_skew_ms, Some(Ms(MS * 5)));
    // The stall that held this very pulse back is evidence, however many others there were.
    let excused = run().waited(1, tenths(75), MS * 4).judge();
    assert_eq!((excused.verdict, excused.figures.max_skew_ms), (Verdict::Pass, Some(Ms(MS * 5))));
    assert_eq!(excused.after_deadlines().max_skew_ms, Some(Ms(MS * 5)));
}

#[test]
fn a_miss_that_comes_back_after_each_excuse_is_a_failure() {
    let run = |misses: &[(usize, i64)], stalled_at: i64| {
        let cycles = misses.iter().zip([7, 15, 23]);
        let stalled = cycles.fold(tight(34), |run, (&(node, millis), cycle)| {
            late(run, node, cycle, MS * millis).host_stall(tenths(10 * cycle + stalled_at), MS * 50)
        });
        stalled.verdict()
    };
    let thrice = [(0, 30), (0, 31), (0, 29)];
    assert_eq!(run(&thrice, 2), fails(CLOSURE, SKEW));
    assert_eq!(run(&[(0, 200); 3], 2), fails(CLOSURE, SKEW));
    assert_eq!(run(&thrice, 5), Pass, "each stall held that pulse back");
    assert_eq!(run(&thrice[..2], 2), Pass);
    assert_eq!(run(&[(0, 30), (1, 30), (2, 30)], 2), Pass, "another node each time");
    assert_eq!(run(&[(0, 30), (0, 10), (0, 45)], 2), Pass, "another size each time");

    let held_back = [7, 15, 23].into_iter().fold(tight(34), |run, cycle| {
        let run = late(late(run, 0, cycle, MS * 40), 0, cycle + 1, MS * 20);
        run.waited(0, tenths(10 * cycle + 5), MS * 40)
    });
    assert_eq!(held_back.verdict(), Pass, "the way back into step may be the same each time");

    let for_good = tight(20).shift(&[0], tenths(70).., MS * 5);
    assert_eq!(always_stalling(for_good, MS * 3).verdict(), fails(CLOSURE, SKEW));
}
