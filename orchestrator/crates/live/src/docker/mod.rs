//! Nodes as containers, on one engine or on the engines of a Swarm.

mod bundle;
mod clean;
mod cluster;
mod container;
mod container_spec;
mod context;
mod daemons;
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

pub(crate) use bundle::Bundle;
pub use clean::clean;
pub(crate) use cluster::{Cluster, cure_in_a_container};
pub(crate) use container::Container;
pub(crate) use daemons::{DaemonContainers, PackedDaemon};
pub(crate) use engine::{ConnectError, Engine, connect_swarm, until_silent};
pub(crate) use image::write_archive;
pub(crate) use languages::bundle_of;
pub(crate) use probe::{probe_netem, prove_containers_start};
pub(crate) use shortcoming::Shortcoming;
