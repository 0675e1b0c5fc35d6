//! Nodes as people name them.

use std::fmt;
use std::str::FromStr;

use pulse_node::{NodeId, NodeSet};

use super::units::whole_number;
use super::{Checked, Problem, require};

/// One node, a range of them, or a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NodeTerm {
    /// Both ends are included; a single id has equal ends.
    Range(u64, u64),
    All,
    Correct,
    Faulty,
}

impl From<NodeId> for NodeTerm {
    fn from(node: NodeId) -> Self {
        Self::Range(node.0.into(), node.0.into())
    }
}

impl FromStr for NodeTerm {
    type Err = Problem;

    fn from_str(text: &str) -> Checked<Self> {
        let id = |part: &str| {
            whole_number(part).map_err(|_| {
                Problem::new(format!("`{text}` names no node"), "give an id such as 2, a range such as 0-3, all, correct or faulty; several go in [ ]")
            })
        };
        match (text.trim().to_lowercase().as_str(), text.split_once('-')) {
            ("all", _) => Ok(Self::All),
            ("correct", _) => Ok(Self::Correct),
            ("faulty", _) => Ok(Self::Faulty),
            (_, None) => id(text).map(|id| Self::Range(id, id)),
            (_, Some((first, last))) => {
                let first = id(first)?;
                let last = id(last)?;
                require!(
                    first <= last,
                    "the range `{text}` runs backwards",
                    "write `{last}-{first}`"
                );
                Ok(Self::Range(first, last))
            }
        }
    }
}

impl fmt::Display for NodeTerm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Range(first, last) if first == last => write!(f, "{first}"),
            Self::Range(first, last) => write!(f, "{first}-{last}"),
            Self::All => f.write_str("all"),
            Self::Correct => f.write_str("correct"),
            Self::Faulty => f.write_str("faulty"),
        }
    }
}

/// Nodes, written as one term or a list of them.
pub type Nodes = Vec<NodeTerm>;

/// The members of a set, as a topology lists them.
pub fn listed(nodes: NodeSet) -> Nodes {
    nodes.iter().map(NodeTerm::from).collect()
}
