//! Node identities and sets of them.

use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The largest system. The agreement keeps n³ times per node, so memory gives out near here.
pub const MAX_NODES: usize = 128;
/// So many ids in a row are shown as a range, as a topology would give them.
const SHORTEST_RANGE: usize = 8;

/// A node's identity, from 0 to n − 1.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct NodeId(pub u8);

impl NodeId {
    /// The id as an index into a table with one entry per node.
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A set of nodes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
// With the usual alignment of 16, every message would be a third larger.
#[repr(Rust, packed(8))]
pub struct NodeSet(pub(crate) u128);

impl NodeSet {
    /// No node.
    pub const EMPTY: Self = Self(0);

    /// Nodes 0 to n − 1.
    #[inline]
    pub fn all(n: usize) -> Self {
        Self(if n >= MAX_NODES { u128::MAX } else { (1 << n) - 1 })
    }

    /// The set of one node.
    #[inline]
    pub fn only(node: NodeId) -> Self {
        // A table, because a 128-bit shift takes several instructions and this is the hottest call.
        static SINGLES: [u128; 256] = {
            let mut singles = [0; 256];
            let mut id = 0;
            while id < MAX_NODES {
                singles[id] = 1 << id;
                id += 1;
            }
            singles
        };
        Self(SINGLES[node.index()])
    }

    /// Whether `node` is a member.
    #[inline]
    pub fn contains(self, node: NodeId) -> bool {
        !(self & Self::only(node)).is_empty()
    }

    /// Adds `node`.
    #[inline]
    pub fn insert(&mut self, node: NodeId) {
        *self = *self | Self::only(node);
    }

    /// Takes `node` out.
    #[inline]
    pub fn remove(&mut self, node: NodeId) {
        *self = *self - Self::only(node);
    }

    /// The number of members.
    #[inline]
    pub fn len(self) -> usize {
        // Baseline x86-64 counts bits in software, which a table beats for the usual few nodes.
        static COUNTS: [u8; 256] = {
            let mut counts = [0; 256];
            let mut bits = 0;
            while bits < counts.len() {
                counts[bits] = bits.count_ones() as u8;
                bits += 1;
            }
            counts
        };
        if self.0 < 256 { COUNTS[self.0 as usize].into() } else { self.0.count_ones() as usize }
    }

    /// Whether there is no member.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The members, lowest id first.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = NodeId> + Clone {
        // Half by half, since work on 128 bits at once is several times slower.
        let mut rest = self.0 as u64;
        let mut high = (self.0 >> 64) as u64;
        let mut first = 0;
        std::iter::from_fn(move || {
            if rest == 0 {
                if high == 0 {
                    return None;
                }
                rest = high;
                high = 0;
                first = 64;
            }
            let lowest = NodeId(first + rest.trailing_zeros() as u8);
            rest &= rest - 1;
            Some(lowest)
        })
    }

    /// Splits it into two camps, which get its members in turn. The first is never the smaller.
    #[doc(hidden)]
    pub fn camps(self) -> [Self; 2] {
        let first: Self = self.iter().step_by(2).collect();
        [first, self - first]
    }
}

macro_rules! set_operator {
    ($operator:ident, $method:ident, |$a:ident, $b:ident| $bits:expr) => {
        impl $operator for NodeSet {
            type Output = Self;
            #[inline]
            fn $method(self, other: Self) -> Self {
                let $a = self.0;
                let $b = other.0;
                Self($bits)
            }
        }
    };
}
set_operator!(BitAnd, bitand, |a, b| a & b);
set_operator!(BitOr, bitor, |a, b| a | b);
set_operator!(Sub, sub, |a, b| a & !b);

impl FromIterator<NodeId> for NodeSet {
    fn from_iter<I: IntoIterator<Item = NodeId>>(nodes: I) -> Self {
        nodes.into_iter().fold(Self::EMPTY, |set, node| set | Self::only(node))
    }
}

impl fmt::Display for NodeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ids: Vec<u8> = self.iter().map(|node| node.0).collect();
        let mut list = f.debug_list();
        for run in ids.chunk_by(|id, next| id + 1 == *next) {
            match run {
                [first, .., last] if run.len() >= SHORTEST_RANGE => {
                    list.entry(&format_args!("{first}-{last}"))
                }
                _ => list.entries(run),
            };
        }
        list.finish()
    }
}

impl fmt::Debug for NodeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for NodeSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> Deserialize<'de> for NodeSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Vec::<NodeId>::deserialize(deserializer)?.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_long_runs_of_ids_are_shown_as_ranges() {
        let nodes = NodeSet::all(31) - [3, 21, 29].into_iter().map(NodeId).collect();
        assert_eq!(nodes.to_string(), "[0, 1, 2, 4-20, 22, 23, 24, 25, 26, 27, 28, 30]");
    }
}
