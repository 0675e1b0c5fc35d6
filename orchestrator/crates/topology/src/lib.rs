//! A topology as the user wrote it: read from YAML, and written back.
//!
//! Start at [`Topology`], which declares every key. Its values keep their written form, such as
//! `3d` or `correct`; the crate `pulse-scenario` resolves them. A refusal is a [`Problem`].
//!
//! This crate is shared by the workspace and changes without notice.
#![doc(hidden)]

mod bandwidth;
mod keys;
mod nodes;
mod paths;
mod problem;
mod reader;
mod registered;
mod scalars;
mod schema;
mod tree;
mod units;
mod writer;

pub use bandwidth::Bandwidth;
pub use keys::*;
pub use nodes::{NodeTerm, Nodes, RoleName, listed};
pub use paths::LocalProgram;
pub use problem::{Checked, InnerLine, PathStep, Problem, Within};
pub use registered::{AdversaryName, MutantName, ProtocolName, StrategyName};
pub use schema::json_schema;
use serde::Deserialize;
pub use tree::{Tree, canonical};
pub use units::{Fraction, Time, Unit};

/// The version of the topology format.
pub const FORMAT: u64 = 1;

impl Topology {
    pub fn from_yaml(text: &str) -> Checked<Self> {
        Self::deserialize(&Tree::parse(text)?)
    }
}
