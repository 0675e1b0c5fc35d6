//! Makes a candidate as plain as it can be while it still does what it was kept for.

use std::time::Instant;

use pulse_adversary::script::Subject;
use pulse_node::{Dice, Ppm};

use super::arena::Arena;
use super::candidate::{Candidate, D, Delay, Detour, MilliD, Rule, Start};
use super::mutation::Mutator;
use crate::topology::Ties;

/// What makes a candidate hard to read, the weightiest first. Delays of single messages also
/// keep it from running on real backends.
fn weight(arena: &Arena, candidate: &Candidate) -> (usize, usize) {
    let by_message = candidate.detours.iter().filter(|detour| detour.kind.is_some()).count();
    let scrambled = |node: &pulse_node::NodeId| {
        matches!(candidate.starts[node.index()], Start::Random(_) | Start::Bits(_))
    };
    let parts = 3 * candidate.rules.len()
        + candidate.detours.len()
        + by_message
        + 2 * usize::from(candidate.ties != Ties::OldestFirst)
        + arena.correct.iter().filter(scrambled).count()
        + usize::from(candidate.delay != Delay::Usual);
    (parts, arena.topology(candidate).to_yaml().len())
}

/// Takes simplifications until none holds. A random walk of `walk_steps` among the candidates
/// that still hold then shakes loose what single steps cannot.
pub fn shrink(
    arena: &Arena,
    start: Candidate,
    holds: &dyn Fn(&Candidate) -> bool,
    walk_steps: u32,
    deadline: Instant,
) -> Candidate {
    let holds = |candidate: &Candidate| Instant::now() < deadline && holds(candidate);
    let simplify = |mut current: Candidate| {
        let mut next = 0;
        // Going on from the last success, and not from the top, saves trying the same refusals again.
        loop {
            let options = simplifications(arena, &current);
            let mut order = (0..options.len()).map(|step| (next + step) % options.len());
            let Some(index) = order.find(|&index| holds(&options[index])) else { return current };
            (current, next) = (options[index].clone(), index);
        }
    };
    let mut mutator = Mutator::new(arena, Dice::new(0));
    let mut best = simplify(start);
    let (mut walker, mut least) = (best.clone(), weight(arena, &best));
    for step in 1..=walk_steps {
        let next = mutator.neighbour(&walker);
        if next.rules.len() + next.detours.len() <= best.rules.len() + best.detours.len() + 2
            && holds(&next)
        {
            walker = next;
        }
        if step % 250 == 0 {
            walker = simplify(walker);
            if weight(arena, &walker) < least {
                (best, least) = (walker.clone(), weight(arena, &walker));
            }
        }
    }
    while let Some(shorter) = with_other_luck(&best, walk_steps).find(|it| holds(it)) {
        best = simplify(shorter);
    }
    best
}

/// The candidate with one rule less and another seed. Random delays are drawn in turn, so even
/// an idle rule's messages decide all later ones, and a failure that needs luck needs every rule.
fn with_other_luck(candidate: &Candidate, tries: u32) -> impl Iterator<Item = Candidate> + use<> {
    let mut delays = candidate.detours.iter().map(|it| it.delay).chain([candidate.delay]);
    let needs_luck = delays.any(|delay| !matches!(delay, Delay::Fixed(_)));
    let (candidate, rules) = (candidate.clone(), candidate.rules.len());
    (0..if needs_luck && rules > 0 { tries as usize } else { 0 }).map(move |attempt| {
        let mut shorter = Candidate { seed: 1 + (attempt / rules) as u64, ..candidate.clone() };
        shorter.rules.remove(attempt % rules);
        shorter
    })
}

fn rounder(time: MilliD) -> [MilliD; 3] {
    let nearest = |step: MilliD| (time + step / 2) / step * step;
    let whole = nearest(D);
    [0, whole, if time == whole { time } else { nearest(D / 2) }]
}

/// Every candidate that is one step plainer. No step undoes another, so shrinking ends.
fn simplifications(arena: &Arena, candidate: &Candidate) -> Vec<Candidate> {
    let mut options = Vec::new();
    let mut offer = |change: &dyn Fn(&mut Candidate)| {
        let mut option = candidate.clone();
        change(&mut option);
        options.extend((option != *candidate).then_some(option));
    };
    offer(&|it| (it.delay, it.detours) = (Delay::Usual, Vec::new()));
    offer(&|it| it.delay = Delay::Usual);
    offer(&|it| it.rates.fill(Ppm::ZERO));
    offer(&|it| it.ties = Ties::OldestFirst);
    offer(&|it| it.seed = 1);
    for (index, &rule) in candidate.rules.iter().enumerate() {
        offer(&|it| _ = it.rules.remove(index));
        let fewer_kinds = (0..u64::BITS)
            .map(|bit| rule.send & !(1 << bit))
            .filter(|&send| send != 0 && send != rule.send);
        let plainer = [
            Rule { by: arena.correct, ..rule },
            Rule { regarding: arena.all, ..rule },
            Rule { rest: 0, ..rule },
            Rule { about: Subject::Own, ..rule },
            Rule { second: Subject::Own, ..rule },
            Rule { from: arena.faulty, ..rule },
            Rule { to: arena.correct, ..rule },
        ];
        let waits = rounder(rule.wait).map(|wait| Rule { wait, ..rule });
        for plainer in
            plainer.into_iter().chain(waits).chain(fewer_kinds.map(|send| Rule { send, ..rule }))
        {
            offer(&|it| it.rules[index] = plainer);
        }
    }
    for (index, &detour) in candidate.detours.iter().enumerate() {
        offer(&|it| _ = it.detours.remove(index));
        let whole = if let Delay::Fixed(delay) = detour.delay {
            Delay::Fixed(rounder(delay)[1])
        } else {
            detour.delay
        };
        for plainer in [
            Detour { kind: None, ..detour },
            Detour { regarding: arena.all, ..detour },
            Detour { from: arena.all, ..detour },
            Detour { to: arena.all, ..detour },
            Detour { delay: whole, ..detour },
        ] {
            offer(&|it| it.detours[index] = plainer);
        }
    }
    for node in arena.correct.iter().map(|node| node.index()) {
        offer(&|it| it.starts[node] = Start::Clean);
        offer(&|it| it.rates[node] = Ppm::ZERO);
        if let Start::Chosen { countdown, .. } = candidate.starts[node] {
            offer(&|it| it.starts[node] = Start::Chosen { countdown, last_pulse: None });
        }
    }
    options
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::plan::Known;

    #[test]
    fn rules_that_only_bring_luck_are_dropped() {
        let scenario = crate::Scenario::parse("nodes: 4").unwrap();
        let arena = Arena::new(&scenario.topology, &scenario.plan(1).unwrap(), Known::Nothing);
        let fresh = Mutator::new(&arena, Dice::new(1)).fresh();
        let start =
            Candidate { rules: vec![fresh.rules[0]; 12], delay: Delay::Random, seed: 13, ..fresh };
        let is_lucky = |it: &Candidate| {
            it.delay == Delay::Random && it.rules.len() >= 2 && it.seed == it.rules.len() as u64 + 1
        };
        let shrunk = |steps| {
            let far = Instant::now() + Duration::from_secs(3600);
            shrink(&arena, start.clone(), &is_lucky, steps, far).rules.len()
        };
        assert_eq!((shrunk(0), shrunk(200)), (12, 2));
    }
}
