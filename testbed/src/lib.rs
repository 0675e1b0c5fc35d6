//! All of Pulsebed that needs no real time: from a topology, through the simulator, to a report.
//!
//! The stable part of this crate is what the `orchestrator` library re-exports. The rest is
//! shared by the workspace's crates and changes without notice.
#![expect(missing_docs, reason = "most items are public only to the workspace")]

// Data flows one way through these: topology, plan, sim, history and trace, check, explain, report.
pub mod check;
pub mod explain;
pub mod history;
pub mod plan;
pub mod report;
pub mod sim;
pub mod topology;
pub mod trace;

pub mod fuzzing;
pub mod hunt;
mod library;
pub mod local;
pub mod optimized;
pub mod persona;
pub mod progress;
pub mod text;

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    pub fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
