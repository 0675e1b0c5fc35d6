//! For each state that a thread's runs have shown, the simplest candidate that shows it.

use std::collections::HashMap;
use std::rc::Rc;

use pulse_node::Dice;

use crate::candidate::Candidate;
use crate::evaluation::moments::Moment;
use crate::evaluation::round_seen::RoundSeen;
use crate::evaluation::states::Feature;

/// This bounds the memory. A new state then takes the place of a common one.
const MAX_STATES: usize = 4096;
/// The rarest of so many states is picked.
const CONTESTANTS: usize = 8;

/// A candidate, with what its run showed.
pub(crate) struct Specimen {
    pub candidate: Candidate,
    pub rounds: Vec<RoundSeen>,
    pub moments: Vec<Moment>,
}

struct State {
    feature: Feature,
    specimen: Rc<Specimen>,
    /// The index of the round in which the specimen shows it.
    round: usize,
    /// The runs that have shown it, or that were built on it.
    visits: u64,
}

#[derive(Default)]
pub(crate) struct Corpus {
    states: Vec<State>,
    positions: HashMap<Feature, usize>,
}

impl Corpus {
    /// Returns the features that are new.
    pub(crate) fn offer(
        &mut self,
        features: impl Iterator<Item = (Feature, usize)>,
        specimen: &Rc<Specimen>,
        dice: &mut Dice,
    ) -> Vec<Feature> {
        let mut new = Vec::new();
        for (feature, round) in features {
            if let Some(&position) = self.positions.get(&feature) {
                let state = &mut self.states[position];
                state.visits += 1;
                if specimen.candidate.size() < state.specimen.candidate.size() {
                    state.specimen = Rc::clone(specimen);
                    state.round = round;
                }
                continue;
            }
            new.push(feature);
            let state = State { feature, specimen: Rc::clone(specimen), round, visits: 1 };
            if self.states.len() < MAX_STATES {
                self.positions.insert(feature, self.states.len());
                self.states.push(state);
            } else if let Some(position) =
                self.contestants(dice).max_by_key(|&at| self.states[at].visits)
            {
                self.positions
                    .remove(&std::mem::replace(&mut self.states[position], state).feature);
                self.positions.insert(feature, position);
            }
        }
        new
    }

    fn contestants(&self, dice: &mut Dice) -> impl Iterator<Item = usize> {
        let count = self.states.len();
        (0..CONTESTANTS.min(count)).map(move |_| dice.below(count))
    }

    /// A candidate that shows a rare state, and the index of the round in which it does. Among equally rare ones the simpler wins.
    pub(crate) fn pick(&mut self, dice: &mut Dice) -> Option<(Rc<Specimen>, usize)> {
        let rank =
            |&at: &usize| (self.states[at].visits, self.states[at].specimen.candidate.size());
        let position = self.contestants(dice).min_by_key(rank)?;
        self.states[position].visits += 1;
        Some((Rc::clone(&self.states[position].specimen), self.states[position].round))
    }
}
