//! Seeded randomness.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::{NodeId, NodeSet, Ppm, Span};

/// A seeded generator. Stored counterexamples replay only while a seed gives the same draws,
/// so ranges are sampled here and not by `rand`, whose algorithms change between releases.
#[derive(Clone, Debug)]
pub struct Dice(Xoshiro256PlusPlus);

impl Dice {
    /// The generator for `seed`.
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// One of the independent generators that `seed` gives.
    pub fn stream(seed: u64, stream: u64) -> Self {
        Self::new(Self::new(seed).bits() ^ stream)
    }

    /// 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A number from 0 to `bound` − 1, or 0 if `bound` is 0.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        Self::scale(self.bits(), bound)
    }

    /// What [`Self::below`] makes of these random bits.
    #[inline]
    pub fn scale(bits: u64, bound: usize) -> usize {
        ((u128::from(bits) * bound as u128) >> 64) as usize
    }

    /// True once in `times`.
    #[inline]
    pub fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    /// A span from `low` to `high`, both included.
    #[inline]
    pub fn span(&mut self, low: Span, high: Span) -> Span {
        low + Span(self.below((high - low).0.max(0) as usize + 1) as i64)
    }

    /// True with the given probability. Draws nothing when that is zero.
    #[doc(hidden)]
    #[inline]
    pub fn chance(&mut self, probability: Ppm) -> bool {
        probability.0 > 0 && (self.below(Ppm::WHOLE.0 as usize) as i32) < probability.0
    }

    /// One of `choices`, which must not be empty.
    #[doc(hidden)]
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of `nodes`, or node 0 if there is none.
    #[doc(hidden)]
    #[inline]
    pub fn member(&mut self, nodes: NodeSet) -> NodeId {
        nodes.iter().nth(self.below(nodes.len())).unwrap_or_default()
    }

    /// Each of `nodes` with even odds.
    #[doc(hidden)]
    pub fn subset(&mut self, nodes: NodeSet) -> NodeSet {
        nodes & NodeSet(u128::from(self.bits()) << 64 | u128::from(self.bits()))
    }
}
