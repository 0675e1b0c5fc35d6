//! The choices of an adaptive adversary. Each is made for one point of a run, after a look at the run
//! up to there, and so differs from a rule, which acts whenever it is triggered.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Span};
use pulse_topology::Named;
use serde::{Deserialize, Serialize};

use crate::candidate::{Delay, MemoryState};

/// What is done to some correct nodes. Each `set` is written as in a topology.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Action {
    /// They start with these values.
    StartWith { set: Named },
    /// They start with this memory.
    StartAs { memory: MemoryState },
    /// Faulty nodes send them a message of their own.
    Send { from: NodeSet, kind: usize, about: Subject, second: Subject, set: Named },
    /// For d, they get the honest copies' messages of a kind with other values, later, or not at all.
    Alter { from: NodeSet, kind: usize, times: u64, by: Span, set: Named },
    /// For d, what `from` sends them takes so long.
    Delay { from: NodeSet, delay: Delay },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Move {
    /// Counted from time zero.
    pub at: Span,
    pub to: NodeSet,
    pub action: Action,
}

impl Action {
    pub(crate) fn is_corruption(&self) -> bool {
        matches!(self, Self::StartWith { .. } | Self::StartAs { .. })
    }

    /// The kind of message and its false values, if it is part of the faulty nodes' script.
    pub(crate) fn lie(&self) -> Option<(usize, &Named)> {
        match self {
            Self::Send { kind, set, .. } | Self::Alter { kind, set, .. } => Some((*kind, set)),
            Self::StartWith { .. } | Self::StartAs { .. } | Self::Delay { .. } => None,
        }
    }

    pub(crate) fn set_mut(&mut self) -> Option<&mut Named> {
        match self {
            Self::StartWith { set } | Self::Send { set, .. } | Self::Alter { set, .. } => Some(set),
            Self::StartAs { .. } | Self::Delay { .. } => None,
        }
    }
}

impl Move {
    pub(crate) fn node_sets(&mut self) -> impl Iterator<Item = &mut NodeSet> {
        let from = match &mut self.action {
            Action::Send { from, .. } | Action::Alter { from, .. } | Action::Delay { from, .. } => {
                Some(from)
            }
            Action::StartWith { .. } | Action::StartAs { .. } => None,
        };
        from.into_iter().chain([&mut self.to])
    }
}
