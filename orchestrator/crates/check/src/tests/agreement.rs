//! The properties of the agreement.

use pulse_node::OwnEvent;
use pulse_protocols::daliot_dolev::{DECIDE, INVOKE};

use super::VerdictAndReason::{Fail, Inconclusive, Pass};
use super::*;

fn breaks(kind: &'static str) -> VerdictAndReason {
    Fail(PropertyName("agreement"), kind)
}

/// One node's part in an instance. Times count from the instance's own zero.
#[derive(Clone, Copy)]
struct NodeTimes {
    invoked: Option<Span>,
    recorded: Span,
    decided: Option<Span>,
}

const USUAL: NodeTimes = NodeTimes {
    invoked: Some(Span::ZERO),
    recorded: Span::ZERO,
    decided: Some(Span::from_millis(20)),
};

fn instance(mut run: TestRun, general: u8, at: Span, parts: [NodeTimes; 3]) -> TestRun {
    let general = i64::from(general);
    for (node, part) in (0..).zip(parts) {
        if let Some(invoked) = part.invoked {
            run = run.line(
                node,
                at + invoked,
                Entry::Own(OwnEvent { kind: &INVOKE, values: [general, 0, 0, 0] }),
            );
        }
        if let Some(decided) = part.decided {
            let values = [general, (ZERO + at + part.recorded).0, (ZERO + at + D).0, 0];
            let entry = Entry::Own(OwnEvent { kind: &DECIDE, values });
            run = run.line(node, at + decided, entry);
        }
    }
    run
}

/// An instance in the eighth cycle. General 3 is faulty, and the others are correct.
fn run(general: u8, parts: [NodeTimes; 3]) -> TestRun {
    run_with("", general, parts)
}

fn run_with(keys: &str, general: u8, parts: [NodeTimes; 3]) -> TestRun {
    let run = TestRun::new(10, &format!("{keys}\nadversaries: {{3: silent}}"));
    instance(instance(run, 0, tenths(50), [USUAL; 3]), general, tenths(74), parts)
}

fn deciding(times: [Span; 3]) -> [NodeTimes; 3] {
    times.map(|at| NodeTimes { decided: Some(at), ..USUAL })
}

#[test]
fn a_users_agreement_is_held_to_the_papers_bounds() {
    for (general, kind, first, last) in [
        (3, "decision-skew", D * 2, D * 5),
        (1, "decision-skew", D / 2, D * 5 / 2),
        (3, "decision-age", D * 34, D * 35),
        (1, "validity", D * 2, D * 3),
    ] {
        assert_edge(breaks(kind), |past| {
            run_with(USERS_NODES, general, deciding([first, first, last + past]))
        });
    }
}

fn recording(lead: Span) -> [NodeTimes; 3] {
    [USUAL, USUAL, NodeTimes { recorded: -lead, ..USUAL }]
}

#[test]
fn on_a_correct_general_a_users_node_records_at_most_d_before_the_first_invocation() {
    assert_edge(breaks("validity-early"), |past| run_with(USERS_NODES, 1, recording(D + past)));
    assert_eq!(run_with(USERS_NODES, 3, recording(D * 2)).verdict(), Pass);
    let keys = format!("{USERS_NODES}\nspec: {{agreement: {{validity_early: 1.5d}}}}");
    assert_edge(breaks("validity-early"), |past| run_with(&keys, 1, recording(D * 3 / 2 + past)));
}

#[test]
fn a_built_in_node_keeps_its_own_bounds_when_a_command_starts_it() {
    let state = |name: &str| serde_json::json!({name: [], "readies": [], "goes": [], "echoes": [], "claimants": []});
    let verdict = |name| {
        let line = || Entry::State { corrupt: None, state: state(name), missed: None };
        let run = (0..3).fold(
            TestRun::new(10, &format!("{USERS_NODES}\nadversaries: {{3: silent}}")),
            |run, node| run.line(node, Span::ZERO, line()),
        );
        instance(run, 1, tenths(74), recording(D * 2)).verdict()
    };
    assert_eq!([verdict("vouches"), verdict("votes")], [Pass, breaks("validity-early")]);
}

#[test]
fn a_mix_of_nodes_gets_the_looser_of_each_bound() {
    let mixed = "overrides: {0: {command: [./node]}}";
    assert_edge(breaks("decision-skew"), |past| run_with(mixed, 3, deciding([D, D, D * 4 + past])));
    assert_edge(breaks("validity"), |past| run_with(mixed, 1, deciding([D * 4 + past; 3])));
}

#[test]
fn a_spec_replaces_the_agreements_bounds() {
    let keys = "spec: {agreement: {decision_skew: 7d, validity: 9d}}";
    assert_edge(breaks("decision-skew"), |past| run_with(keys, 1, deciding([D, D, D * 8 + past])));
    assert_edge(breaks("validity"), |past| run_with(keys, 1, deciding([D * 9 + past; 3])));
    let keys = "spec: {agreement: {recording_skew: 1d, recording_early: 3d, recording_late: 2d, decision_age: 4d, separation: 6d}}";
    let judgement = run_with(keys, 3, [USUAL; 3]).judge();
    let margins = judgement.measurements.iter().last().unwrap().margins();
    let bounds: Vec<i64> = margins.iter().map(|margin| margin.bound.limit.0 / D.0).collect();
    assert_eq!(bounds, [2, 1, 3, 2, 4, 4, 6, 3]);
    assert!(TestRun::new(10, keys).judge().unverified.concat().contains("`spec.agreement`"));
}

