//! The signatures that a node has had, in bounded memory.

use std::collections::HashSet;

use super::digest::Digest;

/// At least so many of the latest are known for sure.
const GENERATION: usize = 1 << 16;
/// The size of the Bloom filter for all earlier ones, which makes 1 MiB.
const FILTER_WORDS: usize = 1 << 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Recall {
    Surely,
    /// Long ago or never. That is too little to pass it on as an adversary, and too little to blame anyone.
    Perhaps,
    Never,
}

#[derive(Clone, Default)]
pub(super) struct Heard {
    latest: HashSet<Digest>,
    previous: HashSet<Digest>,
    /// Empty until it is needed.
    earlier: Vec<u64>,
}

/// The word of the filter, and the bits in it.
fn place(Digest(digest): Digest) -> (usize, u64) {
    let bits = (0..4).fold(0, |bits, part| bits | 1 << (digest >> (32 + 6 * part) & 63));
    (digest as usize % FILTER_WORDS, bits)
}

impl Heard {
    pub(super) fn insert(&mut self, digest: Digest) {
        if self.latest.len() >= GENERATION {
            std::mem::swap(&mut self.latest, &mut self.previous);
            self.earlier.resize(FILTER_WORDS, 0);
            for (word, bits) in self.latest.drain().map(place) {
                self.earlier[word] |= bits;
            }
        }
        self.latest.insert(digest);
    }

    pub(super) fn recall(&self, digest: Digest) -> Recall {
        let (word, bits) = place(digest);
        if self.latest.contains(&digest) || self.previous.contains(&digest) {
            Recall::Surely
        } else if self.earlier.get(word).is_some_and(|held| held & bits == bits) {
            Recall::Perhaps
        } else {
            Recall::Never
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_forgotten_is_never_denied_and_what_is_new_still_is() {
        let digest = |number: usize| Digest((number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let mut heard = Heard::default();
        let count = 3 * GENERATION;
        (0..count).for_each(|number| heard.insert(digest(number)));
        assert_eq!(heard.latest.len() + heard.previous.len(), 2 * GENERATION);
        let recall = |number| heard.recall(digest(number));
        assert!((0..GENERATION).all(|number| recall(number) == Recall::Perhaps));
        assert!((GENERATION..count).all(|number| recall(number) == Recall::Surely));
        let denied = (count..count + 1000).filter(|&number| recall(number) == Recall::Never);
        assert!(denied.count() > 990);
    }
}
