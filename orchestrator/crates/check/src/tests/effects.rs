//! No pass whose faults never happened.

use pulse_history::{Counters, Expected};
use pulse_node::corruption::{Corruption, CorruptionFailure};
use serde_json::json;

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;
use crate::Effect;

fn count(offered: u64, dropped: u64) -> Counters {
    Counters { offered, dropped, ..Counters::default() }
}

/// A recorded run with one fault at 7 cycles.
fn with_fault(keys: &str, fault: &str, counters: Option<Counters>) -> TestRun {
    let mut run =
        TestRun::new(20, &format!("{keys}\nfaults: [{{at: 7 cycles, {fault}}}]")).recorded();
    run.record().faults[0].as_mut().unwrap().counters = counters;
    run
}

fn state(corrupt: Option<Corruption>, missed: Option<CorruptionFailure>) -> Entry {
    Entry::State { corrupt, state: serde_json::Value::Null, missed }
}

#[test]
fn a_fault_on_links_needs_its_counters() {
    let delayed = |delay_ns| Counters { delay_ns, least_delay_ns: D, ..count(5, 0) };
    let held = |overflowed| Counters { held: 4, overflowed, ..count(5, overflowed) };
    let throttled = |unthrottled| Counters { throttled: 4, unthrottled, ..count(5, 0) };
    for (fault, proof, without_effect) in [
        ("partition: [[0]]", count(5, 5), count(5, 4)),
        ("partition: [[0]]", count(1, 1), count(0, 0)),
        ("network: {loss: 50%}", count(5, 1), count(5, 0)),
        ("network: {duplicate: 50%}", Counters { duplicated: 1, ..count(5, 0) }, count(5, 0)),
        ("network: {reorder: 50%}", Counters { reordered: 1, ..count(5, 0) }, count(5, 0)),
        ("network: {flip: 50%}", Counters { flipped: 1, ..count(5, 0) }, count(5, 0)),
        ("network: {bandwidth: 1Mbit}", throttled(0), count(5, 0)),
        ("network: {bandwidth: 1Mbit}", throttled(0), throttled(1)),
        (
            "network: {loss: 20%, loss_burst: 4}",
            Counters { dropped_in_a_row: 1, ..count(5, 2) },
            count(5, 2),
        ),
        (
            "network: {tail: {share: 1%, delay: 1d}}",
            Counters { slowed: 1, ..count(5, 0) },
            count(5, 0),
        ),
        ("network: {hold: true}", held(0), count(5, 0)),
        ("network: {hold: true}", held(0), held(1)),
        ("network: {delay: 0.8d}", delayed(D), delayed(D - TICK)),
        ("network: {delay: 0.8d}", count(5, 4), count(5, 5)),
    ] {
        let verdict =
            |counters| with_fault("", &format!("for: 2 cycles, {fault}"), Some(counters)).verdict();
        assert_eq!((verdict(proof), verdict(without_effect)), (Pass, NO_EFFECT), "{fault}");
    }
}

#[test]
fn a_hold_or_a_tail_explains_a_slow_datagram_only_on_its_links_and_up_to_its_length() {
    for (setting, longest) in [("hold: true", CYCLE * 2), ("tail: {share: 1%, delay: 9d}", D * 9)] {
        let is_explained = |from: u8, took: Span| {
            let fault = format!("for: 2 cycles, network: {{links: {{from: 1, {setting}}}}}");
            let slow = Entry::Slow { from: NodeId(from), sent_ns: ZERO + tenths(70) };
            let run = with_fault("", &fault, None).line(0, tenths(70) + took, slow);
            run.judge().unconfirmed.is_empty()
        };
        let cases = [(1, longest + D), (1, longest + D + TICK), (2, longest)];
        assert_eq!(cases.map(|(from, took)| is_explained(from, took)), [true, false, false]);
    }
}

#[test]
fn on_netem_duplicates_and_reordering_need_the_tap() {
    let effect = |setting: &str, counters| {
        let fault = format!("for: 2 cycles, network: {{{setting}: 50%}}");
        let mut run = with_fault("", &fault, Some(counters));
        run.record().shaper = Shaper::Netem;
        run.judge().faults[0].effect
    };
    let watched = Counters { watched: 5, least_delay_ns: D, ..count(5, 0) };
    let seen = Counters { duplicated: 1, reordered: 1, ..watched };
    for setting in ["duplicate", "reorder"] {
        let effects = [seen, watched, count(5, 0)].map(|counters| effect(setting, counters));
        assert_eq!(effects, [Effect::Proven, Effect::Missing, Effect::Unverified], "{setting}");
    }
    let instant = Counters { least_delay_ns: Span::ZERO, ..watched };
    assert_eq!(effect("reorder", instant), Effect::Unverified);
}

