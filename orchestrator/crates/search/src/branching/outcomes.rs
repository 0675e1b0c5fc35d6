//! Combines choices for single receivers into choices for all of them.
//!
//! With v lies and r receivers, there are v^r ways to lie. But until they next hear from each other,
//! each receiver's state depends only on what it was told itself. So v runs, each of which tells all
//! receivers the same, show every outcome that any receiver can have. The state after any other way
//! to lie can be predicted from those, and is run only if it is new.

use std::rc::Rc;

use pulse_node::{NodeId, NodeSet};

use crate::digest::Digest;
use crate::moves::Move;

/// At most so many combinations are looked at, of all that there are.
const MAX_COMBINATIONS: u64 = 4096;
/// A prime above any count of outcomes. Steps of this size visit each combination once, in a mixed order.
const STRIDE: u128 = 2_147_483_647;

/// The moves for one receiver. Their `to` is filled in later.
pub(super) type Choice = Rc<[Move]>;

/// The moves that give each of some receivers a choice. Those with the same choice share its moves.
pub(super) fn moves_of(choices: impl IntoIterator<Item = (NodeSet, Choice)>) -> Vec<Move> {
    let mut moves: Vec<Move> = Vec::new();
    for (to, choice) in choices {
        for own in choice.iter() {
            match moves.iter_mut().find(|known| (known.at, &known.action) == (own.at, &own.action))
            {
                Some(known) => known.to = known.to | to,
                None => moves.push(Move { to, ..own.clone() }),
            }
        }
    }
    moves.sort_by_key(|own| own.at);
    moves
}

/// The different states that each receiver was brought to, each with the first choice that did so.
pub(super) struct Outcomes {
    by_receiver: Vec<(NodeId, Vec<(Digest, Choice)>)>,
    combined: u64,
}

impl Outcomes {
    pub(super) fn new(receivers: NodeSet) -> Self {
        Self { by_receiver: receivers.iter().map(|node| (node, Vec::new())).collect(), combined: 0 }
    }

    /// Notes the receivers' `states` after all got `choice`. Returns whether any is new for its receiver.
    pub(super) fn note(&mut self, choice: &Choice, states: &[Digest]) -> bool {
        let mut is_new = false;
        for ((_, known), &state) in self.by_receiver.iter_mut().zip(states) {
            if known.iter().all(|&(other, _)| other != state) {
                known.push((state, Rc::clone(choice)));
                is_new = true;
                self.combined = 0;
            }
        }
        is_new
    }

    fn count(&self) -> u64 {
        self.by_receiver
            .iter()
            .fold(1, |count, (_, known)| count.saturating_mul(known.len() as u64))
    }

    pub(super) fn has_combinations_left(&self) -> bool {
        self.combined < self.count().min(MAX_COMBINATIONS)
    }

    /// The moves of the next combination for whose predicted states `is_wanted` holds.
    pub(super) fn next_combination(
        &mut self,
        mut is_wanted: impl FnMut(&[Digest]) -> bool,
    ) -> Option<Vec<Move>> {
        while self.has_combinations_left() {
            self.combined += 1;
            let mut rest = (u128::from(self.combined) * STRIDE % u128::from(self.count())) as usize;
            let pick = |(node, known): &'_ (NodeId, Vec<(Digest, Choice)>)| {
                let index = rest % known.len();
                rest /= known.len();
                (*node, index)
            };
            let picked: Vec<(NodeId, usize)> = self.by_receiver.iter().map(pick).collect();
            let outcomes = || {
                picked
                    .iter()
                    .zip(&self.by_receiver)
                    .map(|(&(node, index), (_, known))| (node, &known[index]))
            };
            if is_wanted(&outcomes().map(|(_, (state, _))| *state).collect::<Vec<_>>()) {
                return Some(moves_of(
                    outcomes().map(|(node, (_, choice))| (NodeSet::only(node), Rc::clone(choice))),
                ));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use pulse_node::Span;

    use super::*;
    use crate::candidate::Delay;
    use crate::moves::Action;

    #[test]
    fn each_combination_of_different_outcomes_comes_once() {
        let choice = |share| -> Choice {
            let action = Action::Delay { from: NodeSet::EMPTY, delay: Delay::Fixed(share) };
            [Move { at: Span::ZERO, to: NodeSet::EMPTY, action }].into()
        };
        let mut outcomes = Outcomes::new(NodeSet::all(3));
        let states = [[0, 0, 0], [1, 0, 1], [2, 0, 1], [1, 0, 0]];
        let noted = (0..)
            .zip(states)
            .map(|(share, states)| outcomes.note(&choice(share), &states.map(Digest)));
        assert_eq!(noted.collect::<Vec<_>>(), [true, true, true, false]);
        let mut predicted = BTreeSet::new();
        let wanted = [2, 0, 0].map(Digest);
        let mut all = Vec::new();
        while let Some(moves) = outcomes
            .next_combination(|states| predicted.insert(states.to_vec()) && states == wanted)
        {
            all.push(moves);
        }
        assert_eq!(predicted.len(), 6);
        let only = NodeSet::only(NodeId(0));
        assert_eq!(all, [moves_of([(only, choice(2)), (NodeSet::all(3) - only, choice(0))])]);
    }
}
