//! What the wire format, scripts and the search need to know about a protocol's messages.

use crate::{Dice, NodeId, NodeSet};

/// The most numbers in one message.
const MAX_NUMBERS: usize = 4;

/// One kind of message, and which fields of [`Parts`] it carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    pub(crate) name: &'static str,
    pub(crate) about: bool,
    pub(crate) claimant: bool,
    pub(crate) nodes: bool,
    numbers: [&'static str; MAX_NUMBERS],
    number_count: usize,
}

impl Kind {
    /// A kind with no fields. Topologies refer to it by `name`, in lower case.
    pub const fn new(name: &'static str) -> Self {
        Self {
            name,
            about: false,
            claimant: false,
            nodes: false,
            numbers: [""; MAX_NUMBERS],
            number_count: 0,
        }
    }

    /// The kind also carries [`Parts::about`].
    pub const fn with_about(self) -> Self {
        Self { about: true, ..self }
    }

    /// The kind also carries [`Parts::claimant`].
    pub const fn with_claimant(self) -> Self {
        Self { claimant: true, ..self }
    }

    /// The kind also carries [`Parts::nodes`].
    pub const fn with_nodes(self) -> Self {
        Self { nodes: true, ..self }
    }

    /// The kind also carries the next of [`Parts::numbers`], of which there are four. It is a
    /// time if `name` ends in `_ns`, and otherwise a counter.
    pub const fn with_number(mut self, name: &'static str) -> Self {
        assert!(self.number_count < MAX_NUMBERS, "a message carries at most four numbers");
        self.numbers[self.number_count] = name;
        self.number_count += 1;
        self
    }

    /// The names of the numbers that it carries.
    #[inline]
    pub fn numbers(&self) -> &[&'static str] {
        &self.numbers[..self.number_count]
    }

    /// The name that topologies use.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Whether it carries [`Parts::about`].
    pub fn has_about(&self) -> bool {
        self.about
    }

    /// Whether it carries [`Parts::claimant`].
    pub fn has_claimant(&self) -> bool {
        self.claimant
    }

    /// Whether it carries [`Parts::nodes`].
    pub fn has_nodes(&self) -> bool {
        self.nodes
    }
}

/// A message taken apart. Fields that its kind does not carry are left at their defaults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parts {
    /// An index into [`Vocabulary::KINDS`].
    pub kind: usize,
    /// The node that the message is about.
    pub about: NodeId,
    /// A second node that it names.
    pub claimant: NodeId,
    /// A set of nodes that it carries.
    pub nodes: NodeSet,
    /// Its counters and times, in the order in which its kind names them.
    pub numbers: [i64; MAX_NUMBERS],
}

impl Parts {
    /// A message of the given kind, with every field at its default.
    #[inline]
    pub fn new(kind: usize) -> Self {
        Self { kind, ..Self::default() }
    }
}

/// The messages of a protocol.
pub trait Vocabulary: Copy + 'static {
    /// Every kind of message; at least one and at most 256.
    const KINDS: &'static [Kind];

    /// Takes the message apart.
    fn to_parts(&self) -> Parts;

    /// Builds a message. `parts.kind` is always a valid index.
    fn from_parts(parts: Parts) -> Self;

    /// A well-formed message with random content, in a system of `n` nodes.
    fn random(dice: &mut Dice, n: usize) -> Self {
        let all = NodeSet::all(n);
        let mut parts = Parts {
            kind: dice.below(Self::KINDS.len()),
            about: dice.member(all),
            claimant: dice.member(all),
            nodes: dice.subset(all) | dice.subset(all),
            numbers: [0; MAX_NUMBERS],
        };
        let carried = Self::KINDS[parts.kind].numbers().len();
        parts.numbers[..carried].fill_with(|| dice.below(16) as i64 - 2);
        Self::from_parts(parts)
    }
}
