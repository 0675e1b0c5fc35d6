//! Building blocks for protocol state in which every value is legal.

use crate::{LocalTime, NodeId, NodeSet, Span};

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
pub struct Arrivals {
    pub(crate) present: NodeSet,
    pub(crate) at: Box<[LocalTime]>,
}

impl Arrivals {
    /// An empty table for `n` nodes.
    pub fn new(n: usize) -> Self {
        Self { present: NodeSet::EMPTY, at: vec![LocalTime(0); n].into() }
    }

    /// Notes an event of `node`, in place of its last.
    #[inline]
    pub fn record(&mut self, node: NodeId, time: LocalTime) {
        if let Some(slot) = self.at.get_mut(node.index()) {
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
        match self.at.get(node.index()) {
            Some(&at) if self.present.contains(node) => now.since(at),
            _ => Span::FOREVER,
        }
    }

    /// The nodes whose entry is at most `window` old.
    #[inline]
    pub fn within(&self, now: LocalTime, window: Span) -> NodeSet {
        // Half by half, since work on 128 bits at once is several times slower.
        let fresh = |mut present: u64, first: usize| {
            let mut rest = present;
            while rest != 0 {
                let bit = rest.trailing_zeros() as usize;
                let is_stale = self.at.get(first + bit).is_none_or(|&at| now.since(at) > window);
                present ^= u64::from(is_stale) << bit;
                rest &= rest - 1;
            }
            u128::from(present) << first
        };
        NodeSet(fresh(self.present.0 as u64, 0) | fresh((self.present.0 >> 64) as u64, 64))
    }

    /// Whether at least `quorum` entries are at most `window` old.
    #[inline]
    pub fn reaches(&self, quorum: usize, now: LocalTime, window: Span) -> bool {
        self.present.len() >= quorum && self.within(now, window).len() >= quorum
    }

    /// Forgets the entries that are older than `window` or lie in the future.
    #[inline]
    pub fn expire(&mut self, now: LocalTime, window: Span) {
        self.present = self.within(now, window);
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
