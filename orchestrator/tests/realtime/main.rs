//! Real processes and containers, in real time. Each test holds the machine alone.
//!
//! `cargo test` runs only a few short ones. Mark a test that takes more than a few seconds as
//! ignored, and `scripts/test-long` will run it.
//!
//! Where Docker, Python or the like is missing, a test says that it is skipped; in CI it fails.

mod cores;
mod daemons;
mod docker;
mod engines;
mod faults;
mod flawed_nodes;
mod harness;
mod languages;
mod library;
mod links;
mod netem;
mod netem_packets;
mod node;
mod own_programs;
mod promises;
#[path = "../support/mod.rs"]
mod support;
mod swarm;
mod traces;
mod unplanned_failures;
mod verdicts;
mod wrappers;
