//! Every value of the state is legal, and corruption reaches all of it.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use pulse_node::corruption::variables::{corrupt, describe, rewrite_raw};
use pulse_node::corruption::{ChosenValues, Corruption};
use pulse_node::{Dice, Machine, NodeId, Outbox, Protocol, Span, Variable, Vocabulary};
use pulse_protocols::daliot_dolev::{Message, Threshold};
use serde_json::json;

use crate::test_node::{CYCLE, D, GENERAL, START, TestNode, params, set};

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Raw words: any at all, or a time near the windows, which any at all would never hit.
fn words() -> impl Strategy<Value = Vec<u64>> {
    let near = (-60_000i64..60_000).prop_map(|offset| (START + Span(offset)).0);
    prop::collection::vec(prop_oneof![any::<u64>(), near, Just(u64::MAX)], 1..400)
}

fn load(node: &mut impl Protocol, words: &[u64]) {
    let mut words = words.iter().cycle();
    rewrite_raw(node, &mut |_, _| *words.next().unwrap());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_state_and_any_messages_leave_a_node_that_wakes_and_proposes(
        words in words(),
        script in prop::collection::vec((0i64..3000, 0u8..6, any::<u64>()), 0..200),
    ) {
        let mut node = TestNode::new();
        load(&mut node.protocol, &words);
        for (wait, from, seed) in script {
            // Senders and generals 4 and 5 do not exist.
            node.hear(&[from], Message::random(&mut Dice::new(seed), 6)).wait(Span(wait));
        }
        // Left alone, the agreements in hand end, and then the countdown runs out.
        node.wait(CYCLE).sent(Message::Propose);
        prop_assert!(node.wait(CYCLE).sent(Message::Propose));
    }

    #[test]
    fn threshold_wakes_from_any_state(words in words()) {
    let mut node = Threshold::new(params(), START);
    let mut out = Outbox::default();
        load(&mut node, &words);
        node.handle_message(START, NodeId(1), Message::Propose, &mut out);
        node.handle_timer(START, &mut out);
        prop_assert!(out.take_wake().is_some_and(|wait| wait <= CYCLE));
    }
}

#[test]
fn a_time_in_the_future_is_erased_and_does_not_come_alive() {
    for (offset, alive) in [(D * 2, false), (-D, true)] {
        let mut node = TestNode::new();
        node.protocol.visit_state(&mut |name, variable| {
            if let ("proposers", Variable::Arrivals(table)) = (name, variable) {
                set(&[1, 2]).iter().for_each(|node| table.record(node, START + offset));
            }
        });
        node.tick();
        node.wait(D * 3).hear(&[3], Message::Support(set(&[1, 2])));
        assert_eq!(node.sent(Message::Vouch(GENERAL)), alive);
    }
}

#[test]
fn the_agreement_erases_times_in_the_future_too() {
    for (offset, alive) in [(D * 2, false), (Span::ZERO, true)] {
        let mut node = TestNode::new();
        node.protocol.visit_state(&mut |name, variable| {
            if let ("goes", Variable::Arrivals(table)) = (name, variable) {
                set(&[1, 2]).iter().for_each(|node| table.record(node, START + offset));
            }
        });
        node.tick();
        node.wait(D * 3).hear(&[1, 2], Message::Ready(GENERAL));
        assert_eq!(node.sent(Message::Go(GENERAL)), alive);
    }
}

fn corrupted(how: Corruption) -> (serde_json::Value, usize) {
    let mut node = TestNode::new();
    let spurious = corrupt(&mut node.protocol, &how, &params(), START).planted;
    assert!(spurious.iter().all(|message| message.after <= D));
    (describe(&mut node.protocol, &params(), START), spurious.len())
}

#[test]
fn random_and_bits_follow_their_seed_and_reach_every_variable() {
    let clean = describe(&mut TestNode::new().protocol, &params(), START);
    let names: BTreeSet<&String> = clean.as_object().unwrap().keys().collect();
    assert_eq!(names.len(), 22);
    for mode in [|seed| Corruption::Random { seed }, |seed| Corruption::Bits { seed }] {
        assert_eq!(corrupted(mode(1)), corrupted(mode(1)));
        assert_ne!(corrupted(mode(1)), corrupted(mode(2)));
        let states: Vec<_> = (0..30).map(|seed| corrupted(mode(seed)).0).collect();
        let untouched: Vec<_> = names
            .iter()
            .filter(|name| states.iter().all(|state| state[name] == clean[name]))
            .collect();
        assert!(untouched.is_empty(), "{untouched:?}");
    }
    assert!(corrupted(Corruption::Random { seed: 1 }).1 >= 4, "random plants messages in flight");
}

#[test]
fn antiphase_puts_the_camps_half_a_cycle_apart() {
    let elapsed = |camp| {
        corrupted(Corruption::Antiphase { camp: Some(camp) }).0["cycle_began"].as_i64().unwrap()
    };
    assert_eq!(Span(elapsed(0) - elapsed(1)), CYCLE / 2);
}

#[test]
fn chosen_values_are_set() {
    let values = ChosenValues {
        countdown_ns: Some(D),
        last_pulse_ns: Some(-D),
        proposers: Some(set(&[2])),
        ..ChosenValues::default()
    };
    let (state, _) = corrupted(Corruption::Chosen(values));
    assert_eq!(
        [&state["cycle_began"], &state["last_pulse"], &state["last_support"], &state["proposers"]],
        [&json!(48_000), &json!(-1000), &json!(null), &json!({"2": 0})]
    );
}
