//! Periods and rejoins.

use pulse_history::Counters;

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;
use crate::Ms;

/// Node 1 is down from cycle 7 to `back`, and stays silent until `silent_until`.
fn restarted(keys: &str, back: Span, silent_until: Span) -> TestRun {
    let yaml =
        format!("{keys}\nfaults: [{{at: 7 cycles, for: {}ns, kill: 1}}]", (back - CYCLE * 7).0);
    TestRun::new(20, &yaml)
        .silence(&[1], tenths(70)..silent_until)
        .line(1, back, Entry::Start)
        .recorded()
}

fn with_traffic(mut run: TestRun) -> TestRun {
    for applied in run.record.as_mut().unwrap().faults.iter_mut().flatten() {
        applied.counters =
            Some(Counters { offered: 9, dropped: 9, duplicated: 1, ..Counters::default() });
    }
    run
}

fn period_starts(run: &TestRun) -> Vec<Span> {
    run.judge().periods.iter().map(|period| period.from_ms.0).collect()
}

#[test]
fn a_recovered_node_has_2_cycles_and_9d_to_rejoin() {
    let back = tenths(105) - CYCLE * 2 - D * 9;
    assert_edge(fails(REJOIN, LATE), |past| restarted("", back - past, tenths(100)));
    let judgement = restarted("", back, tenths(100)).judge();
    assert_eq!(
        (judgement.periods.len(), judgement.rejoins[0].in_step_after_ms),
        (1, Some(Ms(CYCLE * 2 + D * 9)))
    );
}

#[test]
fn a_recovering_node_may_pulse_out_of_step_but_not_stay_so() {
    assert_eq!(
        restarted("", tenths(80), tenths(80))
            .shift(&[1], tenths(80)..tenths(90), tenths(3))
            .verdict(),
        Pass
    );
    assert_eq!(
        restarted("", tenths(80), tenths(80)).shift(&[1], tenths(80).., tenths(3)).verdict(),
        fails(REJOIN, SKEW)
    );
}

#[test]
fn the_others_must_hold_step_while_one_is_down() {
    assert_edge(fails(CLOSURE, SKEW), |past| {
        restarted("", tenths(90), tenths(90)).shift(&[2], tenths(80)..tenths(90), D * 3 + past)
    });
}

#[test]
fn with_an_adversary_one_more_node_down_restarts_the_clock() {
    let run = |silent_until| {
        restarted("adversaries: {3: silent}", tenths(90), tenths(90))
            .silence(ALL, tenths(70)..silent_until)
    };
    assert_eq!(period_starts(&run(tenths(140))), [Span::ZERO, tenths(90)]);
    assert_eq!(
        (run(tenths(140)).verdict(), run(tenths(150)).verdict()),
        (Pass, fails(CONVERGENCE, LATE))
    );
}

#[test]
fn a_node_counts_as_disturbed_until_its_time_to_rejoin_is_up() {
    let run = |at| {
        TestRun::new(20, &format!("faults: [{{at: 7 cycles, corrupt: {{nodes: 0}}}}, {{at: {at}, corrupt: {{nodes: 1}}}}]")).recorded()
    };
    assert_eq!(period_starts(&run("9090ms")), [Span::ZERO]);
    assert_eq!(period_starts(&run("9089ms")), [Span::ZERO, Span::from_millis(9089)]);
}

#[test]
fn what_restarts_the_clock() {
    for (fault, restarts) in [
        ("partition: [[0], [1, 2, 3]]", false),
        ("partition: [[0]], one_way: true", false),
        ("partition: [[0, 1], [2, 3]]", true),
        ("pause: [0, 1]", true),
        ("network: {delay: 0.9d, jitter: 0.1d}", false),
        ("network: {duplicate: 50%}", false),
        ("network: {links: {from: 0, to: 1, loss: 1%}}", false),
        ("network: {links: [{from: 0, loss: 1%}, {to: 0, delay: 5d}]}", false),
        ("network: {links: [{from: 0, to: 1, loss: 1%}, {from: 2, to: 3, loss: 1%}]}", true),
    ] {
        let run = with_traffic(
            TestRun::new(20, &format!("faults: [{{at: 7 cycles, for: 2 cycles, {fault}}}]"))
                .recorded(),
        );
        assert_eq!(period_starts(&run)[1..], [tenths(90)][..usize::from(restarts)], "{fault}");
    }
}

#[test]
fn a_delay_past_d_lasts_until_its_last_datagram_is_within_d_of_arriving() {
    let faults = "faults: [{at: 7 cycles, for: 2 cycles, network: {delay: 0.9d, jitter: 0.2d}}";
    let starts = |more| {
        period_starts(&with_traffic(TestRun::new(20, &format!("{faults}{more}]")).recorded()))
    };
    assert_eq!(starts(""), [Span::ZERO, tenths(90) + D / 10]);
    let covered = ", {at: 7 cycles, for: 2 cycles, network: {delay: 0.5d}}";
    assert_eq!(starts(covered), [Span::ZERO], "no link ever had that delay");
}

#[test]
fn closure_holds_up_to_a_system_wide_fault() {
    let run = || {
        with_traffic(
            TestRun::new(20, "faults: [{at: 8 cycles, for: 2 cycles, partition: [[0, 1]]}]")
                .recorded(),
        )
    };
    assert_eq!(run().shift(&[0], tenths(80)..tenths(120), tenths(2)).verdict(), Pass);
    assert_eq!(
        run().shift(&[0], tenths(70)..tenths(120), tenths(2)).verdict(),
        fails(CLOSURE, SKEW)
    );
}

#[test]
fn a_pulse_at_the_instant_of_a_fault_is_the_faults() {
    for (nodes, kind) in [("all", EARLY), ("0", SKEW)] {
        let run = || {
            TestRun::new(20, &format!("faults: [{{at: 8 cycles, corrupt: {{nodes: {nodes}}}}}]"))
                .recorded()
        };
        assert_edge(fails(CLOSURE, kind), |past| {
            run().line(0, tenths(80) - past, Entry::Pulse(Fields::new()))
        });
    }
}

#[test]
fn a_run_must_outlast_its_last_fault() {
    assert_eq!(
        with_traffic(TestRun::new(12, "faults: [{at: 9 cycles, partition: [[0, 1]]}]").recorded())
            .verdict(),
        Inconclusive(Cause::TooShort)
    );
    assert_eq!(
        TestRun { end: tenths(100), ..restarted("", tenths(90), tenths(90)) }.verdict(),
        Inconclusive(Cause::TooShort)
    );
    let mut never_lifted =
        TestRun::new(12, "faults: [{at: 7 cycles, for: 6 cycles, kill: 1}]").recorded();
    never_lifted.record().faults[0].as_mut().unwrap().ending = None;
    assert_eq!(never_lifted.silence(&[1], tenths(70)..).verdict(), Inconclusive(Cause::TooShort));
    assert_eq!(
        TestRun::new(12, "faults: [{at: 7 cycles, kill: 1}]")
            .silence(&[1], tenths(70)..)
            .recorded()
            .verdict(),
        Pass
    );
}
