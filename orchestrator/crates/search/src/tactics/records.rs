//! The closest approach to each bound so far, and the candidate that made it.

use pulse_node::{Dice, Span};
use pulse_property::BoundKind;

use crate::candidate::Candidate;
use crate::margin::{Approach, Approaches, stabilization};

/// One record for each of the search space's bounds, in their order.
#[derive(Clone, Default)]
pub(crate) struct BoundRecords(pub Vec<Option<(Approach, Candidate)>>);

impl BoundRecords {
    pub(crate) fn of(&self, index: usize) -> Option<&(Approach, Candidate)> {
        self.0.get(index)?.as_ref()
    }

    fn is_beaten(&self, index: usize, new: &Approach) -> bool {
        self.of(index).is_none_or(|(old, _)| new.margin() < old.margin())
    }

    /// Whether any of `approaches` would set a record.
    pub(crate) fn would_take(&self, approaches: &Approaches) -> bool {
        let beats = |(index, new): (usize, &Option<Approach>)| {
            new.is_some_and(|new| self.is_beaten(index, &new))
        };
        approaches.iter().enumerate().any(beats)
    }

    /// Keeps `candidate` for each bound on which it sets a record.
    pub(crate) fn offer(&mut self, approaches: &Approaches, candidate: &Candidate) {
        self.0.resize(approaches.len().max(self.0.len()), None);
        for (index, approach) in approaches.iter().enumerate() {
            if let Some(approach) = approach.filter(|new| self.is_beaten(index, new)) {
                self.0[index] = Some((approach, candidate.clone()));
            }
        }
    }

    pub(crate) fn approaches(&self) -> impl Iterator<Item = (usize, Approach)> {
        self.0.iter().enumerate().filter_map(|(index, record)| Some((index, record.as_ref()?.0)))
    }

    pub(crate) fn slowest_stabilization(&self) -> Option<Span> {
        stabilization(self.approaches().map(|(_, approach)| approach))
    }

    /// The index of the bound with the least margin left, apart from the internal ones.
    pub(crate) fn tightest(&self, dice: &mut Dice) -> Option<usize> {
        let promised =
            self.approaches().filter(|(_, approach)| approach.bound.kind != BoundKind::Internal);
        promised
            .min_by_key(|(_, approach)| (approach.margin(), dice.bits()))
            .map(|(index, _)| index)
    }
}
