//! `spec.agree_on`.

use serde_json::{Value, json};

use super::VerdictAndReason::Pass;
use super::*;

const KEYS: &str = "spec: {agree_on: round, converge_within: 3 cycles}";

fn cycle_of(at: Span) -> i64 {
    at.0 / CYCLE.0
}

fn verdict(keys: &str, round: fn(u8, Span) -> Option<Value>) -> VerdictAndReason {
    TestRun { round, ..TestRun::new(10, keys) }.verdict()
}

#[test]
fn a_node_that_is_two_rounds_off_fails_only_if_rounds_are_compared() {
    let off = |node, at| Some(json!(cycle_of(at) + if node == 2 { 2 } else { 0 }));
    assert_eq!([verdict("", off), verdict(KEYS, off)], [Pass, fails(CONVERGENCE, VALUE)]);
    let detail =
        TestRun { round: off, ..TestRun::new(10, KEYS) }.judge().violations[0].detail.clone();
    assert_eq!(detail.unwrap(), "pulsed with round = 3, and node 2 with round = 5");
}

#[test]
fn values_may_differ_until_the_deadline_and_no_longer() {
    assert_eq!(verdict(KEYS, |node, at| Some(json!(node == 1 && cycle_of(at) < 2))), Pass);
    assert_eq!(
        verdict(KEYS, |node, at| Some(json!(node == 1 && cycle_of(at) < 3))),
        fails(CONVERGENCE, VALUE)
    );
    assert_eq!(
        verdict(KEYS, |node, at| Some(json!(node == 1 && cycle_of(at) == 7))),
        fails(CLOSURE, VALUE)
    );
}

#[test]
fn seven_is_seven_point_nought_but_neither_text_nor_nothing() {
    assert_eq!(
        verdict(KEYS, |node, _| Some(if node == 0 { json!([7]) } else { json!([7.0]) })),
        Pass
    );
    let differs = fails(CONVERGENCE, VALUE);
    assert_eq!(
        verdict(KEYS, |node, _| Some(if node == 0 { json!(7) } else { json!("7") })),
        differs
    );
    assert_eq!(verdict(KEYS, |node, _| (node > 0).then(|| json!(7))), differs);
}

#[test]
fn a_name_that_no_pulse_has_is_no_pass() {
    assert_eq!(verdict(KEYS, |_, _| None), NO_EFFECT);
}

#[test]
fn a_node_has_rejoined_only_once_its_values_agree() {
    let keys = format!("{KEYS}\nfaults: [{{at: 4 cycles, for: 1 cycles, pause: 1}}]");
    let verdict = |round| {
        TestRun { round, ..TestRun::new(10, &keys).recorded().silence(&[1], CYCLE * 4..CYCLE * 5) }
            .verdict()
    };
    assert_eq!(verdict(|node, at| Some(json!(node == 1 && cycle_of(at) == 5))), Pass);
    assert_eq!(
        verdict(|node, at| Some(json!(node == 1 && cycle_of(at) >= 5))),
        fails(REJOIN, VALUE)
    );
}