#[test]
fn a_standing_network_needs_its_duplicates_reordering_and_flips() {
    let many = 20_000_000;
    let none = Expected::default();
    for (expected, seen) in [
        (Expected { duplicated: many, ..none }, Counters { duplicated: 1, ..count(99, 0) }),
        (Expected { reordered: many, ..none }, Counters { reordered: 1, ..count(99, 0) }),
        (Expected { flipped: many, ..none }, Counters { flipped: 1, ..count(99, 0) }),
    ] {
        let verdict = |counters| {
            let mut run = TestRun::new(10, "").watched();
            run.record().network = counters;
            run.watch().expected_ppm = expected;
            run.verdict()
        };
        assert_eq!([seen, count(99, 0)].map(verdict), [Pass, NO_EFFECT], "{expected:?}");
    }
}

#[test]
fn a_restart_needs_its_stop_line_and_the_memory_that_was_asked_for() {
    let verdict = |fault: &str, has_stopped: bool, corrupt: Option<Corruption>| {
        let mut run = with_fault("", &format!("for: 2 cycles, {fault}"), None);
        if has_stopped {
            run = run.line(1, tenths(70), Entry::Stop);
        }
        let run = run.silence(&[1], tenths(70)..tenths(90)).line(1, tenths(90), Entry::Start);
        run.line(1, tenths(90), state(corrupt, None)).verdict()
    };
    let corrupted = || Some(Corruption::Random { seed: 1 });
    for (fault, has_stopped, right, wrong) in [
        ("stop: 1", true, None, corrupted()),
        ("kill: 1, memory: clean", false, None, corrupted()),
        ("stop: 1, memory: corrupt", true, corrupted(), None),
    ] {
        let verdicts = [right, wrong].map(|memory| verdict(fault, has_stopped, memory));
        assert_eq!(verdicts, [Pass, NO_EFFECT], "{fault}");
    }
    assert_eq!(verdict("stop: 1", false, None), NO_EFFECT);
}

#[test]
fn the_nodes_own_delays_must_bear_out_the_shaper() {
    assert_edge(NO_EFFECT, |past| {
        let run = TestRun::new(10, "network: {delay: 6ms, jitter: 1ms}").recorded();
        run.measured(|_, _, _| Some(D / 2 - past))
    });
    assert_edge(NO_EFFECT, |past| {
        let claimed = Counters { delay_ns: D, least_delay_ns: D, ..count(2, 0) };
        with_fault("network: {delay: 0}", "for: 2 cycles, network: {delay: 5ms}", Some(claimed))
            .measured(|_, _, _| Some(D / 2 - past))
    });
}

#[test]
fn a_standing_network_needs_traffic_and_its_losses() {
    let verdict = |offered, dropped| {
        let mut run = TestRun::new(10, "network: {loss: 10%}").recorded();
        run.record.as_mut().unwrap().network = Counters {
            offered,
            dropped,
            expected_drops_ppm: offered * 100_000,
            ..Counters::default()
        };
        run.verdict()
    };
    assert_eq!([verdict(500, 40), verdict(500, 0), verdict(0, 0)], [Pass, NO_EFFECT, NO_EFFECT]);
}

#[test]
fn a_fault_on_nodes_must_show_in_their_logs() {
    let run = |fault| with_fault("", fault, None);
    let down = tenths(70)..tenths(90);
    assert_eq!(run("for: 2 cycles, pause: 1").silence(&[1], down.clone()).verdict(), Pass);
    assert_eq!(run("for: 2 cycles, pause: 1").verdict(), NO_EFFECT);
    assert_eq!(
        run("for: 2 cycles, kill: 1").silence(&[1], down).verdict(),
        NO_EFFECT,
        "it never started again"
    );

    let showing = |fault| run(fault).line(1, Span::ZERO, state(None, None));
    let corrupted = state(Some(Corruption::Random { seed: 1 }), None);
    assert_eq!(
        showing("corrupt: {nodes: 1}").line(1, tenths(70), corrupted.clone()).verdict(),
        Pass
    );
    assert_eq!(showing("corrupt: {nodes: 1}").verdict(), NO_EFFECT);
    assert_eq!(showing("clock: {nodes: 1, jump: 1d}").verdict(), NO_EFFECT);

    let starting =
        |line| TestRun::new(10, "corrupt: {nodes: 1}").line(1, Span::ZERO, line).verdict();
    assert_eq!((starting(corrupted), starting(state(None, None))), (Pass, NO_EFFECT));
}

