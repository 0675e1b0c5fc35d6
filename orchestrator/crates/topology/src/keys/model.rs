//! The keys under `model`, which say what may go wrong.

pub use pulse_adversary::FaultClass;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Group;

maps! {
    /// What may go wrong. The run, the checker, `chaos` and the hunt all read it.
    pub struct ModelKeys {
        /// What a faulty node may do. Default: byzantine.
        pub faults: Option<FaultClass>,
        /// Whether `d` holds throughout, or only from some time on. Default: synchronous.
        pub timing: Option<Timing>,
        /// Who can talk to whom. Default: complete.
        pub graph: Option<GraphKeys>,
        /// With `fixed`, at most f different nodes are ever Byzantine in one run. Default: moving.
        pub faulty: Option<FaultySet>,
        /// With `ideal`, an object with the key `signed_by` is a signature. Default: none.
        pub signatures: Option<Signatures>,
        /// The only variables that corruption may change. Default: all.
        pub corruptible: Option<Vec<String>>,
    }

    /// A graph by its name, or a list of edges.
    pub struct GraphKeys {
        pub name: Option<GraphName>,
        /// Pairs of nodes, as in [[0, 1], [1, 2]]. An edge carries messages both ways.
        pub edges: Option<Vec<Group>>,
    }
}

names! {
    pub enum Timing { #[default] Synchronous, Partial }

    pub enum GraphName { #[default] Complete, Line, Ring, Star, Grid }

    pub enum FaultySet { #[default] Moving, Fixed }

    pub enum Signatures { #[default] None, Ideal }
}
