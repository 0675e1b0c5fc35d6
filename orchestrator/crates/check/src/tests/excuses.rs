//! No failure that the host caused, and no excuse on a node's word or wider than its cause.

use pulse_history::Drops;

use super::VerdictAndReason::{Inconclusive, Pass};
use super::*;
use crate::Assumption::{Delay, Loss};
use crate::Cure;

const SKEWED: VerdictAndReason = fails(CLOSURE, SKEW);
const UNCONFIRMED: VerdictAndReason = Inconclusive(Cause::Unconfirmed);

/// The host stalls for 6d, among programs of the user's.
fn stalled(cycles: i64, keys: &str, slip: i64, from: Span) -> TestRun {
    slipped(cycles, &format!("{USERS_NODES}\n{keys}"), slip).watched().host_stall(from, D * 6)
}

fn logs_slow(run: TestRun, sent: Span, took: Span) -> TestRun {
    run.line(0, sent + took, Entry::Slow { from: NodeId(1), sent_ns: ZERO + sent })
}

fn logs_stall(run: TestRun, node: u8, due: Span, length: Span) -> TestRun {
    run.line(node, due + length, Entry::Stall { due_ns: ZERO + due })
}

fn logs_loss(run: TestRun, from: u8, count: u32) -> TestRun {
    let after_ns = ZERO + tenths(73);
    let before_ns = ZERO + tenths(74);
    run.line(0, tenths(80), Entry::Lost { from: NodeId(from), count, after_ns, before_ns })
}

fn dropped(mut run: TestRun, links: &[(u8, u8)]) -> TestRun {
    for (&(from, to), index) in links.iter().zip(0..) {
        let sender = Some(NodeId(from));
        let at = tenths(70 + index);
        run.watch().drops.push(Drops {
            sender,
            receiver: NodeId(to),
            during: between(at, at),
            count: 1,
        });
    }
    run
}

#[test]
fn a_doubt_keeps_its_cure_apart_from_its_finding() {
    let doubt = stalled(10, "", 7, tenths(74)).judge().inconclusive.remove(0);
    assert_eq!(doubt.detail.cure, Some(Cure::RaiseD));
    assert!(doubt.detail.finding.ends_with("too late for a verdict"), "{doubt:?}");
}

#[test]
fn a_breach_excuses_what_follows_it_and_nothing_before() {
    assert_eq!(stalled(20, "", 7, tenths(74)).verdict(), Pass);
    assert_eq!(stalled(20, "", 7, tenths(80)).verdict(), SKEWED);
    assert_eq!(stalled(20, "", 14, tenths(74)).verdict(), SKEWED, "the new deadline has passed");
}

#[test]
fn a_late_breach_puts_the_verdict_off_unless_every_bound_was_met_anyway() {
    let put_off = stalled(10, "", 7, tenths(74)).judge();
    assert_eq!(
        (VerdictAndReason::of(&put_off), put_off.verdict_due),
        (Inconclusive(Cause::Stall), Some(ZERO + tenths(154) + D * 6))
    );
    let unharmed = stalled(10, "", 99, tenths(74)).judge();
    assert_eq!((unharmed.verdict, unharmed.broken_assumptions.len()), (Verdict::Pass, 1));
}

#[test]
fn a_control_that_does_not_fail_has_no_verdict_if_the_host_upset_it() {
    assert_eq!(TestRun::new(10, "expect: fail").verdict(), Pass);
    assert_eq!(
        stalled(10, "expect: fail", 99, tenths(34)).verdict(),
        Inconclusive(Cause::UpsetControl)
    );
    assert_eq!(stalled(20, "expect: fail", 14, tenths(34)).verdict(), SKEWED);
}

#[test]
fn a_breach_in_the_last_cycle_leaves_the_verdict_to_what_came_before() {
    let run = |keys, from| stalled(12, keys, 11, from).verdict();
    assert_eq!(run("", tenths(110) + TICK), Pass);
    assert_eq!(run("", tenths(110)), Inconclusive(Cause::Stall));
    assert_eq!(run("spec: {converge_within: 9.5 cycles}", tenths(114)), Inconclusive(Cause::Stall));
}

