//! Safety, progress, assertions and the user's own checker.

use pulse_history::CheckerOutcome;
use pulse_node::claim::Commit;
use serde_json::{Value, json};

use super::VerdictAndReason::{Fail, Inconclusive, Pass};
use super::*;
use crate::assertions::INVARIANT;
use crate::commits::{PROGRESS, SAFETY};
use crate::custom::CUSTOM;

const CONFLICT: VerdictAndReason = Fail(SAFETY, "conflict");
const FALSE_ALWAYS: VerdictAndReason = Fail(INVARIANT, "always");

/// Four cores that commit the number of each cycle in its middle, and never pulse.
fn committing(spec: &str, keys: &str) -> TestRun {
    let run = TestRun::new(20, &format!("{CORES}\nspec: {{{spec}}}\n{keys}")).silence(ALL, ..);
    let commits = (0..4).flat_map(|node| (0..20).map(move |key| (node, key)));
    commits.fold(run, |run, (node, key)| {
        run.commit(node, tenths(10 * key + 5), json!(key), json!("block"))
    })
}

impl TestRun {
    fn commit(self, node: u8, at: Span, key: Value, value: Value) -> Self {
        self.claim(node, at, Claim::Commit(Commit { key, value }))
    }

    fn always(self, node: u8, at: Span, holds: bool) -> Self {
        self.claim(node, at, Claim::Always { always: [("one leader".to_owned(), holds)].into() })
    }

    fn sometimes(self, node: u8, holds: bool) -> Self {
        self.claim(
            node,
            CYCLE,
            Claim::Sometimes { sometimes: [("a new view".to_owned(), holds)].into() },
        )
    }

    fn checked(mut self, answer: Value) -> Self {
        self.record().checker =
            Some(CheckerOutcome::Answered(serde_json::from_value(answer).unwrap()));
        self
    }
}

#[test]
fn values_are_compared_by_their_meaning() {
    let both = |one: Value, other: Value| {
        let run = committing("commits: {}", "").commit(0, CYCLE, json!([1.0, "x"]), one);
        run.commit(1, CYCLE * 9, json!([1, "x"]), other).verdict()
    };
    assert_eq!(both(json!({"a": 7, "b": 1}), json!({"b": 1, "a": 7.0})), Pass);
    assert_eq!(both(json!(7), json!(8)), CONFLICT);
    assert_eq!(both(json!(7), json!("7")), CONFLICT);
    assert_eq!(both(json!((1u64 << 53) + 1), json!((1u64 << 53) as f64)), CONFLICT);
}

#[test]
fn a_node_may_not_change_its_own_mind() {
    let run = committing("commits: {}", "").commit(0, CYCLE, json!("k"), json!(1));
    assert_eq!(run.commit(0, CYCLE * 2, json!("k"), json!(2)).verdict(), CONFLICT);
}

#[test]
fn neither_a_fault_nor_a_stall_nor_a_gap_excuses_a_breach_of_safety() {
    let troubled = || {
        let keys = "faults: {at: 2 cycles, partition: [[0, 1]]}";
        committing("commits: {}", keys).watched().host_stall(tenths(30), CYCLE)
    };
    let with_a_gap =
        |run: TestRun| run.verdict_with(3, |log| log.as_mut().unwrap().gap = Some(String::new()));
    assert_eq!(with_a_gap(troubled().commit(2, tenths(35), json!(3), json!("other"))), CONFLICT);
    assert_eq!(with_a_gap(troubled().always(2, tenths(35), false)), FALSE_ALWAYS);
}

#[test]
fn a_node_is_exempt_from_the_instant_of_its_corruption() {
    let corrupted =
        || committing("commits: {}", "faults: {at: 8 cycles, corrupt: {nodes: 0}}").recorded();
    assert_edge(CONFLICT, |past| {
        corrupted().commit(0, tenths(80) - past, json!(3), json!("other"))
    });
    assert_edge(FALSE_ALWAYS, |past| corrupted().always(0, tenths(80) - past, false));
    let unverified = corrupted().judge().unverified;
    assert!(unverified.iter().any(|entry| entry.contains("node 0 was exempt")), "{unverified:?}");
}

