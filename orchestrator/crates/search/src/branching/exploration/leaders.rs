//! Follows an attack that gets one step further with each move, ahead of all other states.
//!
//! A *step* gives a node's variable a value which it has not had in that node, and is the doing of a
//! move or a fault.

use std::collections::{BinaryHeap, HashMap, HashSet};

use crate::branching::frontier::StateId;
use crate::branching::state::Feature;
use crate::digest::Digest;

/// A variable that takes more new values in a row with no move counts on by itself, like a round.
const MAX_UNAIDED_VALUES: u32 = 1;
/// One that a move has changed before gets more, since the right move may be to do nothing.
const MAX_UNAIDED_VALUES_AFTER_A_STEP: u32 = 2;
const MAX_VALUES: usize = 64;
const MAX_VARIABLES: usize = 4096;

#[derive(Default)]
struct Variable {
    values: HashSet<Digest>,
    unaided: u32,
    has_stepped: bool,
}

impl Variable {
    fn counts_on(&self) -> bool {
        let most =
            if self.has_stepped { MAX_UNAIDED_VALUES_AFTER_A_STEP } else { MAX_UNAIDED_VALUES };
        self.unaided > most
    }

    /// Takes a value in, and says whether that is a step.
    fn take(&mut self, value: Digest, is_by_a_move: bool) -> bool {
        if self.counts_on() || self.values.len() >= MAX_VALUES || !self.values.insert(value) {
            return false;
        }
        self.unaided = if is_by_a_move { 0 } else { self.unaided + 1 };
        self.has_stepped |= is_by_a_move;
        self.has_stepped && !self.counts_on()
    }
}

#[derive(Default)]
pub(super) struct Leaders {
    variables: HashMap<Digest, Variable>,
    /// The states that a step has led to and that have choices left, by the steps on their way.
    pub waiting: BinaryHeap<(u32, StateId)>,
    pub most_steps: u32,
    pub effort: u64,
}

impl Leaders {
    /// Notes the values of a new state, and says whether any is a step.
    pub(super) fn note(&mut self, features: &[Feature], is_by_a_move: bool) -> bool {
        let mut is_a_step = false;
        for feature in features {
            if self.variables.len() < MAX_VARIABLES {
                self.variables.entry(feature.family).or_default();
            }
            let variable = self.variables.get_mut(&feature.family);
            is_a_step |=
                variable.is_some_and(|variable| variable.take(feature.value, is_by_a_move));
        }
        is_a_step
    }

    pub(super) fn add(&mut self, state: StateId, steps: u32) {
        self.waiting.push((steps, state));
        self.most_steps = self.most_steps.max(steps);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives a variable each value in turn, by a move where `moves` has an `m`. Marks the steps with `s`.
    fn steps(values: &[u64], moves: &str) -> String {
        let mut variable = Variable::default();
        let take = |(&value, how)| variable.take(Digest(value), how == 'm');
        let steps = values.iter().zip(moves.chars()).map(take);
        steps.map(|is_a_step| if is_a_step { 's' } else { '-' }).collect()
    }

    #[test]
    fn a_new_value_is_a_step_unless_its_variable_counts_on_by_itself() {
        assert_eq!(steps(&[0, 1, 1, 2, 3], "-mm-m"), "-s-ss");
        assert_eq!(steps(&[0, 1, 2], "--m"), "---");
        assert_eq!(steps(&[0, 1, 2, 3, 4, 5], "-m---m"), "-sss--");
    }
}
