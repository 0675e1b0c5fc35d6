//! Makes a candidate as plain as it can be while it still does what it was kept for.

mod steps;
mod transients;

use std::time::Instant;

use pulse_node::{Dice, NodeId};
use pulse_topology::Ties;
use rayon::prelude::*;

use super::arena::Arena;
use super::candidate::{Candidate, Delay, Memory, Tactic};
use super::mutation::Mutator;

/// How far the walks of [`Shrinker::shake`] go. No figure depends on the count of CPUs.
struct Effort {
    /// Each is simplified at the end of each stage.
    walkers: u64,
    steps: u32,
    most_stages: u32,
    other_seeds: u32,
}

const EFFORT: Effort = Effort { walkers: 4, steps: 80, most_stages: 12, other_seeds: 300 };
const EFFORT_OF_CORES: Effort = Effort { walkers: 1, steps: 40, most_stages: 1, other_seeds: 40 };
/// After so many stages in a row that drop no part, the walks end.
const IDLE_STAGES: u32 = 2;

pub struct Shrinker<'a> {
    pub arena: &'a Arena,
    pub holds: &'a (dyn Fn(&Candidate) -> bool + Sync),
    /// After this, nothing holds.
    pub deadline: Instant,
}

impl Shrinker<'_> {
    fn holds(&self, candidate: &Candidate) -> bool {
        Instant::now() < self.deadline && (self.holds)(candidate)
    }

    /// The index of the first option that holds, however many CPUs try them.
    fn first_that_holds(&self, options: &[Candidate]) -> Option<usize> {
        let width = rayon::current_num_threads();
        options.chunks(width).enumerate().find_map(|(chunk, options)| {
            Some(chunk * width + options.par_iter().position_first(|it| self.holds(it))?)
        })
    }

    /// Takes simplifications until none holds.
    pub fn simplify(&self, mut current: Candidate) -> Candidate {
        let mut next = 0;
        // Going on from the last success, and not from the top, saves trying the same refusals again.
        loop {
            let mut options = steps::simplifications(self.arena, &current);
            let count = options.len().max(1);
            options.rotate_left(next % count);
            let Some(index) = self.first_that_holds(&options) else { return current };
            (current, next) = (options.swap_remove(index), (next + index) % count);
        }
    }

    /// Random walks among the candidates that still hold shake loose what single steps cannot.
    pub fn shake(&self, mut best: Candidate) -> Candidate {
        let effort = match self.arena.has_cores {
            false => EFFORT,
            true if best.tactic == Tactic::Races || best.script_len() > 2 => EFFORT_OF_CORES,
            true => return best,
        };
        let start = |seed| (Mutator::new(self.arena, Dice::new(seed)), best.clone());
        let mut walkers: Vec<_> = (0..effort.walkers).map(start).collect();
        let (mut least, mut idle) = (self.weight(&best), 0);
        for _ in 0..effort.most_stages {
            let largest = best.size() + 2;
            walkers.par_iter_mut().for_each(|(mutator, walker)| {
                for _ in 0..effort.steps {
                    let next = mutator.neighbour(walker);
                    if next.size() <= largest && self.holds(&next) {
                        *walker = next;
                    }
                }
                *walker = self.simplify(walker.clone());
            });
            idle += 1;
            for (_, walker) in &walkers {
                let weight = self.weight(walker);
                if weight < least {
                    idle *= u32::from(weight.0 == least.0);
                    (least, best) = (weight, walker.clone());
                }
            }
            if idle == IDLE_STAGES {
                break;
            }
        }
        loop {
            let mut options = with_other_luck(&best, effort.other_seeds);
            let Some(index) = self.first_that_holds(&options) else { return best };
            best = self.simplify(options.swap_remove(index));
        }
    }

    /// What makes a candidate hard to read, the weightiest first. Delays of single messages also
    /// keep it from running on real backends.
    fn weight(&self, candidate: &Candidate) -> (usize, usize) {
        let by_message = candidate.detours.iter().filter(|detour| detour.kind.is_some()).count();
        let scrambled = |node: &NodeId| {
            matches!(candidate.memories[node.index()], Memory::Random(_) | Memory::Bits(_))
        };
        let parts = 3 * candidate.script_len()
            + candidate.detours.len()
            + candidate.changes.len()
            + candidate.oracle.rules.len()
            + 6 * usize::from(candidate.oracle.is_seeded)
            + by_message
            + 2 * usize::from(candidate.ties != Ties::OldestFirst)
            + candidate.correct().iter().filter(scrambled).count()
            + usize::from(candidate.delay != Delay::Usual);
        (parts, self.arena.topology(candidate).to_yaml().len())
    }
}

/// The candidate with one rule less and another seed. Random delays are drawn in turn, so even
/// an idle rule's messages decide all later ones, and a failure that needs luck needs every rule.
fn with_other_luck(candidate: &Candidate, tries: u32) -> Vec<Candidate> {
    let mut delays = candidate.detours.iter().map(|it| it.delay).chain([candidate.delay]);
    let needs_luck = delays.any(|delay| !matches!(delay, Delay::Fixed(_)));
    let rules = candidate.rules.len();
    let attempt = |attempt: usize| {
        let mut shorter = Candidate { seed: 1 + (attempt / rules) as u64, ..candidate.clone() };
        shorter.rules.remove(attempt % rules);
        shorter
    };
    (0..if needs_luck && rules > 0 { tries as usize } else { 0 }).map(attempt).collect()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pulse_node::Span;
    use pulse_scenario::ProtocolKnowledge;

    use super::*;
    use crate::candidate::{Harm, Moment, Transient};

    fn arena() -> Arena {
        let scenario = pulse_scenario::Scenario::parse("nodes: 4").unwrap();
        Arena::new(&scenario.topology, &scenario.plan(1).unwrap(), ProtocolKnowledge::Nothing)
            .unwrap()
    }

    fn far() -> Instant {
        Instant::now() + Duration::from_secs(3600)
    }

    #[test]
    fn rules_that_only_bring_luck_are_dropped() {
        let arena = &arena();
        let fresh = Mutator::new(arena, Dice::new(1)).fresh(Tactic::Races);
        let start =
            Candidate { rules: vec![fresh.rules[0]; 12], delay: Delay::Random, seed: 13, ..fresh };
        let is_lucky = |it: &Candidate| {
            it.delay == Delay::Random && it.rules.len() >= 2 && it.seed == it.rules.len() as u64 + 1
        };
        let shrinker = Shrinker { arena, holds: &is_lucky, deadline: far() };
        let plain = shrinker.simplify(start);
        assert_eq!((plain.rules.len(), shrinker.shake(plain).rules.len()), (12, 2));
    }

    #[test]
    fn a_jump_shrinks_to_the_least_of_either_sign_at_any_moment_past_sizes_that_pass() {
        let (arena, ms) = (&arena(), Span::from_millis);
        let jump =
            |at, size| Transient { node: NodeId(0), at: Moment(at), harm: Harm::Jump(ms(size)) };
        let fails = |it: &Candidate| {
            let [Transient { at, harm: Harm::Jump(size), .. }] = it.transients[..] else {
                return false;
            };
            let least = if at == Moment(7) { 317 } else { 342 };
            size <= ms(-900) || (ms(least)..ms(450)).contains(&size)
        };
        let plain = Candidate::plain(Tactic::Timing, 4, arena.usual_faulty);
        let start = Candidate { transients: vec![jump(2, -2000)], ..plain };
        let shrinker = Shrinker { arena, holds: &fails, deadline: far() };
        assert_eq!(shrinker.lessen_transients(start).transients, [jump(7, 317)]);
    }
}