#[test]
fn a_breach_after_the_last_violation_does_not_restart_the_clock() {
    let judgement = stalled(20, "", 7, tenths(74)).host_stall(tenths(184), D * 2).judge();
    assert_eq!(
        (judgement.verdict, judgement.periods.len(), judgement.broken_assumptions.len()),
        (Verdict::Pass, 2, 2)
    );
}

#[test]
fn a_stall_is_a_breach_once_it_takes_the_planned_delay_past_d() {
    assert_edge(SKEWED, |short| {
        let run = TestRun::new(20, &format!("{USERS_NODES}\nnetwork: {{delay: 0.4d}}")).watched();
        let run = run.shift(&[0], tenths(70)..tenths(80), D * 3 + D / 2);
        run.waited(0, tenths(74), D * 6 / 10 + TICK - short)
    });
}

#[test]
fn against_a_tight_spec_a_briefer_stall_excuses_as_much_as_its_length() {
    let run = |skew, waited| {
        let run = TestRun::new(20, &format!("{USERS_NODES}\nspec: {{skew: 4ms}}")).watched();
        run.shift(&[0], tenths(70)..tenths(80), skew).waited(0, tenths(74), waited)
    };
    assert_edge(SKEWED, |past| run(D * 7 / 10 + past, D * 3 / 10));
    assert_edge(SKEWED, |short| run(D / 2, D / 10 + TICK - short));
}

#[test]
fn a_stall_that_built_in_nodes_do_not_report_did_them_no_harm() {
    let run = || slipped(20, "", 7).watched().measured(|_, _, _| Some(D / 2));
    assert_eq!(run().host_stall(tenths(74), D * 6).verdict(), SKEWED);
    assert_eq!(logs_slow(run(), tenths(74), D * 6).host_stall(tenths(74), D * 6).verdict(), Pass);
    assert_eq!(logs_slow(run(), tenths(74), D * 6).verdict(), UNCONFIRMED);
}

#[test]
fn a_busy_cpu_speaks_only_for_nodes_whose_own_waits_are_unknown() {
    let judge = |counted| {
        let mut run = slipped(20, USERS_NODES, 7).watched();
        run.watch().counted = counted;
        run.watch().busy = vec![between(tenths(74), tenths(75))];
        run.judge()
    };
    assert_eq!(VerdictAndReason::of(&judge(NodeSet::all(4))), SKEWED);
    let excused = judge(NodeSet::EMPTY);
    assert!(excused.left_unverified().concat().contains("missed after a breach"), "{excused:?}");
}

#[test]
fn a_nodes_word_alone_never_makes_a_pass() {
    let reports: [fn(TestRun) -> TestRun; 3] = [
        |run| logs_slow(run, tenths(74), D * 6),
        |run| logs_stall(run, 0, tenths(74), D * 6),
        |run| logs_loss(run, 1, 1),
    ];
    for report in reports {
        let run = || slipped(20, USERS_NODES, 7);
        assert_eq!([report(run()).verdict(), report(run().recorded()).verdict()], [UNCONFIRMED; 2]);
        let watched = report(run().watched()).judge();
        assert_eq!(
            (
                VerdictAndReason::of(&watched),
                watched.broken_assumptions.len(),
                watched.unconfirmed.len()
            ),
            (SKEWED, 0, 1),
            "the report does not blame the host"
        );
    }
}

#[test]
fn a_report_is_confirmed_if_the_rest_of_it_would_have_kept_within_d() {
    assert_edge(SKEWED, |past| {
        let run = logs_slow(slipped(20, USERS_NODES, 7).watched(), tenths(74), D * 2 + past);
        run.waited(1, tenths(74), D / 2).waited(0, tenths(74) + D, D / 2)
    });
}

