//! The steps of the agreement, as docs/internals/agreement.md numbers them.

use pulse_node::{NodeId, Span};
use pulse_protocols::daliot_dolev::Message::{Claim, Echo, Go, Ready, Vouch};

use crate::test_node::{D, GENERAL as G, TestNode};

fn opened() -> TestNode {
    let mut node = TestNode::new();
    node.hear(&[1, 2], Ready(G));
    node
}

#[test]
fn step_2_needs_a_quorum_of_vouches_within_2d() {
    for (gap, ready) in [(D * 2, true), (D * 2 + Span::TICK, false)] {
        let mut node = TestNode::new();
        assert!(!node.hear(&[1, 2], Vouch(G)).sent(Ready(G)));
        assert_eq!(node.wait(gap).hear(&[3], Vouch(G)).sent(Ready(G)), ready);
    }
}

#[test]
fn step_2_sends_ready_once_in_4d() {
    let mut node = TestNode::new();
    assert!(node.hear(&[1, 2, 3], Vouch(G)).sent(Ready(G)));
    assert!(!node.wait(D * 4).hear(&[1, 2, 3], Vouch(G)).sent(Ready(G)));
    assert!(node.wait(Span::TICK).sent(Ready(G)));
}

#[test]
fn step_3_opens_on_enough_ready_within_4d_and_never_amplifies_it() {
    for (gap, open) in [(D * 4, true), (D * 4 + Span::TICK, false)] {
        let mut node = TestNode::new();
        node.hear(&[1], Ready(G)).wait(gap).hear(&[2], Ready(G)).hear(&[1, 2], Go(G));
        assert_eq!(node.sent(Go(G)), open);
        assert!(!node.sent(Ready(G)));
    }
}

#[test]
fn step_3_closes_after_6f_plus_16_d() {
    for (gap, open) in [(D * 22, true), (D * 22 + Span::TICK, false)] {
        assert_eq!(opened().wait(gap).hear(&[1, 2], Go(G)).sent(Go(G)), open);
    }
}

#[test]
fn step_4_goes_once_on_a_quorum_of_ready_or_on_relay() {
    assert!(!opened().hear(&[1], Go(G)).sent(Go(G)));
    let mut node = opened();
    assert!(node.hear(&[3], Ready(G)).sent(Go(G)));
    assert!(!node.hear(&[1, 2], Go(G)).sent(Go(G)));
}

#[test]
fn step_4_counts_what_came_up_to_4d_before_the_opening() {
    for (gap, counted) in [(D * 4, true), (D * 4 + Span::TICK, false)] {
        let mut node = TestNode::new();
        assert_eq!(
            node.hear(&[1, 2], Go(G)).wait(gap).hear(&[1, 2], Ready(G)).sent(Go(G)),
            counted
        );
    }
}

#[test]
fn step_5_echoes_a_claim_once_whether_heard_or_relayed() {
    let echo = Echo { general: G, claimant: NodeId(2) };
    let mut node = opened();
    assert!(node.hear(&[2], Claim(G)).sent(echo));
    assert!(!node.hear(&[1, 3], echo).sent(echo));
    assert!(!opened().hear(&[1], echo).sent(echo));
    assert!(opened().hear(&[1, 3], echo).sent(echo));
}

#[test]
fn step_6_decides_once_and_no_sooner_than_d() {
    let mut node = opened();
    assert_eq!(node.hear(&[1, 2, 3], Go(G)).wait(D - Span::TICK).decisions(), []);
    assert_eq!(node.wait(Span::TICK).decisions().len(), 1);
    assert_eq!(node.hear(&[0], Go(G)).wait(D * 30).decisions(), []);
}

#[test]
fn step_6_gives_6d_more_for_each_accepted_claim() {
    for claims in 0..=1u8 {
        let deadline = D * (10 + 6 * i64::from(claims));
        for (gap, decided) in [(deadline, vec![claims]), (deadline + Span::TICK, vec![])] {
            let mut node = opened();
            node.hear(&[1, 2, 3][..2 + usize::from(claims)], Echo { general: G, claimant: G });
            let decisions = node.wait(gap).hear(&[1, 2, 3], Go(G)).decisions();
            assert_eq!(
                decisions.iter().map(|decision| decision.claims).collect::<Vec<_>>(),
                decided
            );
        }
    }
}

#[test]
fn step_7_claims_after_deciding_later_than_4d() {
    for (gap, claims) in [(D * 4, false), (D * 4 + Span::TICK, true)] {
        assert_eq!(opened().wait(gap).hear(&[1, 2, 3], Go(G)).sent(Claim(G)), claims);
    }
}

#[test]
fn the_recording_time_follows_the_vouches_within_its_clamp() {
    let recorded_before_opening = |node: &mut TestNode| {
        let decision = node.hear(&[1, 2], Ready(G)).hear(&[1, 2, 3], Go(G)).wait(D).decisions()[0];
        decision.recorded_ago - decision.opened_ago
    };
    // The ages of two Vouches at the opening. Of f + 1 = 2, the later one counts.
    for (first, second, expected) in [
        (D * 2, D, D * 3),
        (D * 5, D * 4, D * 5),
        (D * 7, D, D * 3),
        (D * 7 + Span::TICK, D, D * 2),
    ] {
        let mut node = TestNode::new();
        node.hear(&[1], Vouch(G)).wait(first - second).hear(&[2], Vouch(G)).wait(second);
        assert_eq!(recorded_before_opening(&mut node), expected, "{first} {second}");
    }
    assert_eq!(recorded_before_opening(&mut TestNode::new()), D * 2);
}
