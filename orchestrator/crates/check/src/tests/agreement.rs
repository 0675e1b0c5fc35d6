//! The properties of the agreement.

use pulse_node::OwnEvent;
use pulse_protocols::daliot_dolev::{DECIDE, INVOKE};

use super::Answer::{Fail, Inconclusive, Pass};
use super::*;

fn breaks(kind: &'static str) -> Answer {
    Fail(PropertyName("agreement"), kind)
}

/// One node's part in an instance. Times count from the instance's own zero.
#[derive(Clone, Copy)]
struct Part {
    invoked: Option<Span>,
    recorded: Span,
    decided: Option<Span>,
}

const USUAL: Part =
    Part { invoked: Some(Span::ZERO), recorded: Span::ZERO, decided: Some(Span::from_millis(20)) };

fn instance(mut run: Run, general: u8, at: Span, parts: [Part; 3]) -> Run {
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
fn run(general: u8, parts: [Part; 3]) -> Run {
    run_with("", general, parts)
}

fn run_with(keys: &str, general: u8, parts: [Part; 3]) -> Run {
    let run = Run::new(10, &format!("{keys}\nadversaries: {{3: silent}}"));
    instance(instance(run, 0, tenths(50), [USUAL; 3]), general, tenths(74), parts)
}

fn deciding(times: [Span; 3]) -> [Part; 3] {
    times.map(|at| Part { decided: Some(at), ..USUAL })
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
            run_with(FOREIGN, general, deciding([first, first, last + past]))
        });
    }
}

fn recording(lead: Span) -> [Part; 3] {
    [USUAL, USUAL, Part { recorded: -lead, ..USUAL }]
}

#[test]
fn on_a_correct_general_a_users_node_records_at_most_d_before_the_first_invocation() {
    assert_edge(breaks("validity-early"), |past| run_with(FOREIGN, 1, recording(D + past)));
    assert_eq!(run_with(FOREIGN, 3, recording(D * 2)).answer(), Pass);
    let keys = format!("{FOREIGN}\nspec: {{agreement: {{validity_early: 1.5d}}}}");
    assert_edge(breaks("validity-early"), |past| run_with(&keys, 1, recording(D * 3 / 2 + past)));
}

#[test]
fn a_built_in_node_keeps_its_own_bounds_when_a_command_starts_it() {
    let state = |name: &str| serde_json::json!({name: [], "readies": [], "goes": [], "echoes": [], "claimants": []});
    let answer = |name| {
        let line = || Entry::State { corrupt: None, state: state(name), missed: None };
        let run = (0..3)
            .fold(Run::new(10, &format!("{FOREIGN}\nadversaries: {{3: silent}}")), |run, node| {
                run.line(node, Span::ZERO, line())
            });
        instance(run, 1, tenths(74), recording(D * 2)).answer()
    };
    assert_eq!([answer("vouches"), answer("votes")], [Pass, breaks("validity-early")]);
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
    assert!(Run::new(10, keys).judge().unverified.concat().contains("`spec.agreement`"));
}

#[test]
fn all_decide_or_none() {
    let undecided = Part { decided: None, ..USUAL };
    assert_eq!(run(3, [undecided; 3]).answer(), Pass);
    assert_eq!(run(3, [USUAL, USUAL, undecided]).answer(), breaks("all-or-none"));
}

#[test]
fn decisions_are_within_2d() {
    assert_edge(breaks("decision-skew"), |past| {
        run(3, [USUAL, USUAL, Part { decided: Some(D * 4 + past), ..USUAL }])
    });
}

#[test]
fn recording_times_are_within_5d() {
    let (early, decided) = (Part { decided: Some(D * 7), ..USUAL }, Some(D * 7));
    assert_edge(breaks("recording-skew"), |past| {
        run(3, [early, early, Part { invoked: Some(D * 6), recorded: D * 5 + past, decided }])
    });
}

