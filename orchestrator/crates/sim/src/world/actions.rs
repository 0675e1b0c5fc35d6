//! Starts the simulator's nodes, and carries out the timeline's actions on them.

use anyhow::{anyhow, bail};
use pulse_adversary::AttackContext;
use pulse_history::{AppliedFault, Interval};
use pulse_node::corruption::Corruption;
use pulse_node::log::{Entry, TrafficMeter};
use pulse_node::node::Node;
use pulse_node::timer::Timer;
use pulse_node::{Failure, LocalTime, NodeId, RealTime, Span};
use pulse_protocols::factory::NodeFactory;
use pulse_scenario::local::START_BY_HAND;
use pulse_scenario::{Action, Adversary, Edge, FaultStep, Incarnation};
use pulse_text::{printable, quote};
use pulse_trace::Loss;

use super::{Event, Resident, World};
use crate::Observer;

impl<G: NodeFactory, O: Observer> World<'_, G, O> {
    /// An error means that a node could not be started.
    pub(super) fn start_nodes(&mut self) -> anyhow::Result<()> {
        let mut starts: Vec<_> =
            self.plan.nodes.iter().map(|it| it.starts_at).zip(self.all.iter()).collect();
        starts.sort_unstable();
        for (after, node) in starts {
            self.run_until(RealTime(0) + after)?;
            if self.has_failed() {
                break;
            }
            if let Some(Failure { detail, stderr, .. }) =
                self.launch(node, &self.plan.first_incarnation(node))?
            {
                let last_words = quote("its last lines on stderr", &stderr);
                return Err(anyhow!(
                    "node {node} {}{last_words}\n  cure: {START_BY_HAND}",
                    printable(&detail)
                ));
            }
        }
        Ok(())
    }

    /// Returns how its core failed, if that did not answer `init`.
    fn launch(
        &mut self,
        node: NodeId,
        incarnation: &Incarnation<'_>,
    ) -> anyhow::Result<Option<Failure>> {
        let (planned, params) = (&self.plan.nodes[node.index()], self.plan.params(node));
        let start = LocalTime(0) + planned.clock.offset_ns;
        let (resident, corrupt) = match *incarnation {
            Incarnation::Correct { ref corrupt } => (
                self.factory.start(params, start).map(Resident::Correct).map_err(Into::into),
                corrupt.as_ref(),
            ),
            Incarnation::Faulty { adversary: Adversary::BuiltIn(attack), accomplices } => {
                let context =
                    AttackContext { params, accomplices, seed: self.plan.adversary_seed(), start };
                (self.factory.attack(attack, context).map(Resident::Faulty), None)
            }
            Incarnation::Faulty { .. } => {
                bail!("the simulator cannot run a `command` or an `image`")
            }
        };
        let seat = &mut self.seats[node.index()];
        seat.resident = match resident {
            Ok(resident) => resident,
            Err(error) => return error.downcast().map(Some),
        };
        seat.timer = Timer::new(self.now, start, planned.clock.drift_ppm);
        if self.now > RealTime(0) {
            seat.traffic = TrafficMeter::new(self.plan.n);
        }
        self.log(node, Entry::Start);
        self.corrupt(node, corrupt);
        Ok(None)
    }

    fn corrupt(&mut self, node: NodeId, how: Option<&Corruption>) {
        let (seat, params) = (&mut self.seats[node.index()], self.plan.params(node));
        let local = seat.timer.read(self.now);
        if let Resident::Correct(protocol) = &mut seat.resident {
            let damage = how.map(|how| protocol.corrupt(how, &params, local));
            let (planted, missed) = damage.map(|it| (it.planted, it.missed)).unwrap_or_default();
            for planted in planted {
                self.queue.push(
                    self.now + planted.after,
                    node,
                    Event::Spurious { from: planted.from, message: planted.message },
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

    pub(super) fn carry_out(&mut self, step: &FaultStep<'_>) -> anyhow::Result<()> {
        let instant = Interval::new(self.now, self.now);
        match (step.edge, &mut self.record.faults[step.fault]) {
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
                Action::Shape => self.network.reshape(&step.active, &mut self.record),
                Action::Kill(node) | Action::Stop(node) => {
                    if *action == Action::Stop(node) {
                        let entry = self.seats[node.index()].traffic.take_entry();
                        [entry, Entry::Stop].into_iter().for_each(|entry| self.log(node, entry));
                    }
                    self.discard_backlog(node, Some(Loss::Down));
                    let seat = &mut self.seats[node.index()];
                    (seat.resident, seat.backlog) = (Resident::Nobody, None);
                }
                Action::Launch(node, ref incarnation) => {
                    self.launch(node, incarnation)?.into_iter().for_each(|it| self.fail(node, it))
                }
                Action::Pause(node) => self.seats[node.index()].backlog = Some(Vec::new()),
                Action::Resume(node) => {
                    let backlog = self.seats[node.index()].backlog.take();
                    // What was due a whole cycle ago may be past doing.
                    let is_long_overdue =
                        self.now - self.seats[node.index()].wake >= self.plan.cycle;
                    if self.tick(node) || is_long_overdue {
                        self.pauses.hold_up(node);
                    }
                    backlog.into_iter().flatten().for_each(|event| self.handle(node, event));
                }
                Action::Corrupt(node, ref how) => self.corrupt(node, Some(how)),
                Action::Clock(node, change) => {
                    let seat = &mut self.seats[node.index()];
                    seat.timer.disturb(self.now, change.jump_ns, change.drift_ppm);
                    if let Resident::Correct(protocol) = &mut seat.resident {
                        protocol.note_clock_change();
                    }
                    self.log(
                        node,
                        Entry::Clock { jump_ns: change.jump_ns, drift_ppm: change.drift_ppm },
                    );
                    self.tick(node);
                }
            }
        }
        self.pauses.open_phase(&step.active);
        Ok(())
    }
}
