//! The faults of a candidate that come at an exact time, which lets the search aim them at a message.

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use serde::{Deserialize, Serialize};

use crate::candidate::TransientEffect;

/// How links fail before GST, the time from which a partially synchronous network behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LinkFailure {
    /// Nothing passes from `side` to the other nodes, nor back unless it is `one_way`.
    Partition {
        side: NodeSet,
        one_way: bool,
    },
    Loss {
        from: NodeSet,
        to: NodeSet,
        share: Ppm,
    },
    Hold {
        from: NodeSet,
        to: NodeSet,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimedEffect {
    /// A faulty node falls silent for good. What it sends at that very instant reaches all but `missed`.
    Crash {
        node: NodeId,
        missed: NodeSet,
    },
    /// A faulty node sends `missed` nothing for a while.
    Omit {
        node: NodeId,
        missed: NodeSet,
        length: Span,
    },
    /// One of `hunt.faults` hits correct nodes.
    Transient {
        nodes: NodeSet,
        effect: TransientEffect,
    },
    Links {
        failure: LinkFailure,
        length: Span,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct TimedFault {
    /// Counted from time zero.
    pub at: Span,
    pub effect: TimedEffect,
}

impl TimedFault {
    pub(crate) fn end(&self) -> Span {
        let length = match self.effect {
            TimedEffect::Crash { .. } => Span::ZERO,
            TimedEffect::Transient { effect, .. } => effect.length(),
            TimedEffect::Omit { length, .. } | TimedEffect::Links { length, .. } => length,
        };
        self.at + length
    }

    /// Its length, or the size of its jump.
    pub(crate) fn size_mut(&mut self) -> Option<&mut Span> {
        match &mut self.effect {
            TimedEffect::Crash { .. } => None,
            TimedEffect::Transient { effect, .. } => effect.size_mut(),
            TimedEffect::Omit { length, .. } | TimedEffect::Links { length, .. } => Some(length),
        }
    }

    /// The adversary whose doing it is.
    pub(crate) fn faulty_node_mut(&mut self) -> Option<&mut NodeId> {
        match &mut self.effect {
            TimedEffect::Crash { node, .. } | TimedEffect::Omit { node, .. } => Some(node),
            TimedEffect::Transient { .. } | TimedEffect::Links { .. } => None,
        }
    }

    /// Its sets of nodes, of which there is at least one.
    pub(crate) fn node_sets(&mut self) -> Vec<&mut NodeSet> {
        match &mut self.effect {
            TimedEffect::Crash { missed, .. } | TimedEffect::Omit { missed, .. } => vec![missed],
            TimedEffect::Transient { nodes, .. } => vec![nodes],
            TimedEffect::Links { failure, .. } => match failure {
                LinkFailure::Partition { side, .. } => vec![side],
                LinkFailure::Loss { from, to, .. } | LinkFailure::Hold { from, to } => {
                    vec![from, to]
                }
            },
        }
    }
}