#[test]
fn recording_times_lie_from_2d_before_the_first_invocation_to_the_last() {
    assert_edge(breaks("recording-early"), |past| {
        run(3, [USUAL, USUAL, Part { recorded: -(D * 2 + past), ..USUAL }])
    });
    assert_edge(breaks("recording-late"), |past| {
        run(3, [USUAL, USUAL, Part { recorded: past, ..USUAL }])
    });
    assert_eq!(run(3, [Part { invoked: None, ..USUAL }; 3]).answer(), breaks("recording-early"));
}

#[test]
fn a_recording_time_and_an_invocation_on_one_host_have_no_clock_error_between_them() {
    let answer = |first_invoker: usize, past: Span| {
        let mut parts = [Part { invoked: Some(D), ..USUAL }; 3];
        parts[first_invoker].invoked = Some(Span::ZERO);
        parts[2].recorded = -(D * 2 + past);
        let run = Run::new(10, "adversaries: {3: silent}").recorded().apart(&[1, 2], D / 8);
        instance(run, 3, tenths(74), parts).answer()
    };
    let answers = |first_invoker| [Span::ZERO, TICK].map(|past| answer(first_invoker, past));
    assert_eq!(answers(1), [Pass, breaks("recording-early")]);
    assert_eq!(answers(0), [Inconclusive(Cause::ClockError), Inconclusive(Cause::ClockError)]);
}

#[test]
fn a_decision_comes_within_6f_plus_25_d_of_its_recording_time() {
    assert_edge(breaks("decision-age"), |past| {
        run(3, [Part { decided: Some(D * 31 + past), ..USUAL }; 3])
    });
}

#[test]
fn on_a_correct_general_all_decide_within_4d() {
    assert_edge(breaks("validity"), |past| {
        run(1, [Part { decided: Some(D * 4 + past), ..USUAL }; 3])
    });
    assert_eq!(run(1, [Part { decided: None, ..USUAL }; 3]).answer(), breaks("validity"));
}

#[test]
fn drift_does_not_oblige_nodes_to_decide_if_they_invoked_more_than_d_apart() {
    let answer = |apart| {
        let undecided = Part { decided: None, ..USUAL };
        let parts = [undecided, undecided, Part { invoked: Some(apart), ..undecided }];
        let run = Run::new(10, "adversaries: {3: silent}\ndrift: 1000ppm");
        instance(run, 1, tenths(74), parts).answer()
    };
    assert_eq!([answer(D), answer(D + TICK)], [breaks("validity"), Pass]);
}

#[test]
fn two_agreements_on_one_general_are_more_than_5d_apart() {
    assert_edge(breaks("separation"), |past| {
        instance(
            run(3, [Part { decided: Some(D * 10), ..USUAL }; 3]),
            3,
            tenths(74) + D * 15 + TICK - past,
            [USUAL; 3],
        )
    });
}

#[test]
fn what_a_corrupted_node_believes_of_the_past_does_not_count() {
    let run = Run::new(12, "adversaries: {3: silent}\nfaults: [{at: 7.6 cycles, corrupt: random}]")
        .recorded();
    let again = Part { invoked: None, decided: Some(D * 25), ..USUAL };
    let run = instance(instance(run, 1, tenths(74), [USUAL; 3]), 1, tenths(74), [again; 3]);
    assert_eq!(run.judge().violations, []);
}

#[test]
fn a_decision_that_the_end_cuts_off_is_not_missing() {
    let cut = |left| Run {
        end: tenths(94) + D * 2 + left,
        ..instance(
            run(3, [USUAL; 3]),
            3,
            tenths(94),
            [USUAL, USUAL, Part { decided: None, ..USUAL }],
        )
    };
    assert_eq!((cut(D * 2).answer(), cut(D * 3).answer()), (Pass, breaks("all-or-none")));
}

#[test]
fn the_first_two_cycles_are_not_judged() {
    let split = [USUAL, USUAL, Part { decided: None, ..USUAL }];
    assert_eq!(instance(run(3, [USUAL; 3]), 3, tenths(20), split).answer(), Pass);
    assert_eq!(instance(run(3, [USUAL; 3]), 3, tenths(22), split).answer(), breaks("all-or-none"));
}
