//! Makes a candidate as simple as it can be while it still does what it was kept for.

mod moves;
pub(crate) mod outcomes;
pub(crate) mod steps;
mod structure;
mod timed_faults;
mod transients;

use std::time::Instant;

use pulse_node::{Dice, NodeId};
use pulse_topology::Ties;
use rayon::prelude::*;

use crate::candidate::{Candidate, Delay, MemoryState, Tactic};
use crate::mutation::Mutator;
use crate::space::SearchSpace;

/// How far [`Shrinker::walk_randomly`] goes. No limit depends on the count of CPUs, so neither does
/// the result.
struct WalkLimits {
    /// The count of walks. Each one's candidate is simplified at the end of each stage.
    walkers: u64,
    /// The steps of one walk in one stage.
    steps: u32,
    most_stages: u32,
    /// How many tries [`with_other_seeds`] gets.
    other_seeds: u32,
}

const WALK_LIMITS: WalkLimits =
    WalkLimits { walkers: 4, steps: 80, most_stages: 12, other_seeds: 300 };
const WALK_LIMITS_OF_CORES: WalkLimits =
    WalkLimits { walkers: 1, steps: 40, most_stages: 1, other_seeds: 40 };
/// After so many stages in a row that drop no part, the walks end.
const IDLE_STAGES: u32 = 2;

pub(crate) struct Shrinker<'a> {
    pub space: &'a SearchSpace,
    /// Whether a candidate still does what it was kept for.
    pub holds: &'a (dyn Fn(&Candidate) -> bool + Sync),
    /// After this time no candidate counts as holding, which ends the shrinking.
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
            Some(
                chunk * width
                    + options.par_iter().position_first(|candidate| self.holds(candidate))?,
            )
        })
    }

    /// Takes simplifications until none holds.
    pub(crate) fn simplify(&self, mut current: Candidate) -> Candidate {
        let mut next = 0;
        // Going on from the last success, and not from the top, saves repeating the steps that
        // failed.
        loop {
            let mut options = steps::simplifications(self.space, &current);
            let count = options.len().max(1);
            options.rotate_left(next % count);
            let Some(index) = self.first_that_holds(&options) else { return current };
            current = options.swap_remove(index);
            next = (next + index) % count;
        }
    }

    /// Walks at random among the candidates that still hold, to get past where single steps are
    /// stuck.
    pub(crate) fn walk_randomly(&self, mut best: Candidate) -> Candidate {
        let limits = match self.space.has_cores {
            _ if !best.structure.is_empty()
                || matches!(best.tactic, Tactic::Uptime | Tactic::Branching) =>
            {
                return best;
            }
            false => WALK_LIMITS,
            true if matches!(best.tactic, Tactic::Races | Tactic::Gaps)
                || best.script_len() > 2 =>
            {
                WALK_LIMITS_OF_CORES
            }
            true => return best,
        };
        let start = |seed| (Mutator::new(self.space, Dice::new(seed)), best.clone());
        let mut walkers: Vec<_> = (0..limits.walkers).map(start).collect();
        let mut least = self.complexity(&best);
        let mut idle = 0;
        for _ in 0..limits.most_stages {
            let largest = best.size() + 2;
            walkers.par_iter_mut().for_each(|(mutator, walker)| {
                for _ in 0..limits.steps {
                    let next = mutator.neighbour(walker);
                    if next.size() <= largest && self.holds(&next) {
                        *walker = next;
                    }
                }
                *walker = self.simplify(walker.clone());
            });
            idle += 1;
            for (_, walker) in &walkers {
                let complexity = self.complexity(walker);
                if complexity < least {
                    idle *= u32::from(complexity.0 == least.0);
                    least = complexity;
                    best = walker.clone();
                }
            }
            if idle == IDLE_STAGES {
                break;
            }
        }
        loop {
            let mut options = with_other_seeds(&best, limits.other_seeds);
            let Some(index) = self.first_that_holds(&options) else { return best };
            best = self.simplify(options.swap_remove(index));
        }
    }

    /// How hard a candidate is to read: a weighted count of its parts, and then the length of its
    /// YAML. Delays of single messages count more, since they keep it from running on real
    /// backends.
    fn complexity(&self, candidate: &Candidate) -> (usize, usize) {
        let by_message = candidate
            .delay_overrides
            .iter()
            .filter(|delay_override| delay_override.kind.is_some())
            .count();
        let scrambled = |node: &NodeId| {
            matches!(
                candidate.memories[node.index()],
                MemoryState::Random(_) | MemoryState::Bits(_)
            )
        };
        let parts = 3 * candidate.script_len()
            + candidate.delay_overrides.len()
            + candidate.changes.len()
            + 2 * candidate.timed_faults.len()
            + candidate.oracle.rules.len()
            + 6 * usize::from(candidate.oracle.is_seeded)
            + by_message
            + 2 * usize::from(candidate.ties != Ties::OldestFirst)
            + candidate.correct().iter().filter(scrambled).count()
            + usize::from(candidate.delay != Delay::Usual);
        (parts, self.space.topology(candidate).to_yaml().len())
    }
}

