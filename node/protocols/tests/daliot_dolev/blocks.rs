//! The blocks of the paper's figure, and the repairs.

use pulse_node::{Protocol, Span, Variable};
use pulse_protocols::daliot_dolev::Message::{Go, Propose, Ready, Reset, Support, Vouch};
use pulse_protocols::daliot_dolev::{self, Countdown, Separation, Spacing, Variant};

use crate::test_node::{CYCLE, D, GENERAL, TestNode, set};

fn reading(reset: daliot_dolev::Reset) -> TestNode {
    TestNode::with(Variant { reset, ..Variant::default() })
}

fn finds_credible(node: &mut TestNode) -> bool {
    node.hear(&[3], Support(set(&[1, 2, 3]))).sent(Vouch(GENERAL))
}

#[test]
fn a_proposes_once_a_cycle() {
    let mut node = TestNode::new();
    for _ in 0..3 {
        assert!(!node.wait(CYCLE - Span::TICK).sent(Propose));
        assert!(node.wait(Span::TICK).sent(Propose));
    }
}

#[test]
fn b_ignores_a_propose_for_2d_after_its_senders_reset() {
    for (gap, counted) in [(D * 2, false), (D * 2 + Span::TICK, true)] {
        let mut node = TestNode::new();
        node.hear(&[1], Reset).wait(gap).hear(&[0, 1, 2], Propose);
        assert_eq!(node.sent(Support(set(&[0, 1, 2]))), counted);
    }
}

#[test]
fn c1_needs_a_quorum_that_includes_the_node_itself() {
    let mut node = TestNode::new();
    assert!(!node.hear(&[1, 2, 3], Propose).sent(Support(set(&[1, 2, 3]))));
    assert!(node.hear(&[0], Propose).sent(Support(set(&[0, 1, 2, 3]))));
    assert!(!TestNode::new().hear(&[0, 1, 1], Propose).sent(Support(set(&[0, 1]))));
}

#[test]
fn c2_supports_again_only_after_cycle_less_8d() {
    let mut node = TestNode::new();
    let support = Support(set(&[0, 1, 2]));
    assert!(node.hear(&[0, 1, 2], Propose).sent(support));
    assert!(!node.wait(CYCLE - D * 8).hear(&[1], Propose).sent(support));
    assert!(node.wait(Span::TICK).sent(support));
}

#[test]
fn d2_invokes_once_in_cycle_less_11d() {
    let mut node = TestNode::new();
    assert!(finds_credible(node.hear(&[1, 2], Propose)));
    assert!(!finds_credible(node.wait(CYCLE - D * 11)));
    assert!(finds_credible(node.wait(Span::TICK)));
}

#[test]
fn d2_counts_a_decision_from_its_opening() {
    let mut node = TestNode::new();
    node.agree(3).hear(&[1, 2], Propose);
    assert!(!finds_credible(node.wait(CYCLE - D * 12)));
    assert!(finds_credible(node.wait(Span::TICK)));
}

#[test]
fn d2_repaired_counts_a_decision_from_its_recording_time() {
    let mut node = TestNode::with(Variant { spacing: Spacing::Recorded, ..Variant::default() });
    node.agree(3).hear(&[1, 2], Propose);
    assert!(!finds_credible(node.wait(CYCLE - D * 14)));
    assert!(finds_credible(node.wait(Span::TICK)));
}

#[test]
fn d3_waits_d_for_enough_of_the_named_proposers() {
    for (gap, invoked) in [(D, true), (D + Span::TICK, false)] {
        let mut node = TestNode::new();
        assert!(!finds_credible(node.hear(&[0, 1], Propose)), "node 0 is not named");
        assert_eq!(node.wait(gap).hear(&[2], Propose).sent(Vouch(GENERAL)), invoked);
    }
}

#[test]
fn e_pulses_resets_and_counts_the_cycle_from_the_recording_time() {
    let mut node = TestNode::new();
    assert_eq!(node.wait(D * 5).agree(3).pulses(), 1);
    assert!(node.sent(Reset));
    assert!(!node.wait(CYCLE - D * 3 - Span::TICK).sent(Propose));
    assert!(node.wait(Span::TICK).sent(Propose));
}

#[test]
fn e2_ignores_a_decision_with_an_older_recording_time() {
    for (older_by, taken) in [(Span::ZERO, true), (Span::TICK, false)] {
        let mut node = TestNode::new();
        assert!(node.hear(&[1, 2], Ready(GENERAL)).wait(older_by).agree(1).sent(Reset));
        node.decisions();
        assert_eq!(node.hear(&[1, 2, 3], Go(GENERAL)).decisions().len(), 1);
        assert_eq!(node.sent(Reset), taken);
    }
}

