//! What the library does with a topology.

use std::path::Path;
use std::time::Duration;

use pulse_explain::JudgedRun;
use pulse_history::History;
use pulse_node::{LocalTime, Params, Protocol};
use pulse_report::Report;
use pulse_scenario::{Plan, local};
use pulse_search::Findings;
use pulse_sim::{Learning, LibrarySimulator, NoObserver, Simulate, Simulator};

use crate::duration::with_time_to_drain;

/// A topology, with the text that it came from.
#[derive(Clone, Debug)]
pub struct Scenario(pulse_scenario::Scenario);

impl Scenario {
    /// Reads a topology file.
    pub fn load(path: impl AsRef<Path>) -> anyhow::Result<Self> {
        pulse_scenario::Scenario::load(path).map(Self)
    }

    /// Reads a topology from YAML text. Paths in it are relative to the working directory.
    pub fn parse(yaml: &str) -> anyhow::Result<Self> {
        pulse_scenario::Scenario::parse(yaml).map(Self)
    }

    /// The seed that the topology gives, if any.
    pub fn seed(&self) -> Option<u64> {
        self.0.seed()
    }

    /// Runs the scenario in the simulator, with `seed` in place of its own.
    pub fn simulate(&self, seed: u64) -> anyhow::Result<Report> {
        let plan = self.0.plan(seed)?;
        local::provide_programs(&plan)?;
        let learning = Learning::as_needed(&self.0, &plan)?;
        let plan = self.0.plan_knowing(seed, learning.known())?;
        let simulator = Simulator::new(&learning, &plan)?;
        let plan = with_time_to_drain(plan, &simulator)?;
        Ok(report(&simulator, &plan, &simulator.run_and_repeat(&plan, &mut NoObserver)?))
    }

    /// The same for a protocol of your own. `new` builds a node with clean memory.
    pub fn simulate_with<P: Protocol + 'static>(
        &self,
        seed: u64,
        new: impl Fn(Params, LocalTime) -> P + Sync,
    ) -> anyhow::Result<Report> {
        let simulator = LibrarySimulator(new);
        let plan = with_time_to_drain(self.0.plan_knowing(seed, simulator.known())?, &simulator)?;
        Ok(report(&simulator, &plan, &simulator.run(&plan, &mut NoObserver)?))
    }

    /// Searches on all CPUs, for at most `time`, for an attack that makes your protocol fail.
    pub fn hunt_with<P: Protocol + 'static>(
        &self,
        seed: u64,
        time: Duration,
        new: impl Fn(Params, LocalTime) -> P + Sync,
    ) -> anyhow::Result<Findings> {
        crate::unoptimized::warn();
        let options = pulse_search::HuntOptions {
            time,
            max_runs: u64::MAX,
            seed,
            guided: true,
            folder: None,
            archives: &[],
            is_cancelled: &|| false,
            on_progress: &|_| {},
        };
        pulse_search::hunt(&self.0, &options, &LibrarySimulator(new))
    }
}

fn report(simulator: &impl Simulate, plan: &Plan, history: &History) -> Report {
    let mut case = JudgedRun::judge(plan, history);
    case.replay(simulator);
    Report::new(&case)
}
