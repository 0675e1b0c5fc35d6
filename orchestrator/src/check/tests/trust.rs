//! No pass whose faults never happened, and no failure that the host caused.

use pulse_node::NodeSet;
use pulse_node::corruption::Corruption;
use pulse_node::log::TrafficMeter;

use super::Answer::{Fail, Inconclusive, Pass};
use super::Property::{Closure, Convergence, Liveness};
use super::*;
use crate::check::Assumption::{Delay, Loss};
use crate::history::{Counters, Incident, IncidentKind};

const NO_EFFECT: Answer = Inconclusive(Cause::NoEffect);

/// Node 0 is 5d late in the wave of one cycle.
fn slipped(cycles: i64, keys: &str, cycle: i64) -> Run {
    Run::new(cycles, keys).shift(&[0], CYCLE * cycle..CYCLE * (cycle + 1), D * 5)
}

fn slow(run: Run, sent: Span, took: Span) -> Run {
    run.line(0, sent + took, Entry::Slow { from: NodeId(1), sent_ns: ZERO + sent })
}

/// Each node reports, each cycle, one datagram from each peer with the delay that `heard` gives.
fn measured(mut run: Run, heard: impl Fn(u8, u8, i64) -> Option<Span>) -> Run {
    for (node, cycle) in (0..4)
        .flat_map(|node| (1..=run.end.0 / CYCLE.0).map(move |cycle| (node, cycle)))
        .collect::<Vec<_>>()
    {
        let mut traffic = TrafficMeter::new(4);
        traffic.count_sent(NodeSet::all(4));
        (0..4).for_each(|from| {
            heard(from, node, cycle)
                .into_iter()
                .for_each(|delay| traffic.count_received(NodeId(from), delay))
        });
        run = run.line(node, CYCLE * cycle, traffic.take_entry());
    }
    run
}

#[test]
fn a_breach_excuses_what_follows_it_and_nothing_before() {
    assert_eq!(slipped(20, "", 7).answer(), Fail(Closure, Kind::Skew));
    assert_eq!(slow(slipped(20, "", 7), tenths(74), D * 6).answer(), Pass);
    assert_eq!(slow(slipped(20, "", 7), tenths(80), D * 6).answer(), Fail(Closure, Kind::Skew));
    assert_eq!(
        slow(slipped(20, "", 14), tenths(74), D * 6).answer(),
        Fail(Closure, Kind::Skew),
        "the new deadline has passed"
    );
}

#[test]
fn a_late_breach_leaves_no_verdict_unless_every_bound_was_met_anyway() {
    assert_eq!(slow(slipped(10, "", 7), tenths(74), D * 6).answer(), Inconclusive(Cause::Stall));
    let unharmed = slow(Run::new(10, ""), tenths(74), D * 6).judge();
    assert_eq!((unharmed.verdict, unharmed.broken_assumptions.len()), (Verdict::Pass, 1));
}

#[test]
fn a_control_that_does_not_fail_has_no_verdict_if_the_host_upset_it() {
    let control = || Run::new(10, "expect: fail");
    assert_eq!(control().answer(), Pass);
    assert_eq!(slow(control(), tenths(34), D * 2).answer(), Inconclusive(Cause::UpsetControl));
    assert_eq!(
        slow(slipped(20, "expect: fail", 14), tenths(34), D * 2).answer(),
        Fail(Closure, Kind::Skew)
    );
}

#[test]
fn a_breach_in_the_last_cycle_leaves_the_verdict_to_what_came_before() {
    let run = |keys, from| slow(slipped(12, keys, 11), from, D * 6).answer();
    assert_eq!(run("", tenths(110) + TICK), Pass);
    assert_eq!(run("", tenths(110)), Inconclusive(Cause::Stall));
    assert_eq!(run("spec: {converge_within: 9.5 cycles}", tenths(114)), Inconclusive(Cause::Stall));
}

#[test]
fn a_breach_after_the_last_violation_does_not_restart_the_clock() {
    let judgement = slow(slow(slipped(20, "", 7), tenths(74), D * 6), tenths(184), D * 2).judge();
    assert_eq!(
        (judgement.verdict, judgement.periods.len(), judgement.broken_assumptions.len()),
        (Verdict::Pass, 2, 2)
    );
}

#[test]
fn a_stall_is_a_breach_once_it_takes_the_planned_delay_past_d() {
    let stalled = |length| {
        slipped(20, "network: {delay: 0.4d}", 7).line(
            2,
            tenths(74) + length,
            Entry::Stall { due_ns: ZERO + tenths(74) },
        )
    };
    assert_eq!(
        (stalled(D * 6 / 10).answer(), stalled(D * 6 / 10 + TICK).answer()),
        (Fail(Closure, Kind::Skew), Pass)
    );
}

