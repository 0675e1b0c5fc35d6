//! The candidates that reached a program's `sometimes` assertions.

use std::collections::BTreeMap;

use pulse_node::Dice;
use pulse_node::claim::Assertions;

use crate::candidate::Candidate;

/// The first candidate of a thread that reached one assertion.
struct Discovery {
    candidate: Candidate,
    /// How many runs have reached it since.
    runs: u64,
}

/// One thread's discoveries, by the name of the assertion.
#[derive(Default)]
pub(crate) struct Discoveries(BTreeMap<String, Discovery>);

impl Discoveries {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn note(&mut self, sometimes: &Assertions, candidate: &Candidate) {
        for (name, _) in sometimes.iter().filter(|&(_, &is_reached)| is_reached) {
            match self.0.get_mut(name) {
                Some(known) => known.runs += 1,
                None => {
                    self.0
                        .insert(name.clone(), Discovery { candidate: candidate.clone(), runs: 0 });
                }
            }
        }
    }

    /// An assertion with its candidate. Mostly it is the one that the fewest runs have reached.
    pub(crate) fn pick(&self, dice: &mut Dice) -> Option<(String, Candidate)> {
        let (name, discovery) = match dice.one_in(4) {
            true => self.0.iter().nth(dice.below(self.0.len()))?,
            false => self.0.iter().min_by_key(|(_, discovery)| discovery.runs)?,
        };
        Some((name.clone(), discovery.candidate.clone()))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}
