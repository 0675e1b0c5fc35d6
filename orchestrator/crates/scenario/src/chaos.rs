//! Draws a schedule of faults from the seed.

use std::collections::BTreeMap;

use pulse_node::{Dice, NodeId, NodeSet, Ppm};
use pulse_topology::{
    AdversaryKeys, ChaosKeys, Checked, ClockKeys, CorruptKeys, CorruptMode, FaultKeys, FaultName,
    Fraction, Group, NetworkKeys, StrategyName, Time, Unit, listed, require,
};

use super::Spec;
use super::resolver::{Resolver, SeedUse};
use crate::plan::MAX_FAULTS;

/// The default of `kinds`. Adding to it would change what stored seeds draw.
const USUAL_KINDS: [FaultName; 7] = {
    use FaultName::*;
    [Partition, Network, Pause, Kill, Byzantine, Corrupt, Clock]
};

pub(crate) fn draw(resolver: &Resolver, keys: &ChaosKeys, spec: &Spec) -> Checked<Vec<FaultKeys>> {
    let most = MAX_FAULTS / 2;
    require!((1..=most as u64).contains(&keys.bursts), "bursts" => "`bursts` is out of range", "give 1 to {most}");
    let is_claimed = |kind: &FaultName| *kind != FaultName::Corrupt || spec.self_stabilizing;
    let usual: Vec<_> = USUAL_KINDS.into_iter().filter(is_claimed).collect();
    let kinds = keys.kinds.as_deref().unwrap_or(&usual);
    require!(!kinds.is_empty(), "kinds" => "`kinds` is empty", "name some, or leave the key out for all");
    require!(resolver.correct().len() >= 3, "chaos needs three correct nodes", "add nodes");
    // The longest burst takes 4 cycles; then come the recovery, and 3 cycles of closure.
    let first = spec.converge_within + resolver.cycle * 3;
    let every = resolver.span(keys.every, "every")?.unwrap_or(first + resolver.cycle * 4);
    let dice = &mut SeedUse::Chaos.dice(resolver.seed, 0, NodeId(0));
    let mut faults = Vec::new();
    for burst in 0..keys.bursts as i64 {
        // A second fault spares the first one's victims, or it might meet no running node to act on.
        let mut free = resolver.correct();
        let mut taken: Option<FaultName> = None;
        for _ in 0..1 + dice.below(2) {
            let kind = dice.pick(kinds);
            let on_links = |kind| matches!(kind, FaultName::Partition | FaultName::Network);
            if taken.is_some_and(|other| on_links(other) && on_links(kind)) {
                continue;
            }
            let victim = dice.member(free);
            free.remove(victim);
            let at = first + every * burst + resolver.cycle * dice.below(100) as i64 / 100;
            faults
                .push(FaultKeys { at: Some(at.into()), ..one_fault(resolver, kind, victim, dice) });
            taken = Some(kind);
        }
    }
    Ok(faults)
}

fn one_fault(resolver: &Resolver, kind: FaultName, victim: NodeId, dice: &mut Dice) -> FaultKeys {
    // Every node sends at least once in 1.5 cycles, so a fault this long always meets traffic.
    let length = Some(Time::thousandths(2000 + 100 * dice.below(11) as i64, Unit::Cycles));
    let lasting = FaultKeys { length, ..FaultKeys::default() };
    let one = listed(NodeSet::only(victim));
    let percent = |percent: i32| Some(Fraction(Ppm(percent * 10_000)));
    match kind {
        FaultName::Pause => FaultKeys { pause: Some(one), ..lasting },
        FaultName::Kill => FaultKeys { kill: Some(one), ..lasting },
        FaultName::Stop => FaultKeys { stop: Some(one), ..lasting },
        FaultName::Partition => {
            let others = resolver.all() - NodeSet::only(victim);
            let company = if dice.one_in(2) { dice.subset(others) } else { NodeSet::EMPTY };
            let group = (company - NodeSet::only(dice.member(others & resolver.correct())))
                | NodeSet::only(victim);
            FaultKeys {
                partition: Some(vec![Group(listed(group))]),
                one_way: dice.one_in(3).then_some(true),
                ..lasting
            }
        }
        FaultName::Network => {
            let plain = NetworkKeys::default();
            let d = |thousandths| Some(Time::thousandths(thousandths, Unit::D));
            let network = match dice.below(4) {
                0 => NetworkKeys { loss: percent(80), ..plain },
                1 => NetworkKeys { delay: d(3000), jitter: d(1000), ..plain },
                2 => NetworkKeys { duplicate: percent(80), ..plain },
                _ => NetworkKeys { reorder: percent(80), ..plain },
            };
            FaultKeys { network: Some(network), ..lasting }
        }
        FaultName::Byzantine => {
            let name = dice.pick(&[
                StrategyName::Random,
                StrategyName::Garbage,
                StrategyName::Equivocate,
                StrategyName::Twins,
            ]);
            let keys = AdversaryKeys { name: Some(name.into()), ..AdversaryKeys::default() };
            FaultKeys { byzantine: Some(BTreeMap::from([(victim.into(), keys)])), ..lasting }
        }
        FaultName::Corrupt => {
            let mode =
                Some(dice.pick(&[CorruptMode::Random, CorruptMode::Bits, CorruptMode::Antiphase]));
            let keys = CorruptKeys {
                mode,
                nodes: dice.one_in(2).then_some(one),
                ..CorruptKeys::default()
            };
            FaultKeys { corrupt: Some(vec![keys]), ..FaultKeys::default() }
        }
        FaultName::Clock => {
            let sign = dice.pick(&[-1, 1]);
            let jump = Time::thousandths(
                i64::from(sign) * 100 * (1 + dice.below(15) as i64),
                Unit::Cycles,
            );
            let rate = percent(sign * 20).filter(|_| dice.one_in(2));
            let clock = Some(ClockKeys { nodes: one, jump: Some(jump), rate });
            FaultKeys { clock, length: rate.and(length), ..FaultKeys::default() }
        }
    }
}