#[test]
fn the_testbeds_own_stalls_speak_only_for_nodes_that_measure_nothing() {
    let mut run = slipped(20, "", 7).recorded();
    run.record.as_mut().unwrap().stalls.push(Interval::new(ZERO + tenths(74), ZERO + tenths(75)));
    assert_eq!(run.answer(), Pass);
    assert_eq!(measured(run, |_, _, _| Some(D / 2)).answer(), Fail(Closure, Kind::Skew));
}

#[test]
fn a_breach_by_design_or_an_adversarys_word_excuses_nothing() {
    let lost = Entry::Lost {
        from: NodeId(1),
        count: 1,
        after_ns: ZERO + tenths(73),
        before_ns: ZERO + tenths(74),
    };
    assert_eq!(slipped(20, "", 7).line(0, tenths(80), lost.clone()).answer(), Pass);
    for run in [
        slipped(20, "network: {loss: 5%}", 7).line(0, tenths(80), lost),
        slow(slipped(20, "network: {delay: 2d}", 7), tenths(74), D * 2),
        slow(slipped(20, "adversaries: {1: silent}", 7), tenths(74), D * 6),
    ] {
        assert_eq!(run.answer(), Fail(Closure, Kind::Skew));
    }
    assert_eq!(
        Run::new(10, "adversaries: {2-3: silent}").silence(ALL, ..).answer(),
        Fail(Convergence, Kind::Late)
    );
}

#[test]
fn a_datagram_that_comes_after_it_was_given_up_is_late_and_not_lost() {
    let losses = |sender, late: &[Span]| {
        let (after_ns, before_ns) = (ZERO + tenths(73), ZERO + tenths(74));
        let lost = Entry::Lost { from: NodeId(sender), count: 2, after_ns, before_ns };
        let run = Run::new(20, "").line(0, tenths(80), lost);
        let judgement = late.iter().fold(run, |run, &sent| slow(run, sent, CYCLE)).judge();
        let kinds: Vec<_> = judgement.broken_assumptions.iter().map(|it| it.kind).collect();
        (judgement.network.unplanned_loss, kinds)
    };
    assert_eq!(losses(1, &[tenths(73), tenths(74)]), (0, vec![Delay]));
    assert_eq!(losses(1, &[tenths(74)]), (1, vec![Loss, Delay]));
    assert_eq!(losses(1, &[tenths(73) - TICK, tenths(74) + TICK]).0, 2, "other datagrams");
    assert_eq!(losses(2, &[tenths(73), tenths(74)]).0, 2, "another sender");
}

#[test]
fn a_link_that_dies_for_good_is_a_breach() {
    let run = |dies| {
        measured(Run::new(14, "").silence(ALL, tenths(80)..), |from, to, cycle| {
            ((from, to) != (1, 2) || cycle < dies).then_some(D / 2)
        })
    };
    assert_eq!(
        (run(99).answer(), run(8).answer()),
        (Fail(Closure, Kind::Late), Inconclusive(Cause::Stall))
    );
}

#[test]
fn a_missing_gapped_or_truncated_log_gives_no_verdict() {
    let run = slipped(12, "", 7);
    let with = |change: &dyn Fn(&mut Option<NodeLog>)| {
        let mut history = run.history();
        change(&mut history.logs[2]);
        Answer::of(&crate::check::judge(&run.plan, &history))
    };
    let cut_at = |time| {
        move |log: &mut Option<NodeLog>| {
            log.iter_mut().for_each(|log| (log.stop, log.last) = (None, ZERO + time))
        }
    };
    assert_eq!(with(&|log| *log = None), Inconclusive(Cause::MissingLog));
    assert_eq!(
        with(&|log| log.as_mut().unwrap().gap = Some("a gap".into())),
        Inconclusive(Cause::LogGap)
    );
    assert_eq!(with(&cut_at(tenths(95))), Inconclusive(Cause::LogGap));
    assert_eq!(
        with(&cut_at(tenths(115))),
        Fail(Closure, Kind::Skew),
        "only the `stop` line is missing"
    );
}

#[test]
fn a_fault_on_links_needs_its_counters() {
    let count = |offered, dropped| Counters { offered, dropped, ..Counters::default() };
    let delayed = |delay_ns| Counters { delay_ns, least_delay_ns: D, ..count(5, 0) };
    for (fault, proof, sabotaged) in [
        ("partition: [[0]]", count(5, 5), count(5, 4)),
        ("partition: [[0]]", count(1, 1), count(0, 0)),
        ("network: {loss: 50%}", count(5, 1), count(5, 0)),
        ("network: {duplicate: 50%}", Counters { duplicated: 1, ..count(5, 0) }, count(5, 0)),
        ("network: {reorder: 50%}", Counters { reordered: 1, ..count(5, 0) }, count(5, 0)),
        ("network: {delay: 0.8d}", delayed(D), delayed(D - TICK)),
    ] {
        let answer = |counters| {
            let mut run =
                Run::new(20, &format!("faults: [{{at: 7 cycles, for: 2 cycles, {fault}}}]"))
                    .recorded();
            run.record.as_mut().unwrap().faults[0].as_mut().unwrap().counters = Some(counters);
            run.answer()
        };
        assert_eq!((answer(proof), answer(sabotaged)), (Pass, NO_EFFECT), "{fault}");
    }
}

