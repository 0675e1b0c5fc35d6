//! Nodes as people name them.

use std::fmt;
use std::str::FromStr;

use pulse_node::{NodeId, NodeSet};

use super::units::whole_number;
use super::{Checked, Problem, require};

/// One node, a range of them, a class, or a role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NodeTerm {
    /// Both ends are included; a single id has equal ends.
    Range(u64, u64),
    All,
    Correct,
    Faulty,
    /// Whichever daemon holds this role when a fault begins.
    Role(RoleName),
}

const MAX_ROLE_BYTES: usize = 23;

/// A word such as `leader`. It is kept in place, so that a term can be copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RoleName([u8; MAX_ROLE_BYTES]);

impl FromStr for RoleName {
    type Err = Problem;

    fn from_str(text: &str) -> Checked<Self> {
        let name = text.trim().to_lowercase().replace('_', "-");
        require!(
            name.starts_with(|first: char| first.is_ascii_lowercase())
                && name.chars().all(|next| next.is_ascii_alphanumeric() || next == '-')
                && name.len() <= MAX_ROLE_BYTES
                && !["all", "correct", "faulty"].contains(&name.as_str()),
            "`{text}` cannot be a role",
            "give one word of up to {MAX_ROLE_BYTES} letters, such as `leader`, other than all, correct and faulty"
        );
        let mut bytes = [0; MAX_ROLE_BYTES];
        bytes[..name.len()].copy_from_slice(name.as_bytes());
        Ok(Self(bytes))
    }
}

impl fmt::Display for RoleName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(String::from_utf8_lossy(&self.0).trim_end_matches('\0'))
    }
}

impl NodeTerm {
    pub fn role(&self) -> Option<RoleName> {
        if let Self::Role(name) = self { Some(*name) } else { None }
    }

    /// The refusal of a text that stands where nodes belong.
    pub fn names_no_node(text: &str) -> Problem {
        Problem::new(
            format!("`{text}` names no node"),
            "give an id such as 2, a range such as 0-3, all, correct or faulty; several go in [ ]",
        )
    }
}

impl From<NodeId> for NodeTerm {
    fn from(node: NodeId) -> Self {
        Self::Range(node.0.into(), node.0.into())
    }
}

impl FromStr for NodeTerm {
    type Err = Problem;

    fn from_str(text: &str) -> Checked<Self> {
        if let Ok(role) = text.parse() {
            return Ok(Self::Role(role));
        }
        let id = |part: &str| whole_number(part).map_err(|_| Self::names_no_node(text));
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
            Self::Role(name) => name.fmt(f),
        }
    }
}

/// Nodes, written as one term or a list of them.
pub type Nodes = Vec<NodeTerm>;

/// The members of a set, as a topology lists them.
pub fn listed(nodes: NodeSet) -> Nodes {
    nodes.iter().map(NodeTerm::from).collect()
}
