//! Counts distinct states in bounded memory, in a way that several hunts can merge.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::digest::Digest;

/// The count is exact up to this, and beyond it within about 3%.
const KEPT: usize = 4096;

/// The least digests. Since digests are evenly spread, the greatest of those tells how many there are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StateCount(BTreeSet<Digest>);

impl StateCount {
    pub(crate) fn insert(&mut self, state: Digest) {
        if self.0.len() < KEPT {
            self.0.insert(state);
        } else if self.0.last().is_some_and(|&last| state < last) && self.0.insert(state) {
            self.0.pop_last();
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|&state| self.insert(state));
    }

    pub(crate) fn count(&self) -> u64 {
        match self.0.last().filter(|_| self.0.len() >= KEPT) {
            Some(last) => {
                (((KEPT - 1) as f64 * u64::MAX as f64 / last.0 as f64) as u64).max(KEPT as u64)
            }
            None => self.0.len() as u64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count_of(states: std::ops::Range<u64>) -> StateCount {
        let mut count = StateCount::default();
        states.clone().chain(states).for_each(|state| count.insert(Digest::of(state)));
        count
    }

    #[test]
    fn a_small_count_is_exact_and_a_merged_large_one_is_near() {
        assert_eq!(count_of(0..4000).count(), 4000);
        let mut merged = count_of(0..150_000);
        merged.merge(&count_of(50_000..200_000));
        assert_eq!(merged.0, count_of(0..200_000).0);
        assert!((190_000..210_000).contains(&merged.count()), "{}", merged.count());
    }
}
