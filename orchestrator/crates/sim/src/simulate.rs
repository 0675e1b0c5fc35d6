//! What sweeps and searches need of a simulator, whichever kind of protocol it runs.

use pulse_history::History;
use pulse_scenario::{Plan, ProtocolKnowledge};

use crate::branch::{DrivenRun, Driver, Job, WholeRun};
use crate::observer::Observer;
use crate::simulation::SavedRun;

/// Runs plans of one protocol, from any number of threads.
pub trait Simulate: Sync {
    /// What is known of the protocol's messages and variables, against which a plan's names are checked.
    fn known(&self) -> ProtocolKnowledge<'_>;

    /// Whether each core's `state` holds all that it remembers. `None` until branches have shown that.
    fn is_state_whole(&self) -> Option<bool> {
        None
    }

    /// Gives `job` the means to build the plan's nodes.
    fn carry_out(&self, plan: &Plan, job: impl Job) -> anyhow::Result<History>;

    /// Runs a plan to its end.
    fn run<O: Observer>(&self, plan: &Plan, observer: &mut O) -> anyhow::Result<History> {
        self.carry_out(plan, WholeRun(observer))
    }

    /// Lets `drive` take a run as far as it likes, and returns the history up to there.
    ///
    /// The run goes on `from` a saved one, whose plan must be the same as this one up to its time. If
    /// it cannot, it starts at time 0, and so replays each node's inputs. `drive` is told which it is.
    fn branch<O: Observer>(
        &self,
        plan: &Plan,
        from: Option<&SavedRun>,
        observer: &mut O,
        drive: &mut Driver<'_, O>,
    ) -> anyhow::Result<History> {
        self.carry_out(plan, DrivenRun { from, observer, drive })
    }
}