#[test]
fn all_decide_or_none() {
    let undecided = NodeTimes { decided: None, ..USUAL };
    assert_eq!(run(3, [undecided; 3]).verdict(), Pass);
    assert_eq!(run(3, [USUAL, USUAL, undecided]).verdict(), breaks("all-or-none"));
}

#[test]
fn decisions_are_within_2d() {
    assert_edge(breaks("decision-skew"), |past| {
        run(3, [USUAL, USUAL, NodeTimes { decided: Some(D * 4 + past), ..USUAL }])
    });
}

#[test]
fn recording_times_are_within_5d() {
    let early = NodeTimes { decided: Some(D * 7), ..USUAL };
    let decided = Some(D * 7);
    assert_edge(breaks("recording-skew"), |past| {
        run(3, [early, early, NodeTimes { invoked: Some(D * 6), recorded: D * 5 + past, decided }])
    });
}

#[test]
fn recording_times_lie_from_2d_before_the_first_invocation_to_the_last() {
    assert_edge(breaks("recording-early"), |past| {
        run(3, [USUAL, USUAL, NodeTimes { recorded: -(D * 2 + past), ..USUAL }])
    });
    assert_edge(breaks("recording-late"), |past| {
        run(3, [USUAL, USUAL, NodeTimes { recorded: past, ..USUAL }])
    });
    assert_eq!(
        run(3, [NodeTimes { invoked: None, ..USUAL }; 3]).verdict(),
        breaks("recording-early")
    );
}

#[test]
fn a_recording_time_and_an_invocation_on_one_host_have_no_clock_error_between_them() {
    let verdict = |first_invoker: usize, past: Span| {
        let mut parts = [NodeTimes { invoked: Some(D), ..USUAL }; 3];
        parts[first_invoker].invoked = Some(Span::ZERO);
        parts[2].recorded = -(D * 2 + past);
        let run = TestRun::new(10, "adversaries: {3: silent}").recorded().apart(&[1, 2], D / 8);
        instance(run, 3, tenths(74), parts).verdict()
    };
    let verdicts = |first_invoker| [Span::ZERO, TICK].map(|past| verdict(first_invoker, past));
    assert_eq!(verdicts(1), [Pass, breaks("recording-early")]);
    assert_eq!(verdicts(0), [Inconclusive(Cause::ClockError), Inconclusive(Cause::ClockError)]);
}

#[test]
fn a_decision_comes_within_6f_plus_25_d_of_its_recording_time() {
    assert_edge(breaks("decision-age"), |past| {
        run(3, [NodeTimes { decided: Some(D * 31 + past), ..USUAL }; 3])
    });
}

#[test]
fn on_a_correct_general_all_decide_within_4d() {
    assert_edge(breaks("validity"), |past| {
        run(1, [NodeTimes { decided: Some(D * 4 + past), ..USUAL }; 3])
    });
    assert_eq!(run(1, [NodeTimes { decided: None, ..USUAL }; 3]).verdict(), breaks("validity"));
}

#[test]
fn drift_does_not_oblige_nodes_to_decide_if_they_invoked_more_than_d_apart() {
    let verdict = |apart| {
        let undecided = NodeTimes { decided: None, ..USUAL };
        let parts = [undecided, undecided, NodeTimes { invoked: Some(apart), ..undecided }];
        let run = TestRun::new(10, "adversaries: {3: silent}\ndrift: 1000ppm");
        instance(run, 1, tenths(74), parts).verdict()
    };
    assert_eq!([verdict(D), verdict(D + TICK)], [breaks("validity"), Pass]);
}

#[test]
fn two_agreements_on_one_general_are_more_than_5d_apart() {
    assert_edge(breaks("separation"), |past| {
        instance(
            run(3, [NodeTimes { decided: Some(D * 10), ..USUAL }; 3]),
            3,
            tenths(74) + D * 15 + TICK - past,
            [USUAL; 3],
        )
    });
}

#[test]
fn what_a_corrupted_node_believes_of_the_past_does_not_count() {
    let run =
        TestRun::new(12, "adversaries: {3: silent}\nfaults: [{at: 7.6 cycles, corrupt: random}]")
            .recorded();
    let again = NodeTimes { invoked: None, decided: Some(D * 25), ..USUAL };
    let run = instance(instance(run, 1, tenths(74), [USUAL; 3]), 1, tenths(74), [again; 3]);
    assert_eq!(run.judge().violations, []);
}

#[test]
fn a_decision_that_the_end_cuts_off_is_not_missing() {
    let cut = |left| TestRun {
        end: tenths(94) + D * 2 + left,
        ..instance(
            run(3, [USUAL; 3]),
            3,
            tenths(94),
            [USUAL, USUAL, NodeTimes { decided: None, ..USUAL }],
        )
    };
    assert_eq!((cut(D * 2).verdict(), cut(D * 3).verdict()), (Pass, breaks("all-or-none")));
}

#[test]
fn the_first_two_cycles_are_not_judged() {
    let split = [USUAL, USUAL, NodeTimes { decided: None, ..USUAL }];
    assert_eq!(instance(run(3, [USUAL; 3]), 3, tenths(20), split).verdict(), Pass);
    assert_eq!(instance(run(3, [USUAL; 3]), 3, tenths(22), split).verdict(), breaks("all-or-none"));
}
