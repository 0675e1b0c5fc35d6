//! A run that its caller takes forward piece by piece, looks into, and copies.

use pulse_history::History;
use pulse_node::node::Snapshot;
use pulse_node::{NodeId, RealTime, Span};
use pulse_protocols::factory::NodeFactory;
use pulse_scenario::Plan;
use serde_json::Value;

use crate::observer::Observer;
use crate::simulation::{SavedRun, Simulation};

/// What a correct node holds between two steps.
pub struct NodeView {
    pub memory: Snapshot,
    pub wakes_in: Option<Span>,
    pub stored: Option<Value>,
}

/// A run in progress, whichever protocol it is of.
pub trait Branch<O> {
    /// Carries out all that comes before `limit`, which is asked anew after each step.
    fn run_until(&mut self, limit: &dyn Fn(&O) -> RealTime) -> anyhow::Result<()>;

    /// `None` if some node cannot be copied.
    fn save(&self) -> Option<SavedRun>;

    /// `None` for a node that is down or faulty.
    fn look_at(&mut self, node: NodeId) -> Option<NodeView>;
}

/// What is done with a run, once the types of its nodes are known.
pub trait Job {
    fn carry_out(self, plan: &Plan, factory: &impl NodeFactory) -> anyhow::Result<History>;
}

/// Runs a plan to its end.
pub(crate) struct WholeRun<'a, O>(pub &'a mut O);

impl<O: Observer> Job for WholeRun<'_, O> {
    fn carry_out(self, plan: &Plan, factory: &impl NodeFactory) -> anyhow::Result<History> {
        crate::simulate(plan, factory, self.0)
    }
}

/// Hands a run to `drive`, with whether it goes on from the saved one.
pub(crate) struct DrivenRun<'a, O> {
    pub from: Option<&'a SavedRun>,
    pub observer: &'a mut O,
    pub drive: &'a mut Driver<'a, O>,
}

pub type Driver<'a, O> = dyn FnMut(&mut dyn Branch<O>, bool) -> anyhow::Result<()> + 'a;

impl<O: Observer> Job for DrivenRun<'_, O> {
    fn carry_out(self, plan: &Plan, factory: &impl NodeFactory) -> anyhow::Result<History> {
        let mut simulation = Simulation::new(plan, factory, self.observer);
        let is_restored = self.from.and_then(|saved| simulation.restore(saved)).is_some();
        (self.drive)(&mut simulation, is_restored)?;
        Ok(simulation.finish())
    }
}