#[test]
fn progress_needs_a_key_that_is_new_to_each_node() {
    assert_edge(Fail(PROGRESS, "commit-gap"), |past| {
        let mut run = committing("commits: {every: 1.5 cycles}", "");
        run.lines.retain(|&(node, at, _)| (node, at) != (2, tenths(105)));
        run.commit(2, tenths(100), json!(9), json!("block")).commit(
            2,
            tenths(110) + past,
            json!(10),
            json!("block"),
        )
    });
}

#[test]
fn a_wait_that_the_next_fault_cuts_short_is_unverified() {
    let is_listed = |idle_from: Span| {
        let faults = "faults: {at: 8 cycles, for: 1 cycles, stop: 0}";
        let mut run =
            committing("commits: {every: 3 cycles}", faults).recorded().restarted(0, tenths(90));
        run.lines.retain(|(node, at, line)| {
            *node != 0 || *line == Entry::Start || !(idle_from..tenths(90)).contains(at)
        });
        let judgement = run.line(0, tenths(80), Entry::Stop).judge();
        assert_eq!(judgement.verdict, Verdict::Pass, "{judgement:?}");
        judgement.unverified.iter().any(|entry| entry.contains("between faults: node 0"))
    };
    assert_eq!([tenths(80), tenths(60)].map(is_listed), [false, true]);
}

#[test]
fn no_commit_at_all_is_a_mistake_unless_something_can_have_stopped_the_nodes() {
    let idle = |spec: &str, keys: &str| {
        let mut run = committing(spec, keys);
        run.lines.clear();
        (run.verdict(), run.judge().problems.len())
    };
    assert_eq!(idle("commits: {every: 2 cycles}", ""), (Inconclusive(Cause::Unfed), 1));
    assert_eq!(
        idle("commits: {every: 2 cycles}", "adversaries: {3: silent}"),
        (Fail(PROGRESS, "commit-gap"), 0)
    );
    assert_eq!(idle("commits: {}", "adversaries: {3: silent}"), (Inconclusive(Cause::Unfed), 0));
}

#[test]
fn a_whole_nodes_lines_count_only_if_spec_names_their_promise() {
    let verdict = |keys: &str| {
        let run = TestRun::new(10, keys).commit(0, CYCLE, json!(1), json!(1));
        run.commit(1, CYCLE, json!(1), json!(2)).always(0, CYCLE * 2, false).verdict()
    };
    assert_eq!(verdict(USERS_NODES), Pass);
    assert_eq!(verdict(&format!("{USERS_NODES}\nspec: {{commits: {{agree: true}}}}")), CONFLICT);
    assert_eq!(verdict(&format!("{USERS_NODES}\nspec: {{assertions: true}}")), FALSE_ALWAYS);
    assert_eq!(verdict(CORES), CONFLICT);
    assert_eq!(
        verdict(&format!("{CORES}\nspec: {{commits: {{agree: false}}, assertions: false}}")),
        Pass
    );
}

#[test]
fn a_sometimes_that_no_node_reaches_is_unverified() {
    let is_listed = |is_reached| {
        let judgement =
            committing("commits: {}", "").sometimes(0, false).sometimes(1, is_reached).judge();
        assert_eq!(
            (judgement.verdict, judgement.sometimes["a new view"]),
            (Verdict::Pass, is_reached)
        );
        judgement.unverified.iter().any(|entry| entry.contains("`a new view`"))
    };
    assert_eq!([false, true].map(is_listed), [true, false]);
}

#[test]
fn a_checkers_margin_may_be_zero() {
    assert_edge(Fail(CUSTOM, "checker"), |past| {
        committing("checker: ./check", "")
            .recorded()
            .checked(json!({"margins": {"lag_ns": -past.0}}))
    });
    assert_eq!(committing("checker: ./check", "").verdict(), Inconclusive(Cause::Checker));
}

#[test]
fn a_stall_leaves_a_checkers_violation_open_unless_it_is_of_safety() {
    let verdict = |at: Span, safety: bool| {
        let violation = json!({"what": "late", "t_ns": at, "safety": safety});
        let run = committing("checker: ./check", "").watched().host_stall(tenths(80), CYCLE);
        run.checked(json!({"violations": [violation]})).verdict()
    };
    assert_eq!(verdict(tenths(95), false), Inconclusive(Cause::WeakExcuse));
    assert_eq!(verdict(tenths(95), true), Fail(CUSTOM, "checker"));
    assert_eq!(verdict(tenths(75), false), Fail(CUSTOM, "checker"));
}
