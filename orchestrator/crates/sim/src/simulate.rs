//! What sweeps and searches need of a simulator, whichever kind of protocol it runs.

use pulse_history::History;
use pulse_scenario::{Plan, ProtocolKnowledge};

use crate::observer::Observer;

/// Runs plans of one protocol, from any number of threads.
pub trait Simulate: Sync {
    /// What is known of the protocol's messages and variables, against which a plan's names are checked.
    fn known(&self) -> ProtocolKnowledge<'_>;

    /// Runs a plan to its end.
    fn run<O: Observer>(&self, plan: &Plan, observer: &mut O) -> anyhow::Result<History>;
}