#[test]
fn the_nodes_own_delays_must_bear_out_the_shaper() {
    assert_edge(NO_EFFECT, |past| {
        measured(Run::new(10, "network: {delay: 6ms, jitter: 1ms}").recorded(), |_, _, _| {
            Some(D / 2 - past)
        })
    });
    assert_edge(NO_EFFECT, |past| {
        let mut run = Run::new(
            20,
            "network: {delay: 0}\nfaults: [{at: 7 cycles, for: 2 cycles, network: {delay: 5ms}}]",
        )
        .recorded();
        let claimed =
            Counters { offered: 2, delay_ns: D, least_delay_ns: D, ..Counters::default() };
        run.record.as_mut().unwrap().faults[0].as_mut().unwrap().counters = Some(claimed);
        measured(run, |_, _, _| Some(D / 2 - past))
    });
}

#[test]
fn a_standing_network_needs_traffic_and_its_losses() {
    let answer = |offered, dropped| {
        let mut run = Run::new(10, "network: {loss: 10%}").recorded();
        run.record.as_mut().unwrap().network = Counters {
            offered,
            dropped,
            expected_drops_ppm: offered * 100_000,
            ..Counters::default()
        };
        run.answer()
    };
    assert_eq!([answer(500, 40), answer(500, 0), answer(0, 0)], [Pass, NO_EFFECT, NO_EFFECT]);
}

#[test]
fn a_fault_on_nodes_must_show_in_their_logs() {
    let run =
        |fault: &str| Run::new(20, &format!("faults: [{{at: 7 cycles, {fault}}}]")).recorded();
    let state = |corrupt| Entry::State { corrupt, state: serde_json::Value::Null };
    let (down, scrambled) = (tenths(70)..tenths(90), Some(Corruption::Random { seed: 1 }));
    assert_eq!(run("for: 2 cycles, pause: 1").silence(&[1], down.clone()).answer(), Pass);
    assert_eq!(run("for: 2 cycles, pause: 1").answer(), NO_EFFECT);
    assert_eq!(
        run("for: 2 cycles, kill: 1").silence(&[1], down).answer(),
        NO_EFFECT,
        "it never started again"
    );

    let showing = |fault| run(fault).line(1, Span::ZERO, state(None));
    assert_eq!(showing("corrupt: {nodes: 1}").line(1, tenths(70), state(scrambled)).answer(), Pass);
    assert_eq!(showing("corrupt: {nodes: 1}").answer(), NO_EFFECT);
    assert_eq!(showing("clock: {nodes: 1, jump: 1d}").answer(), NO_EFFECT);

    let starting =
        |how| Run::new(10, "corrupt: {nodes: 1}").line(1, Span::ZERO, state(how)).answer();
    assert_eq!((starting(scrambled), starting(None)), (Pass, NO_EFFECT));
}

#[test]
fn an_adversary_must_be_heard() {
    let run = |is_heard| {
        measured(Run::new(10, "adversaries: {3: rusher}"), move |from, _, _| {
            (from != 3 || is_heard).then_some(D / 2)
        })
    };
    assert_eq!((run(true).answer(), run(false).answer()), (Pass, NO_EFFECT));
}

#[test]
fn an_incident_fails_the_run_only_if_it_is_a_correct_nodes_own() {
    let answer = |kind, node| {
        let mut run = Run::new(10, "adversaries: {3: silent}").recorded();
        let incident = Incident {
            kind,
            at_ns: ZERO,
            nodes: NodeSet::only(NodeId(node)),
            detail: String::new(),
            stderr: Vec::new(),
        };
        run.record.as_mut().unwrap().incidents.push(incident);
        run.answer()
    };
    assert_eq!(answer(IncidentKind::Exit, 0), Fail(Liveness, Kind::Exit));
    assert_eq!(answer(IncidentKind::Hang, 0), Fail(Liveness, Kind::Hang));
    assert_eq!(answer(IncidentKind::Exit, 3), NO_EFFECT);
    assert_eq!(answer(IncidentKind::Testbed, 0), Inconclusive(Cause::Testbed));
}

#[test]
fn a_bound_met_or_missed_within_the_clock_error_gives_no_verdict() {
    let answer = |skew| {
        let run = Run::new(10, "").shift(&[2], tenths(70)..tenths(80), skew);
        run.recorded().apart(&[2], D / 4).answer()
    };
    let unsure = || Inconclusive(Cause::ClockError);
    assert_eq!(
        [D * 5 / 2, D * 5 / 2 + TICK, D * 7 / 2, D * 7 / 2 + TICK].map(answer),
        [Pass, unsure(), unsure(), Fail(Closure, Kind::Skew)]
    );
}
