//! Pulsebed, a Byzantine fault-injection testbed for pulse synchronization.
//!
//! The library simulates and hunts a [`Scenario`], with a built-in protocol or with any type that
//! implements [`Protocol`]. `examples/own_protocol.rs` shows the latter. Everything else is
//! done with the `orchestrator` command.
//!
//! ```
//! use orchestrator::{Scenario, Verdict};
//!
//! let scenario = Scenario::parse("{nodes: 4, adversaries: {3: equivocate}, corrupt: random}")?;
//! assert_eq!(scenario.simulate(1)?.verdict(), Verdict::Pass);
//! # anyhow::Ok(())
//! ```

// Data flows one way through these: topology, plan, backend, history and trace, check, explain, report.
mod backend;
mod check;
mod explain;
mod history;
mod plan;
mod report;
mod topology;
mod trace;

// What a backend is made of.
mod helper;
mod local;
mod persona;
mod real;
mod sim;

mod cli;
mod hunt;
mod progress;
mod text;

use std::time::Duration;

pub use pulse_node::{
    Arrivals, Kind, LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Parts, Protocol, Span,
    Stamp, Variable, Vocabulary,
};

pub use check::Verdict;
#[doc(hidden)]
pub use cli::main;
pub use hunt::Findings;
pub use report::Report;
pub use topology::Scenario;

use sim::{Simulate, Simulator, Study, UsersType};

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

/// Entry points for the fuzz targets. They change without notice.
#[doc(hidden)]
pub mod fuzzing {
    /// Parses a time, and checks that it prints back to itself.
    pub fn time(text: &str) {
        if let Ok(time) = text.parse::<crate::topology::Time>() {
            assert_eq!(time.to_string().parse(), Ok(time));
            time.span(crate::Span::FOREVER, crate::Span::FOREVER);
        }
    }

    /// Reads a topology and plans it; if both succeed, the resolved topology must give that plan.
    pub fn topology(text: &str) {
        let Ok(scenario) = crate::Scenario::parse(text) else { return };
        let Ok(plan) = scenario.plan(1) else { return };
        let stored = crate::Scenario::parse(&plan.resolved(&scenario.topology).to_yaml())
            .expect("a stored topology opens");
        let again = stored.plan(1).expect("a stored topology is valid");
        assert_eq!(
            (&plan.name, &plan.nodes, &plan.faults, plan.duration),
            (&again.name, &again.nodes, &again.faults, again.duration)
        );
    }

    /// Reads `bytes` as the logs of two nodes, split at the first zero byte, and judges them.
    pub fn logs(bytes: &[u8]) {
        let scenario = crate::Scenario::parse(
            "{nodes: 2, d: 1us, faults: [{at: 9 cycles, for: 1 cycles, kill: 1}]}",
        );
        let plan = scenario.and_then(|scenario| scenario.plan(1)).expect("the topology is valid");
        let read = |log: &[u8]| crate::history::read_log(log, &plan, None).ok();
        let history = crate::history::History {
            logs: bytes.splitn(2, |&byte| byte == 0).map(read).collect(),
            ..crate::history::History::default()
        };
        crate::Report::new(&crate::explain::Case::judge(&plan, &history)).to_text();
    }
}

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    pub fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