/// Variants of the candidate with one rule less and another seed. Random delays are drawn in
/// sequence, so even a useless rule's messages change all later delays. With its own seed, a
/// failure that needs luck therefore needs every rule.
fn with_other_seeds(candidate: &Candidate, tries: u32) -> Vec<Candidate> {
    let mut delays = candidate
        .delay_overrides
        .iter()
        .map(|delay_override| delay_override.delay)
        .chain([candidate.delay]);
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
    use crate::candidate::{DeadlineOffset, Transient, TransientEffect};

    fn space() -> SearchSpace {
        let scenario = pulse_scenario::Scenario::parse("nodes: 4").unwrap();
        SearchSpace::new(
            &scenario.topology,
            &scenario.plan(1).unwrap(),
            ProtocolKnowledge::Nothing,
            &Default::default(),
        )
        .unwrap()
    }

    fn distant_deadline() -> Instant {
        Instant::now() + Duration::from_secs(3600)
    }

    #[test]
    fn rules_that_only_bring_luck_are_dropped() {
        let space = &space();
        let fresh = Mutator::new(space, Dice::new(1)).fresh(Tactic::Races);
        let start =
            Candidate { rules: vec![fresh.rules[0]; 12], delay: Delay::Random, seed: 13, ..fresh };
        let is_lucky = |candidate: &Candidate| {
            candidate.delay == Delay::Random
                && candidate.rules.len() >= 2
                && candidate.seed == candidate.rules.len() as u64 + 1
        };
        let shrinker = Shrinker { space, holds: &is_lucky, deadline: distant_deadline() };
        let plain = shrinker.simplify(start);
        assert_eq!((plain.rules.len(), shrinker.walk_randomly(plain).rules.len()), (12, 2));
    }

    #[test]
    fn a_jump_shrinks_to_the_least_of_either_sign_at_any_moment_past_sizes_that_pass() {
        let space = &space();
        let ms = Span::from_millis;
        let jump = |at, size| Transient {
            node: NodeId(0),
            at: DeadlineOffset(at),
            effect: TransientEffect::Jump(ms(size)),
        };
        let fails = |candidate: &Candidate| {
            let [Transient { at, effect: TransientEffect::Jump(size), .. }] =
                candidate.transients[..]
            else {
                return false;
            };
            let least = if at == DeadlineOffset(7) { 317 } else { 342 };
            size <= ms(-900) || (ms(least)..ms(450)).contains(&size)
        };
        let plain = Candidate::plain(Tactic::Timing, 4, space.usual_faulty);
        let start = Candidate { transients: vec![jump(2, -2000)], ..plain };
        let shrinker = Shrinker { space, holds: &fails, deadline: distant_deadline() };
        assert_eq!(shrinker.shrink_transients(start).transients, [jump(7, 317)]);
    }
}
