//! Draws a schedule of faults from the seed.

use std::collections::BTreeMap;

use pulse_node::{Dice, NodeId, NodeSet, Ppm};
use pulse_topology::{
    AdversaryKeys, ChaosKeys, Checked, ClockKeys, CorruptKeys, CorruptMode, FaultClass, FaultKeys,
    FaultName, FaultySet, Fraction, Group, NetworkKeys, StrategyName, Time, Topology, Unit, listed,
    require,
};

use super::resolver::{Resolver, SeedUse};
use super::{Model, Promises, Spec};
use crate::plan::MAX_FAULTS;

/// The default of `kinds`. Adding to it would change what stored seeds draw.
const USUAL_KINDS: [FaultName; 7] = {
    use FaultName::*;
    [Partition, Network, Pause, Kill, Byzantine, Corrupt, Clock]
};

/// What the drawn faults must keep to.
#[derive(Clone, Copy)]
pub(crate) struct Limits<'a> {
    pub f: usize,
    pub spec: &'a Spec,
    pub model: &'a Model,
    pub promises: &'a Promises,
}

pub(crate) fn draw(
    resolver: &Resolver,
    topology: &Topology,
    keys: &ChaosKeys,
    Limits { f, spec, model, promises }: Limits<'_>,
) -> Checked<Vec<FaultKeys>> {
    let most = MAX_FAULTS / 2;
    require!((1..=most as u64).contains(&keys.bursts), "bursts" => "`bursts` is out of range", "give 1 to {most}");
    let replaceable = replaceable(resolver, topology, f, model);
    // Nothing excuses a breach of safety, so no more than f may be Byzantine at once.
    let most_replaced = if promises.include_safety() {
        f.saturating_sub(resolver.faulty.len())
    } else {
        resolver.n
    };
    let may_replace = most_replaced > 0 && !replaceable.is_empty();
    let is_claimed = |kind: &FaultName| match kind {
        FaultName::Corrupt => spec.self_stabilizing,
        FaultName::Byzantine => may_replace,
        FaultName::Clock => model.faults.may_lie(),
        _ => true,
    };
    let usual: Vec<_> = USUAL_KINDS.into_iter().filter(is_claimed).collect();
    let kinds = keys.kinds.as_deref().unwrap_or(&usual);
    require!(!kinds.is_empty(), "kinds" => "`kinds` is empty", "name some, or leave the key out for all");
    require!(
        may_replace || !kinds.contains(&FaultName::Byzantine),
        "kinds" => "the model leaves no room for a Byzantine node beside the topology's own, since f = {f}",
        "remove `byzantine` from `kinds`, or raise `f`"
    );
    require!(resolver.correct().len() >= 2, "chaos needs two correct nodes", "add nodes");
    // The longest burst takes 4 cycles; then come the recovery, and the time to judge it.
    let closure = (resolver.cycle * 3).max(promises.commits_every.unwrap_or_default() * 2);
    let first = spec.converge_within + closure;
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
            let candidates = if kind == FaultName::Byzantine { free & replaceable } else { free };
            let is_one_too_many =
                kind == FaultName::Byzantine && taken == Some(kind) && most_replaced < 2;
            if candidates.is_empty() || is_one_too_many {
                continue;
            }
            let victim = dice.member(candidates);
            free.remove(victim);
            let at = first + every * burst + resolver.cycle * dice.below(100) as i64 / 100;
            faults.push(FaultKeys {
                at: Some(at.into()),
                ..one_fault(resolver, model, kind, victim, dice)
            });
            taken = Some(kind);
        }
    }
    Ok(faults)
}

/// The correct nodes that `chaos` may replace by adversaries.
fn replaceable(resolver: &Resolver, topology: &Topology, f: usize, model: &Model) -> NodeSet {
    if model.faulty == FaultySet::Moving {
        return resolver.correct();
    }
    let written =
        topology.faults.iter().flatten().flat_map(|fault| fault.byzantine.iter().flatten());
    let mut faulty = written
        .fold(resolver.faulty, |all, (&term, _)| all | resolver.term(term).unwrap_or_default());
    let dice = &mut SeedUse::Chaos.dice(resolver.seed, 1, NodeId(0));
    while faulty.len() < f {
        faulty.insert(dice.member(resolver.all() - faulty));
    }
    faulty - resolver.faulty
}

/// The strategies that stay inside a class of fault.
fn strategies_of(class: FaultClass, is_for_daemons: bool) -> &'static [StrategyName] {
    use StrategyName::*;
    match class {
        FaultClass::Byzantine if is_for_daemons => &[Falseticker, TwoFaced],
        FaultClass::Symmetric if is_for_daemons => &[Silent, Falseticker],
        FaultClass::Byzantine => &[Random, Garbage, Equivocate, Twins],
        FaultClass::Symmetric => &[Silent, Flood],
        FaultClass::Omission | FaultClass::Crash => &[Silent],
    }
}

fn one_fault(
    resolver: &Resolver,
    model: &Model,
    kind: FaultName,
    victim: NodeId,
    dice: &mut Dice,
) -> FaultKeys {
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
            let name = dice.pick(strategies_of(model.faults, resolver.daemons.is_some()));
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
            let clock = Some(ClockKeys { nodes: one, jump: Some(jump), rate, returns: None });
            FaultKeys { clock, length: rate.and(length), ..FaultKeys::default() }
        }
    }
}
