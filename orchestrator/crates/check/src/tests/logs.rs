//! A node's word on when it stopped and when it pulsed.

use pulse_history::{Incident, IncidentKind, PulseArrival};

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;

fn cut_at(time: Span) -> impl Fn(&mut Option<NodeLog>) {
    move |log| {
        let log = log.as_mut().unwrap();
        log.pulses.retain(|&at| at <= ZERO + time);
        log.stop = None;
        log.stops = Vec::new();
        log.last = ZERO + time;
    }
}

fn stop_at(time: Span) -> impl Fn(&mut Option<NodeLog>) {
    move |log| {
        cut_at(time)(log);
        log.as_mut().unwrap().absorb(ZERO + time, &Entry::Stop, &TestRun::new(1, "").plan);
    }
}

#[test]
fn a_missing_gapped_or_truncated_log_gives_no_verdict() {
    for run in [slipped(12, "", 7), slipped(12, "", 7).watched()] {
        assert_eq!(run.verdict_with(2, |log| *log = None), Inconclusive(Cause::MissingLog));
        assert_eq!(
            run.verdict_with(2, |log| log.as_mut().unwrap().gap = Some("a gap".into())),
            Inconclusive(Cause::LogGap)
        );
        assert_eq!(run.verdict_with(2, cut_at(tenths(95))), Inconclusive(Cause::LogGap));
        assert_eq!(
            run.verdict_with(2, cut_at(tenths(115))),
            fails(CLOSURE, SKEW),
            "only the `stop` line is missing"
        );
    }
}

#[test]
fn a_log_that_the_testbed_read_to_its_end_is_judged_to_the_end() {
    let mut run = TestRun::new(12, USERS_NODES).watched();
    run.watch().without_stop.insert(NodeId(2));
    assert_eq!(run.verdict_with(2, cut_at(tenths(115))), Pass);
    assert_eq!(run.verdict_with(2, cut_at(tenths(105))), fails(CLOSURE, SKEW));
}

#[test]
fn a_stop_before_the_testbed_asked_fails_liveness() {
    let run = TestRun::new(12, USERS_NODES).watched();
    let verdicts = [CYCLE * 12, CYCLE * 12 - TICK].map(|at| run.verdict_with(0, stop_at(at)));
    assert_eq!(verdicts, [Pass, fails(LIVENESS, EXIT)]);
    let goes_on = run.line(0, tenths(86), Entry::Stop);
    assert_eq!(goes_on.verdict(), fails(LIVENESS, EXIT));
}

#[test]
fn an_early_stop_does_not_shorten_logs_made_elsewhere() {
    let run = TestRun::new(30, USERS_NODES).shift(&[2], tenths(90).., tenths(2));
    assert_eq!(run.verdict_with(0, stop_at(tenths(86))), fails(LIVENESS, EXIT));

    let run = TestRun::new(30, USERS_NODES);
    let earliest = CYCLE * 29 - D * 9;
    let verdicts = [earliest, earliest - TICK].map(|at| run.verdict_with(0, stop_at(at)));
    assert_eq!(verdicts, [Pass, fails(LIVENESS, EXIT)]);
    assert_edge(Inconclusive(Cause::TooShort), |past| TestRun {
        end: earliest - past,
        ..TestRun::new(30, "")
    });
}

#[test]
fn logs_that_share_no_time_are_on_different_clocks() {
    let verdict = TestRun::new(12, "").verdict_with(1, |log| {
        let log = log.insert(NodeLog::default());
        for (at, entry) in [(ZERO - CYCLE * 99, Entry::Start), (ZERO - CYCLE * 87, Entry::Stop)] {
            log.absorb(at, &entry, &TestRun::new(1, "").plan);
        }
    });
    assert_eq!(verdict, Inconclusive(Cause::WrongClock));
}

