//! Building blocks for protocol state in which every value is legal.

use crate::{LocalTime, NodeId, NodeSet, Span};

/// Up to this many nodes, a table needs no allocation. A hunt makes a hundred for each run.
const FEW_NODES: usize = 8;

/// When something last happened, if that is still remembered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub(crate) known: bool,
    pub(crate) at: LocalTime,
}

impl Stamp {
    /// Nothing is remembered.
    pub const NEVER: Self = Self { known: false, at: LocalTime(0) };

    /// It happened at `time`.
    #[inline]
    pub fn at(time: LocalTime) -> Self {
        Self { known: true, at: time }
    }

    /// How long ago it was: [`Span::FOREVER`] if never, or if it lies in the future.
    #[inline]
    pub fn age(self, now: LocalTime) -> Span {
        if self.known { now.since(self.at) } else { Span::FOREVER }
    }

    /// Forgets a time that is older than `window` or lies in the future.
    #[inline]
    pub fn expire(&mut self, now: LocalTime, window: Span) {
        self.known = self.age(now) <= window;
    }
}

/// The latest time of one kind of event, per node.
#[derive(Clone, Debug, PartialEq, Eq)]
// In this order, a large table reads one cache line of its own.
#[repr(C)]
pub struct Arrivals {
    pub(crate) present: NodeSet,
    /// How much of `few` is in use. With more nodes none is, and `many` has the times.
    in_few: usize,
    many: Box<[LocalTime]>,
    few: [LocalTime; FEW_NODES],
}

impl Arrivals {
    /// An empty table for `n` nodes.
    pub fn new(n: usize) -> Self {
        let in_few = if n <= FEW_NODES { n } else { 0 };
        let few = [LocalTime(0); FEW_NODES];
        let many = vec![LocalTime(0); n - in_few].into();
        Self { present: NodeSet::EMPTY, in_few, few, many }
    }

    /// By node id, present or not.
    pub(crate) fn times(&mut self) -> &mut [LocalTime] {
        if self.many.is_empty() { &mut self.few[..self.in_few] } else { &mut self.many }
    }

    /// Notes an event of `node`, in place of its last.
    #[inline]
    pub fn record(&mut self, node: NodeId, time: LocalTime) {
        if node.index() < self.in_few {
            self.few[node.index() % FEW_NODES] = time;
            self.present.0 |= u128::from(1u64 << (node.index() % FEW_NODES));
        } else if let Some(slot) = self.many.get_mut(node.index()) {
            *slot = time;
            self.present.insert(node);
        }
    }

    /// Forgets the event of `node`.
    #[inline]
    pub fn remove(&mut self, node: NodeId) {
        self.present.remove(node);
    }

    /// Forgets everything.
    pub fn clear(&mut self) {
        self.present = NodeSet::EMPTY;
    }

    /// The nodes that have an entry, however old.
    #[inline]
    pub fn nodes(&self) -> NodeSet {
        self.present
    }

    /// The age of the entry of `node`, as [`Stamp::age`] gives it.
    #[inline]
    pub fn age(&self, node: NodeId, now: LocalTime) -> Span {
        if node.index() < self.in_few {
            let present = self.present.0 as u64;
            let index = node.index() % FEW_NODES;
            return if present >> index & 1 == 1 {
                now.since(self.few[index])
            } else {
                Span::FOREVER
            };
        }
        match self.many.get(node.index()) {
            Some(&at) if self.present.contains(node) => now.since(at),
            _ => Span::FOREVER,
        }
    }

    /// The nodes whose entry is at most `window` old.
    #[inline(always)]
    pub fn within(&self, now: LocalTime, window: Span) -> NodeSet {
        if self.present.is_empty() {
            return NodeSet::EMPTY;
        }
        if self.in_few == 0 || !(Span::ZERO..Span::FOREVER).contains(&window) {
            return self.within_one_by_one(now, window);
        }
        // Absent entries are read too, which leaves no branch to mispredict.
        let is_fresh = |at: &LocalTime| now.0.wrapping_sub(at.0) <= window.0 as u64;
        let bits = |half: &[LocalTime]| {
            half.iter().rfold(0, |bits, at| bits * 2 + u64::from(is_fresh(at)))
        };
        let (low, high) = self.few.split_at(FEW_NODES / 2);
        let fresh =
            if self.in_few <= low.len() { bits(low) } else { bits(high) << low.len() | bits(low) };
        NodeSet((self.present.0 as u64 & fresh & !(u64::MAX << self.in_few)).into())
    }

    #[inline(never)]
    fn within_one_by_one(&self, now: LocalTime, window: Span) -> NodeSet {
        let times = if self.many.is_empty() { &self.few[..self.in_few] } else { &self.many };
        // Half by half, since work on 128 bits at once is several times slower.
        let fresh = |mut present: u64, first: usize| {
            let mut rest = present;
            while rest != 0 {
                let bit = rest.trailing_zeros() as usize;
                let is_stale = times.get(first + bit).is_none_or(|&at| now.since(at) > window);
                present ^= u64::from(is_stale) << bit;
                rest &= rest - 1;
            }
            u128::from(present) << first
        };
        NodeSet(fresh(self.present.0 as u64, 0) | fresh((self.present.0 >> 64) as u64, 64))
    }

    /// Whether at least `quorum` entries are at most `window` old.
    #[inline(always)]
    pub fn reaches(&self, quorum: usize, now: LocalTime, window: Span) -> bool {
        self.present.len() >= quorum && self.within(now, window).len() >= quorum
    }

    /// Forgets the entries that are older than `window` or lie in the future.
    #[inline(always)]
    pub fn expire(&mut self, now: LocalTime, window: Span) {
        if !self.present.is_empty() {
            self.present = self.within(now, window);
        }
    }
}

/// One variable of a protocol's state, lent out to be logged or corrupted.
#[derive(Debug)]
#[non_exhaustive]
pub enum Variable<'a> {
    /// A time that is always set, such as the start of the current cycle.
    Time(&'a mut LocalTime),
    /// A time that may be unset.
    Stamp(&'a mut Stamp),
    /// A time per node.
    Arrivals(&'a mut Arrivals),
    /// A set of nodes.
    Nodes(&'a mut NodeSet),
    /// A flag.
    Flag(&'a mut bool),
    /// A counter, such as a round.
    Counter(&'a mut i64),
    /// A length of time, such as the correction of a clock.
    Span(&'a mut Span),
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Dice;

    #[test]
    fn small_tables_take_a_shorter_way_to_the_same_answer() {
        let dice = &mut Dice::new(1);
        let now = LocalTime(2);
        for n in (1..=FEW_NODES + 1).cycle().take(1000) {
            let mut table = Arrivals::new(n);
            table.times().fill_with(|| now - dice.span(Span(-2), Span(5)));
            table.present = dice.subset(NodeSet::all(FEW_NODES + 2));
            for window in [Span(-1), Span::ZERO, Span(3), Span::FOREVER] {
                assert_eq!(table.within(now, window), table.within_one_by_one(now, window));
            }
        }
    }
}
