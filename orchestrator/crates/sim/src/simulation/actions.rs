//! Starts the simulator's nodes, and carries out the timeline's actions on them.

use anyhow::bail;
use pulse_adversary::AttackContext;
use pulse_history::{AppliedFault, Interval};
use pulse_node::corruption::Corruption;
use pulse_node::log::{Entry, TrafficMeter};
use pulse_node::node::{Node, Role};
use pulse_node::timer::Timer;
use pulse_node::{Failure, LocalTime, NodeId, Ppm, RealTime, Span, UserError};
use pulse_protocols::factory::NodeFactory;
use pulse_scenario::local::START_BY_HAND;
use pulse_scenario::{Action, Edge, FaultStep, Incarnation};
use pulse_text::{printable, quote};
use pulse_trace::Loss;

use super::Simulation;
use super::state::{NodeInstance, SimEvent};
use crate::observer::Observer;

impl<F: NodeFactory, O: Observer> Simulation<'_, F, O> {
    /// Starts a node for the first time. A core that fails this early is an error, not an incident.
    pub(super) fn start_node(&mut self, node: NodeId) -> anyhow::Result<()> {
        if let Some(failure) =
            self.launch(node, &self.plan.first_incarnation(node), self.plan.first_reading(node))?
        {
            let last_lines = quote("its last lines on stderr", &failure.stderr);
            let what = format!("node {node} {}{last_lines}", printable(&failure.detail));
            bail!(UserError::new(what, START_BY_HAND));
        }
        Ok(())
    }

    /// A timer runs on while its node is down, as a host's monotonic clock does.
    fn restart_node(&mut self, node: NodeId, incarnation: &Incarnation<'_>) -> anyhow::Result<()> {
        let reading = match self.plan.rewinds_timers {
            true => self.plan.first_reading(node),
            false => self.state.nodes[node.index()].timer.read(self.state.now),
        };
        if let Some(failure) = self.launch(node, incarnation, reading)? {
            self.fail(node, failure);
        }
        Ok(())
    }

    /// `start` is what its timer reads. Returns how its core failed, if that did not answer `init`.
    fn launch(
        &mut self,
        node: NodeId,
        incarnation: &Incarnation<'_>,
        start: LocalTime,
    ) -> anyhow::Result<Option<Failure>> {
        let planned = &self.plan.nodes[node.index()];
        let params = self.plan.params(node);
        let (instance, corrupt) = match *incarnation {
            Incarnation::Correct { ref corrupt } => {
                let role = Role::Correct { stored: self.state.nodes[node.index()].stored.as_ref() };
                let started = self.factory.start(params, start, role);
                (started.map(NodeInstance::Correct).map_err(Into::into), corrupt.as_ref())
            }
            Incarnation::Faulty { adversary, accomplices } => {
                let Some(attack) = self.plan.strategy_of(adversary) else {
                    bail!("the simulator cannot run a `command` or an `image`")
                };
                let context = AttackContext {
                    params,
                    accomplices,
                    seed: self.plan.adversary_seed(),
                    start,
                    first_reading: self.plan.first_reading(node),
                };
                (self.factory.attack(&attack, context).map(NodeInstance::Faulty), None)
            }
        };
        let slot = &mut self.state.nodes[node.index()];
        slot.instance = match instance {
            Ok(instance) => instance,
            Err(error) => return error.downcast().map(Some),
        };
        slot.timer = Timer::new(self.state.now, start, planned.clock.drift_ppm);
        slot.earlier_uptime = self.plan.first_reading(node).until(start);
        if self.state.now > RealTime(0) {
            slot.traffic = TrafficMeter::new(self.plan.n);
        }
        self.log(node, Entry::Start);
        self.corrupt(node, corrupt);
        Ok(None)
    }

    /// Corrupts a correct node if `how` is given, logs its memory, and fires any node's timer.
    fn corrupt(&mut self, node: NodeId, how: Option<&Corruption>) {
        let slot = &mut self.state.nodes[node.index()];
        let params = self.plan.params(node);
        let local = slot.timer.read(self.state.now);
        if let NodeInstance::Correct(protocol) = &mut slot.instance {
            let damage = how.map(|how| {
                protocol.corrupt_after_restart(
                    how,
                    &self.plan.model.corruptible,
                    &params,
                    local,
                    slot.earlier_uptime,
                )
            });
            let (planted, missed) =
                damage.map(|damage| (damage.planted, damage.missed)).unwrap_or_default();
            for planted in planted {
                self.state.queue.push(
                    self.state.now + planted.after,
                    node,
                    SimEvent::Planted { from: planted.from, message: planted.message },
                );
            }
            let state = if O::WANTS_DETAIL {
                protocol.describe(&params, local)
            } else {
                Default::default()
            };
            self.log(node, Entry::State { corrupt: how.cloned(), state, missed });
        }
        self.tick(node);
    }

    /// Records that a fault begins or ends, and does what that takes.
    pub(super) fn carry_out(&mut self, step: &FaultStep<'_>) -> anyhow::Result<()> {
        let instant = Interval::new(self.state.now, self.state.now);
        match (step.edge, &mut self.state.record.faults[step.fault]) {
            (Edge::End, Some(applied)) => applied.ending = Some(instant),
            (_, applied) => {
                *applied = Some(AppliedFault::begun(
                    instant,
                    self.plan.faults[step.fault].length == Some(Span::ZERO),
                ))
            }
        }
        for action in &step.actions {
            if self.has_failed() {
                break;
            }
            match *action {
                Action::Shape => self.state.network.reshape(&step.active, &mut self.state.record),
                Action::Kill(node) => self.kill(node),
                Action::Stop(node) => {
                    let traffic = self.state.nodes[node.index()].traffic.take_entry();
                    self.log(node, traffic);
                    self.log(node, Entry::Stop);
                    self.kill(node);
                }
                Action::Launch(node, ref incarnation) => self.restart_node(node, incarnation)?,
                Action::LoseDisk(node) => self.state.nodes[node.index()].stored = None,
                Action::Pause(node) => self.state.nodes[node.index()].backlog = Some(Vec::new()),
                Action::Resume(node) => self.resume(node),
                Action::Corrupt(node, ref how) => self.corrupt(node, Some(how)),
                Action::Clock(node, change) => {
                    self.change_clock(node, change.jump_ns, change.drift_ppm)
                }
            }
        }
        self.state.pauses.open_phase(self.plan, &step.active);
        Ok(())
    }

    fn kill(&mut self, node: NodeId) {
        self.discard_backlog(node, Some(Loss::Down));
        let slot = &mut self.state.nodes[node.index()];
        slot.instance = NodeInstance::Down;
        slot.backlog = None;
        // A fault on the timer's rate acts only while the node runs.
        let usual_rate = self.plan.nodes[node.index()].clock.drift_ppm;
        slot.timer.disturb(self.state.now, Span::ZERO, usual_rate);
    }

    fn resume(&mut self, node: NodeId) {
        let slot = &mut self.state.nodes[node.index()];
        let backlog = slot.backlog.take();
        // The node may skip what was due a whole cycle ago, and the pause has still held it up.
        let is_long_overdue = self.state.now - slot.wake >= self.plan.cycle;
        if self.tick(node) || is_long_overdue {
            self.state.pauses.hold_up(node);
        }
        backlog.into_iter().flatten().for_each(|event| self.handle(node, event));
    }

    fn change_clock(&mut self, node: NodeId, jump_ns: Span, drift_ppm: Ppm) {
        let slot = &mut self.state.nodes[node.index()];
        slot.timer.disturb(self.state.now, jump_ns, drift_ppm);
        if let NodeInstance::Correct(protocol) = &mut slot.instance {
            protocol.note_clock_change();
        }
        self.log(node, Entry::Clock { jump_ns, drift_ppm });
        self.tick(node);
    }
}