#[test]
fn a_report_from_before_any_node_ran_excuses_nothing() {
    let backdated = Entry::Slow { from: NodeId(2), sent_ns: RealTime(0) };
    let run = || slipped(20, USERS_NODES, 7).line(0, tenths(110), backdated.clone());
    assert_eq!(
        [run().verdict(), run().watched().host_stall(tenths(100), D * 2).verdict()],
        [SKEWED; 2]
    );
}

#[test]
fn a_loss_counts_by_the_shapers_and_the_kernels_drops() {
    let run = || slipped(20, USERS_NODES, 7).watched();
    assert_eq!(dropped(run(), &[(1, 0)]).verdict(), Pass);

    let overflowed = |mut run: TestRun| {
        run.watch().overflows.insert(NodeId(0), 5);
        logs_loss(run, 1, 5).verdict()
    };
    assert_eq!([overflowed(run().waited(0, tenths(73), D / 2)), overflowed(run())], [Pass, SKEWED]);

    let after_ns = ZERO;
    let before_ns = ZERO + tenths(190);
    let vague = Entry::Lost { from: NodeId(1), count: 1, after_ns, before_ns };
    let stretched =
        dropped(slipped(20, USERS_NODES, 15).watched(), &[(1, 0)]).line(0, tenths(190), vague);
    assert_eq!(stretched.verdict(), SKEWED, "the drop has a time of its own");

    let mut untimed = slipped(20, USERS_NODES, 7).recorded();
    untimed.record().network.unplanned_drops = 1;
    assert_eq!(untimed.verdict(), UNCONFIRMED);
    assert_eq!(logs_loss(untimed, 1, 1).verdict(), Pass);
}

#[test]
fn trouble_at_one_node_excuses_no_other() {
    let run = |keys: &str| slipped(20, &format!("{USERS_NODES}\n{keys}"), 7).watched();
    assert_eq!(run("").waited(0, tenths(70), D * 2).verdict(), Pass);
    assert_eq!(run("").waited(1, tenths(70), D * 2).verdict(), SKEWED);
    assert_eq!(logs_stall(slipped(20, USERS_NODES, 7), 1, tenths(30), D * 2).verdict(), SKEWED);
    assert_eq!(run("").waited(1, tenths(70), D * 2).waited(2, tenths(60), D * 2).verdict(), Pass);
    assert_eq!(run("adversaries: {3: silent}").waited(1, tenths(70), D * 2).verdict(), Pass);

    assert_eq!(dropped(run(""), &[(2, 1), (2, 3), (0, 2)]).verdict(), SKEWED, "all touch node 2");
    assert_eq!(dropped(run(""), &[(2, 1), (0, 3)]).verdict(), Pass);
}

#[test]
fn stalls_at_one_node_do_not_hide_that_nobody_is_in_step() {
    let apart = (1..4).fold(TestRun::new(30, USERS_NODES), |run, node| {
        run.shift(&[node], .., tenths(node as i64))
    });
    let every_five = (0..6).map(|index| CYCLE * (1 + 5 * index));
    let reported = every_five.clone().fold(apart, |run, due| logs_stall(run, 0, due, D * 2));
    assert_eq!(reported.verdict(), fails(CONVERGENCE, SKEW));
    let seen = every_five.fold(reported.watched(), |run, due| run.waited(0, due, D * 2));
    assert_eq!(seen.verdict(), fails(CONVERGENCE, SKEW));
}

#[test]
fn a_stalled_node_must_rejoin_and_be_seen_to() {
    let lost = || TestRun::new(20, USERS_NODES).watched().shift(&[0], tenths(70).., tenths(3));
    assert_eq!(lost().waited(0, tenths(74), D * 2).verdict(), fails(REJOIN, SKEW));
    let always = (7..20).fold(lost(), |run, cycle| run.waited(0, tenths(10 * cycle + 4), D * 2));
    assert_eq!(always.verdict(), SKEWED, "the same miss follows each stall");
}

