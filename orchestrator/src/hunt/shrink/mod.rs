//! Makes a candidate as plain as it can be while it still does what it was kept for.

mod steps;
mod transients;

use std::time::Instant;

use pulse_node::{Dice, NodeId};
use rayon::prelude::*;

use super::arena::Arena;
use super::candidate::{Candidate, Delay, Memory, Tactic};
use super::mutation::Mutator;
use crate::topology::Ties;

/// The steps of a walk, which is simplified after each stage.
const WALK_STAGES: u32 = 12;
const STEPS_PER_STAGE: u32 = 250;
const STEPS_OF_CORES: u32 = 40;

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

    /// A random walk among the candidates that still hold shakes loose what single steps cannot.
    pub fn shake(&self, mut best: Candidate) -> Candidate {
        let is_tangled = best.tactic == Tactic::Races || best.script_len() > 2;
        let (stages, steps) = match self.arena.has_cores {
            true => (u32::from(is_tangled), STEPS_OF_CORES),
            false => (WALK_STAGES, STEPS_PER_STAGE),
        };
        let mut mutator = Mutator::new(self.arena, Dice::new(0));
        let size = |it: &Candidate| it.script_len() + it.detours.len();
        let mut walker = best.clone();
        for _ in 0..stages {
            for _ in 0..steps {
                let next = mutator.neighbour(&walker);
                if size(&next) <= size(&best) + 2 && self.holds(&next) {
                    walker = next;
                }
            }
            walker = self.simplify(walker);
            if self.weight(&walker) < self.weight(&best) {
                best = walker.clone();
            }
        }
        while let Some(shorter) = with_other_luck(&best, stages * steps).find(|it| self.holds(it)) {
            best = self.simplify(shorter);
        }
        best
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
            + by_message
            + 2 * usize::from(candidate.ties != Ties::OldestFirst)
            + candidate.correct().iter().filter(scrambled).count()
            + usize::from(candidate.delay != Delay::Usual);
        (parts, self.arena.topology(candidate).to_yaml().len())
    }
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pulse_node::Span;

    use super::*;
    use crate::hunt::candidate::{Harm, Moment, Transient};
    use crate::plan::Known;

    fn arena() -> Arena {
        let scenario = crate::Scenario::parse("nodes: 4").unwrap();
        Arena::new(&scenario.topology, &scenario.plan(1).unwrap(), Known::Nothing).unwrap()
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