#[test]
fn e4_keeps_pulses_delta_and_6d_apart() {
    for (gap, pulses) in [(D * 37, 1), (D * 37 + Span::TICK, 2)] {
        assert_eq!(TestNode::new().agree(1).wait(gap - D).agree(2).pulses(), pulses);
    }
}

#[test]
fn e4_as_printed_skips_the_wave_after_a_late_decision_and_the_repair_does_not() {
    for (separation, pulses) in [(Separation::Printed, 1), (Separation::Recorded, 2)] {
        let mut node = TestNode::with(Variant { separation, ..Variant::default() });
        node.hear(&[1, 2], Vouch(GENERAL)).hear(&[1, 2], Ready(GENERAL));
        node.wait(D * 10).hear(&[1, 2, 3], Go(GENERAL));
        assert_eq!(node.wait(CYCLE - D * 12).agree(1).pulses(), pulses);
    }
}

#[test]
fn e6_capped_counts_from_d_after_the_pulse_but_takes_off_no_more_than_2d() {
    for (recorded, counted_from) in [(0, 0), (1, 1), (2, 1), (3, 1), (4, 2), (9, 7)] {
        let mut node =
            TestNode::with(Variant { countdown: Countdown::Capped, ..Variant::default() });
        // Times are in d after the pulse. An agreement ends 3d after its recording time.
        node.agree(1).wait(D * (recorded + 2)).agree(2);
        assert!(!node.wait(CYCLE + D * (counted_from - recorded - 3) - Span::TICK).sent(Propose));
        assert!(node.wait(Span::TICK).sent(Propose));
    }
}

#[test]
fn e7_keeps_the_node_itself_as_a_backer_only_with_the_repair() {
    for (reset, credible) in
        [(daliot_dolev::Reset::Backed, true), (daliot_dolev::Reset::Add, false)]
    {
        let mut node = reading(reset);
        node.hear(&[0, 1], Propose).agree(1).hear(&[3], Support(set(&[0, 1, 3])));
        assert_eq!(node.sent(Vouch(GENERAL)), credible);
    }
}

#[test]
fn f_and_g2_let_a_reset_proposer_back_a_support_for_2d() {
    for (gap, credible) in [(D * 2, true), (D * 2 + Span::TICK, false)] {
        let mut node = TestNode::new();
        node.hear(&[1, 2], Propose).hear(&[1, 2], Reset).wait(D).hear(&[1, 2], Reset);
        assert_eq!(finds_credible(node.wait(gap - D)), credible);
    }
}

#[test]
fn f2_as_add_lets_a_bare_reset_back_a_support_and_the_repair_does_not() {
    for (reset, credible) in
        [(daliot_dolev::Reset::Add, true), (daliot_dolev::Reset::Backed, false)]
    {
        assert_eq!(finds_credible(reading(reset).hear(&[1, 2], Reset)), credible);
    }
}

#[test]
fn f2_as_move_keeps_an_overtaken_propose_and_the_repair_counts_it_for_2d() {
    for (reset, gap, credible) in [
        (daliot_dolev::Reset::Move, D * 20, true),
        (daliot_dolev::Reset::Backed, D, true),
        (daliot_dolev::Reset::Backed, D * 3, false),
    ] {
        assert_eq!(
            finds_credible(reading(reset).hear(&[1, 2], Reset).hear(&[1, 2], Propose).wait(gap)),
            credible
        );
    }
}

#[test]
fn g3_proposes_for_a_countdown_up_to_a_cycle_overdue_where_the_paper_only_resets() {
    for (age, proposes) in
        [(CYCLE * 2, true), (CYCLE * 2 + Span::TICK, false), (-Span::TICK, false)]
    {
        let mut node = TestNode::new();
        let began = node.now - age;
        node.protocol.visit_state(&mut |_, variable| {
            if let Variable::Time(cycle_began) = variable {
                *cycle_began = began;
            }
        });
        node.tick();
        assert_eq!(node.sent(Propose), proposes);
        assert!(
            !node.wait(CYCLE - Span::TICK).sent(Propose) && node.wait(Span::TICK).sent(Propose)
        );
    }
}

#[test]
fn g5_forgets_a_propose_after_cycle_and_2d() {
    for (gap, credible) in [(CYCLE + D * 2, true), (CYCLE + D * 2 + Span::TICK, false)] {
        assert_eq!(finds_credible(TestNode::new().hear(&[1, 2], Propose).wait(gap)), credible);
    }
}
