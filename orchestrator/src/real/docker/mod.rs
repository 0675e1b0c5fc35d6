//! Nodes as containers, on one engine or on the engines of a Swarm.

mod bundle;
mod clean;
mod cluster;
mod container;
mod engine;
mod image;
mod labels;
mod namespace;
mod network;
mod programs;

pub use clean::clean;
pub use cluster::{Cluster, probe_netem};
pub use container::Container;
pub use engine::{Engine, connect_swarm, until_silent};