#[test]
fn a_pause_must_hold_up_a_datagram_or_a_pulse() {
    let run = |delivered| with_fault("", "for: 2d, pause: 1", Some(count(delivered, 0)));
    assert_eq!((run(1).verdict(), run(0).verdict()), (Pass, NO_EFFECT));
    assert_eq!(run(0).line(1, tenths(70) + D * 2, Entry::Pulse(Fields::new())).verdict(), Pass);
}

#[test]
fn a_corruption_must_find_its_variables_and_change_some_memory() {
    let how = Some(Corruption::Antiphase { camp: Some(0) });
    let verdict = |first, second| {
        let run = TestRun::new(10, "corrupt: {nodes: [0, 1], mode: antiphase}");
        run.line(0, Span::ZERO, state(how.clone(), first))
            .line(1, Span::ZERO, state(how.clone(), second))
            .verdict()
    };
    let unchanged = || Some(CorruptionFailure::Unchanged);
    let lacks = Some(CorruptionFailure::Lacks("cycle_began".into()));
    assert_eq!(
        [verdict(None, unchanged()), verdict(unchanged(), unchanged()), verdict(None, lacks)],
        [Pass, NO_EFFECT, NO_EFFECT]
    );

    let effect = |state| {
        let run = with_fault(USERS_NODES, "corrupt: {nodes: 1, mode: antiphase}", None);
        let line = Entry::State { corrupt: how.clone(), state, missed: None };
        run.line(1, tenths(70), line).judge().faults[0].effect
    };
    assert_eq!(
        [json!({"last_pulse": 5}), json!({"round": 5})].map(effect),
        [Effect::Proven, Effect::Unverified]
    );
}

#[test]
fn an_adversary_must_be_heard() {
    for adversary in ["rusher", "{command: [./liar]}"] {
        let verdict = |is_heard| {
            let run = TestRun::new(10, &format!("adversaries: {{3: {adversary}}}"));
            run.measured(|from, _, _| (from != 3 || is_heard).then_some(D / 2)).verdict()
        };
        assert_eq!((verdict(true), verdict(false)), (Pass, NO_EFFECT), "{adversary}");
    }
}

#[test]
fn a_built_in_adversary_must_share_a_wire_format_with_the_nodes() {
    let verdict = |adversary: &str, can_read_them, delivered| {
        let mut run =
            TestRun::new(10, &format!("{USERS_NODES}\nadversaries: {{3: {adversary}}}")).watched();
        run.watch().from_adversaries.insert(NodeId(3), delivered);
        run = run.measured(|from, _, _| (can_read_them || from == 3).then_some(D / 2));
        run.lines.retain(|(node, ..)| *node == 3);
        run.verdict()
    };
    for adversary in ["flood", "garbage"] {
        let verdicts =
            [(true, 9), (false, 9), (true, 0)].map(|(can, sent)| verdict(adversary, can, sent));
        assert_eq!(verdicts, [Pass, NO_EFFECT, NO_EFFECT], "{adversary}");
    }
    assert_eq!([verdict("crash", true, 9), verdict("crash", false, 9)], [Pass, NO_EFFECT]);
    assert_eq!(verdict("silent", false, 0), Pass);
}

#[test]
fn a_whole_cycle_must_follow_a_crash_or_a_fault_that_is_never_lifted() {
    let last = |past: Span| (CYCLE * 9 - D * 9 + past).0;
    assert_edge(NO_EFFECT, |past| {
        TestRun::new(10, &format!("adversaries: {{3: {{name: crash, at: {}ns}}}}", last(past)))
    });
    assert_edge(Inconclusive(Cause::TooShort), |past| {
        let run = TestRun::new(10, &format!("faults: [{{at: {}ns, kill: 1}}]", last(past)));
        run.silence(&[1], tenths(90)..).recorded()
    });
}

#[test]
fn a_whole_node_proves_a_clock_fault_by_its_clock_line_whatever_else_it_logs() {
    let jump = Entry::Clock { jump_ns: D, drift_ppm: pulse_node::Ppm::ZERO };
    let effect = |lines: &[(Span, &Entry)]| {
        let run = with_fault(USERS_NODES, "clock: {nodes: 1, jump: 1d}", None);
        let run = lines.iter().fold(run, |run, &(at, entry)| run.line(1, at, entry.clone()));
        run.judge().faults[0].effect
    };
    assert_eq!(effect(&[(tenths(70), &jump)]), Effect::Proven);
    assert_eq!(effect(&[(Span::ZERO, &state(None, None))]), Effect::Unverified);
    assert_eq!(effect(&[(tenths(20), &jump)]), Effect::Missing);
}
