//! What the `orchestrator` library does with a scenario.

use std::time::Duration;

use pulse_node::{LocalTime, Params, Protocol};

use crate::hunt::{self, Findings};
use crate::report::Report;
use crate::sim::{self, Simulate, Simulator, Study, UsersType};
use crate::topology::Scenario;
use crate::{explain, history, local, plan};

fn report(simulator: &impl Simulate, plan: &plan::Plan, history: &history::History) -> Report {
    let mut case = explain::Case::judge(plan, history);
    case.replay(simulator);
    Report::new(&case)
}

impl Scenario {
    /// Runs the scenario in the simulator, with `seed` in place of its own.
    pub fn simulate(&self, seed: u64) -> anyhow::Result<Report> {
        let plan = self.plan(seed)?;
        local::provide_programs(&plan)?;
        let study = Study::as_needed(self, &plan)?;
        let plan = self.plan_knowing(seed, study.known())?;
        let simulator = Simulator::new(&study, &plan)?;
        Ok(report(&simulator, &plan, &simulator.run_and_repeat(&plan, &mut sim::Nobody)?))
    }

    /// The same for a protocol of your own. `new` builds a node with clean memory.
    pub fn simulate_with<P: Protocol + 'static>(
        &self,
        seed: u64,
        new: impl Fn(Params, LocalTime) -> P + Sync,
    ) -> anyhow::Result<Report> {
        let simulator = UsersType(new);
        let plan = self.plan_knowing(seed, simulator.known())?;
        Ok(report(&simulator, &plan, &simulator.run(&plan, &mut sim::Nobody)?))
    }

    /// Searches on all cores, for at most `time`, for an attack that makes your protocol fail.
    pub fn hunt_with<P: Protocol + 'static>(
        &self,
        seed: u64,
        time: Duration,
        new: impl Fn(Params, LocalTime) -> P + Sync,
    ) -> anyhow::Result<Findings> {
        let options = hunt::Options {
            time,
            max_runs: u64::MAX,
            seed,
            guided: true,
            folder: None,
            is_cancelled: &|| false,
            on_progress: &|_, _| {},
        };
        hunt::hunt(self, &options, &UsersType(new))
    }
}
