//! What the topology's `model` changes about a verdict.

use pulse_history::Counters;

use super::VerdictAndReason::{Fail, Pass};
use super::*;
use crate::assumptions_broken_by_design;

#[test]
fn neighbours_are_held_to_the_local_skew() {
    let keys = format!("{CORES}\nmodel: {{graph: line}}\nspec: {{local_skew: 1d}}");
    let stairs = |from: Span, past: Span| {
        let run = TestRun::new(10, &keys).shift(&[1, 2, 3], from.., D).shift(&[2, 3], from.., D);
        run.shift(&[3], from.., past)
    };
    assert_edge(Fail(CLOSURE, "local-skew"), |past| {
        stairs(tenths(70), D + past).shift(&[0], tenths(70).., past)
    });
    assert_eq!(
        stairs(Span::ZERO, D + TICK).shift(&[0], .., TICK).verdict(),
        Fail(CONVERGENCE, "local-skew")
    );
}

/// Node 1 falls out of step while a fault at node 0 lasts.
fn verdict_under(model: &str, fault: &str) -> VerdictAndReason {
    let keys =
        format!("{CORES}\nmodel: {{{model}}}\nfaults: {{at: 8 cycles, for: 2 cycles, {fault}}}");
    let mut run = TestRun::new(20, &keys).recorded().shift(&[1], tenths(90)..tenths(100), D * 5);
    let counters = Counters { offered: 100, dropped: 100, ..Counters::default() };
    run.record().faults[0].as_mut().unwrap().counters = Some(counters);
    run.verdict()
}

#[test]
fn the_others_must_ride_out_only_what_the_model_allows() {
    let cut_off = "partition: [[0]]";
    let deaf = "partition: [[1, 2, 3]], one_way: true";
    let out_of_step = fails(CLOSURE, SKEW);
    assert_eq!(verdict_under("", deaf), out_of_step);
    assert_eq!(verdict_under("faults: omission", deaf), out_of_step);
    assert_eq!(verdict_under("faults: crash", deaf), Pass);
    assert_eq!(verdict_under("faults: crash", cut_off), out_of_step);
    assert_eq!(verdict_under("timing: partial", cut_off), Pass);
}

#[test]
fn what_the_model_excludes_is_named() {
    let warnings = |model: &str, keys: &str| {
        let plan = TestRun::new(20, &format!("{CORES}\nmodel: {{{model}}}\n{keys}")).plan;
        assumptions_broken_by_design(&plan).len()
    };
    let in_turn = "faults: [{at: 1s, for: 1s, byzantine: {0: silent}}, {at: 9s, for: 1s, byzantine: {1: silent}}]";
    for (strict, lenient, keys) in [
        ("faults: crash", "faults: symmetric", "adversaries: {3: flood}"),
        ("faults: symmetric", "", "faults: {at: 1s, byzantine: {3: equivocate}}"),
        ("faulty: fixed", "", in_turn),
        ("corruptible: round", "corruptible: [round, votes]", "corrupt: {set: {votes.1: 7}}"),
    ] {
        assert_eq!([warnings(strict, keys), warnings(lenient, keys)], [1, 0], "{keys}");
    }
}