#[test]
fn another_harness_may_kill_with_a_signal_that_the_node_answers() {
    let run = |stop| {
        let run = TestRun::new(14, "faults: [{at: 7 cycles, for: 1 cycles, kill: 1}]");
        run.silence(&[1], tenths(70)..tenths(80)).line(1, stop, Entry::Stop).line(
            1,
            tenths(80),
            Entry::Start,
        )
    };
    assert_eq!(
        [run(tenths(70)).verdict(), run(tenths(60)).verdict()],
        [Pass, fails(LIVENESS, EXIT)]
    );
}

/// The lines of some of node 1's pulses arrive after `lag`.
fn lagging(pulses: &[i64], lag: Span) -> TestRun {
    let mut run = TestRun::new(12, USERS_NODES).watched();
    run.watch().arrivals.extend(pulses.iter().map(|&pulse| {
        let claimed_ns = ZERO + tenths(10 * pulse + 5);
        PulseArrival {
            node: NodeId(1),
            pulse: pulse as u64,
            claimed_ns,
            arrived_ns: claimed_ns + lag,
        }
    }));
    run
}

#[test]
fn lines_may_not_keep_arriving_later_than_the_skew_nor_one_much_later() {
    assert_edge(Inconclusive(Cause::LateLog), |past| lagging(&[7, 8, 9], D * 3 + past));
    assert_edge(Inconclusive(Cause::LateLog), |past| lagging(&[7, 8, 10], D * 18 + past));
}

#[test]
fn only_a_stall_on_its_way_explains_a_late_line() {
    let run = || lagging(&[7], tenths(4));
    assert_eq!(run().host_stall(tenths(75), tenths(4)).verdict(), Pass);
    assert_eq!(run().waited(1, tenths(75), tenths(4)).verdict(), Pass);
    assert_eq!(run().waited(2, tenths(75), tenths(4)).verdict(), Inconclusive(Cause::LateLog));
    assert_eq!(run().host_stall(tenths(70), tenths(4)).verdict(), Inconclusive(Cause::LateLog));
}

#[test]
fn a_busy_cpu_explains_only_a_short_lag() {
    assert_edge(Inconclusive(Cause::LateLog), |past| {
        let mut run = lagging(&[7, 8, 9], D * 18 + past);
        run.watch().busy.push(between(Span::ZERO, CYCLE * 12));
        run
    });
}

#[test]
fn a_pulse_from_the_future_is_on_the_wrong_clock() {
    assert_edge(Inconclusive(Cause::WrongClock), |past| lagging(&[7], -(D * 3 / 4 + past)));
    let artifact = lagging(&[7], -tenths(2)).shift(&[1], tenths(70)..tenths(80), tenths(2));
    assert_eq!(artifact.verdict(), Inconclusive(Cause::WrongClock));
}

#[test]
fn an_incident_fails_the_run_only_if_it_is_a_correct_nodes_own() {
    let verdict = |kind, node| {
        let mut run = TestRun::new(10, "adversaries: {3: silent}").recorded();
        let incident = Incident {
            kind,
            at_ns: ZERO,
            nodes: NodeSet::only(NodeId(node)),
            detail: String::new(),
            stderr: Vec::new(),
        };
        run.record.as_mut().unwrap().incidents.push(incident);
        run.verdict()
    };
    assert_eq!(verdict(IncidentKind::Exit, 0), fails(LIVENESS, EXIT));
    assert_eq!(verdict(IncidentKind::Hang, 0), fails(LIVENESS, HANG));
    assert_eq!(verdict(IncidentKind::Exit, 3), NO_EFFECT);
    assert_eq!(verdict(IncidentKind::Testbed, 0), Inconclusive(Cause::Testbed));
}

#[test]
fn a_bound_met_or_missed_within_the_clock_error_gives_no_verdict() {
    let verdict = |skew| {
        let run = TestRun::new(10, "").shift(&[2], tenths(70)..tenths(80), skew);
        run.recorded().apart(&[2], D / 4).verdict()
    };
    let unsure = || Inconclusive(Cause::ClockError);
    assert_eq!(
        [D * 5 / 2, D * 5 / 2 + TICK, D * 7 / 2, D * 7 / 2 + TICK].map(verdict),
        [Pass, unsure(), unsure(), fails(CLOSURE, SKEW)]
    );
}
