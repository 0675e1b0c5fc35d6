//! Copies a run between two steps, and goes on from the copy under a plan with other choices.

use std::any::Any;
use std::collections::BTreeMap;

use pulse_history::{NodeLog, Record};
use pulse_node::node::Node;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_protocols::factory::{MessageOf, NodeFactory};
use pulse_scenario::Plan;

use super::Simulation;
use super::schedule::Milestone;
use super::state::{NodeInstance, NodeSlot, OracleDriver, SimEvent};
use crate::branch::{Branch, NodeView};
use crate::network::SavedNetwork;
use crate::observer::Observer;
use crate::pauses::Pauses;
use crate::queue::Queue;

/// A copy of a run. Only the simulator that made it can go on from it.
pub struct SavedRun(Box<dyn Any>);

/// The parts of a `SimState` that its plan does not give.
struct SavedState<N, M> {
    now: RealTime,
    adversaries: NodeSet,
    nodes: Vec<NodeSlot<N, M>>,
    replacements: BTreeMap<NodeId, NodeLog>,
    queue: Queue<SimEvent<M>>,
    network: SavedNetwork,
    pauses: Pauses,
    record: Record,
    oracle: Option<OracleDriver>,
}

impl<F: NodeFactory, O: Observer> Simulation<'_, F, O> {
    /// Makes a run that has taken no step go on from `saved`. Its plan must be the saved run's up to
    /// that time. It may add faults, and the rules and faces of a script, that come then or later.
    ///
    /// `None` if some adversary cannot follow the new plan. The run is then still at time 0.
    pub(crate) fn restore(&mut self, saved: &SavedRun) -> Option<()> {
        let saved: &SavedState<F::Node, MessageOf<F>> = saved.0.downcast_ref()?;
        let plan: &Plan = self.plan;
        let now = saved.now;
        if plan.adversaries != saved.adversaries {
            return None;
        }
        let mut nodes = saved.nodes.iter().map(NodeSlot::copy).collect::<Option<Vec<_>>>()?;
        let mut wishes = Vec::new();
        for node in plan.adversaries.iter() {
            let slot = &mut nodes[node.index()];
            let NodeInstance::Faulty(strategy) = &mut slot.instance else { return None };
            let attack = plan.strategy_of(plan.nodes[node.index()].adversary.as_ref()?)?;
            let mut out = Default::default();
            strategy.extend(&attack, slot.timer.read(now), &mut out)?;
            wishes.push((node, out));
        }
        let done = self.schedule.partition_point(|&(at, _)| at < now);
        let is_fault =
            |(_, milestone): &&(_, Milestone<'_>)| matches!(milestone, Milestone::Fault(_));
        let state = &mut self.state;
        state.now = now;
        state.nodes = nodes;
        state.replacements.clone_from(&saved.replacements);
        state.queue = saved.queue.clone();
        state
            .network
            .restore(&saved.network, self.schedule[..done].iter().filter(is_fault).count());
        state.pauses = saved.pauses.clone();
        state.pauses.follow(plan);
        state.record = saved.record.clone();
        state.record.faults.resize(plan.faults.len(), None);
        state.oracle = saved.oracle.as_ref().map(OracleDriver::copy);
        self.head_for_milestone(done);
        for (node, out) in wishes {
            self.state.out = out;
            self.flush_outbox(node);
        }
        Some(())
    }
}

impl<F: NodeFactory, O: Observer> Branch<O> for Simulation<'_, F, O> {
    fn run_until(&mut self, limit: &dyn Fn(&O) -> RealTime) -> anyhow::Result<()> {
        loop {
            let limit = limit(self.observer);
            let milestone = self.state.events_until;
            if self.next_event_before(limit.min(milestone))? {
                continue;
            } else if limit <= milestone {
                self.state.now = limit.max(self.state.now);
            } else if self.reach_milestone()? {
                continue;
            }
            return Ok(());
        }
    }

    fn save(&self) -> Option<SavedRun> {
        let state = &self.state;
        let nodes = state.nodes.iter().map(NodeSlot::copy).collect::<Option<_>>()?;
        let mut record = state.record.clone();
        Some(SavedRun(Box::new(SavedState {
            now: state.now,
            adversaries: self.plan.adversaries,
            nodes,
            replacements: state.replacements.clone(),
            queue: state.queue.clone(),
            network: state.network.save(&mut record),
            pauses: state.pauses.clone(),
            record,
            oracle: state.oracle.as_ref().map(OracleDriver::copy),
        })))
    }

    fn look_at(&mut self, node: NodeId) -> Option<NodeView> {
        let now = self.state.now;
        let slot = &mut self.state.nodes[node.index()];
        let NodeInstance::Correct(protocol) = &mut slot.instance else { return None };
        let start = self.plan.first_reading(node);
        Some(NodeView {
            memory: protocol.snapshot(&self.plan.params(node), start, slot.timer.read(now)),
            wakes_in: (slot.wake != RealTime::NEVER).then(|| slot.wake - now),
            stored: slot.stored.clone(),
        })
    }
}
