//! Nodes as containers, on one engine or on the engines of a Swarm.

mod bundle;
mod clean;
mod cluster;
mod container;
mod container_spec;
mod context;
mod engine;
mod image;
mod labels;
mod languages;
mod namespace;
mod network;
mod probe;
mod programs;
mod shortcoming;
mod ssh;

pub use clean::clean;
pub(crate) use cluster::{Cluster, cure_in_a_container};
pub(crate) use container::Container;
pub(crate) use engine::{ConnectError, Engine, connect_swarm, until_silent};
pub(crate) use probe::{probe_netem, prove_containers_start};
pub(crate) use shortcoming::Shortcoming;