#[test]
fn a_planned_rejoin_that_a_stall_cuts_short_is_no_pass() {
    let run = |back_in_step| {
        let keys =
            format!("{USERS_NODES}\nfaults: [{{at: 7 cycles, clock: {{nodes: 1, jump: -3d}}}}]");
        TestRun::new(20, &keys).watched().shift(&[1], tenths(70)..back_in_step, tenths(3))
    };
    assert_eq!(run(tenths(120)).verdict(), fails(REJOIN, SKEW));
    let cut_short = run(tenths(120)).host_stall(tenths(80), D * 2);
    assert_eq!(cut_short.verdict(), Inconclusive(Cause::UnjudgedRejoin));
    let met_anyway = run(tenths(80)).shift(&[2], tenths(110)..tenths(120), D * 5);
    assert_eq!(met_anyway.host_stall(tenths(80), D * 2).verdict(), Pass);
    let anew = |waited| run(tenths(100)).waited(1, tenths(86), waited).verdict();
    assert_eq!([anew(tenths(3)), anew(D * 2)], [Pass, Inconclusive(Cause::WeakExcuse)]);
}

#[test]
fn a_breach_by_design_or_an_adversarys_word_excuses_nothing() {
    for run in [
        logs_loss(slipped(20, "network: {loss: 5%}", 7), 1, 1),
        logs_slow(slipped(20, "network: {delay: 2d}", 7), tenths(74), D * 2),
        logs_slow(slipped(20, "adversaries: {1: silent}", 7), tenths(74), D * 6),
        dropped(slipped(20, "adversaries: {1: silent}", 7).watched(), &[(1, 0)]),
    ] {
        assert_eq!(run.verdict(), SKEWED);
    }
    assert_eq!(
        TestRun::new(10, "adversaries: {2-3: silent}").silence(ALL, ..).verdict(),
        fails(CONVERGENCE, LATE)
    );
}

#[test]
fn a_datagram_that_comes_after_it_was_given_up_is_late_and_not_lost() {
    let losses = |sender, late: &[Span]| {
        let mut run = TestRun::new(20, "").recorded().host_stall(tenths(70), CYCLE * 2);
        run.record().network.unplanned_drops = 2;
        run = logs_loss(run.measured(|_, _, _| Some(D / 2)), sender, 2);
        let judgement = late.iter().fold(run, |run, &sent| logs_slow(run, sent, CYCLE)).judge();
        let kinds: Vec<_> = judgement.broken_assumptions.iter().map(|broken| broken.kind).collect();
        (judgement.network.unplanned_loss, kinds)
    };
    assert_eq!(losses(1, &[tenths(73), tenths(74)]), (0, vec![Delay]));
    assert_eq!(losses(1, &[tenths(74)]), (1, vec![Loss, Delay]));
    assert_eq!(losses(1, &[tenths(73) - TICK, tenths(74) + TICK]).0, 2, "other datagrams");
    assert_eq!(losses(2, &[tenths(73), tenths(74)]).0, 2, "another sender");
}

#[test]
fn a_link_that_dies_for_good_is_noticed_by_its_ends() {
    let run = |keys, dies| {
        let run = TestRun::new(14, keys).watched().silence(&[2], tenths(80)..);
        run.measured(|from, to, cycle| ((from, to) != (1, 2) || cycle < dies).then_some(D / 2))
    };
    assert_eq!([run("", 99).verdict(), run("", 8).verdict()], [SKEWED, UNCONFIRMED]);
    assert_eq!(
        run(USERS_NODES, 8).verdict(),
        SKEWED,
        "the shaper dropped nothing, so node 2 is deaf"
    );
}

#[test]
fn a_stall_within_d_is_a_breach_only_with_the_delay_that_it_adds_to() {
    let reported = |length: Span| {
        let run = TestRun::new(10, &format!("{USERS_NODES}\nnetwork: {{delay: 4ms}}")).watched();
        run.host_stall(tenths(72), length)
            .judge()
            .broken_assumptions
            .pop()
            .map(|broken| broken.detail)
    };
    assert_eq!(reported(Span::from_millis(6)), None);
    assert_eq!(
        reported(Span::from_millis(7)).unwrap(),
        "the host stalled for 7 ms, which with the links' delay of up to 4 ms is more than d = 10 ms"
    );
}
