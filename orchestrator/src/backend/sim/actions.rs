//! Starts the simulator's nodes, and carries out the timeline's actions on them.

use anyhow::{Context, bail};
use pulse_adversary::Plot;
use pulse_node::corruption::{self, Corruption};
use pulse_node::log::{Entry, TrafficMeter};
use pulse_node::timer::Timer;
use pulse_node::{LocalTime, NodeId, Protocol, RealTime, Span};

use super::{Event, Factory, Resident, Witness, World};
use crate::history::{AppliedFault, Interval};
use crate::plan::{Action, Edge, Incarnation, Program, Step};

impl<P: Protocol + 'static, F: Factory<P>, W: Witness<P::Message>> World<'_, P, F, W> {
    pub(super) fn launch(
        &mut self,
        node: NodeId,
        incarnation: Incarnation<'_>,
    ) -> anyhow::Result<()> {
        const NO_PROGRAMS: &str = "the simulator cannot run a `command` or an `image`\n  cure: use --backend process or docker";
        let (planned, params) = (&self.plan.nodes[node.index()], self.plan.params(node));
        let start = LocalTime(0) + planned.clock.offset_ns;
        let honest = || (self.build)(planned.choice(), params, start);
        let resident = match incarnation {
            Incarnation::Correct { .. } if planned.protocol.foreign().is_none() => {
                Resident::Correct(honest())
            }
            Incarnation::Faulty { adversary: Program::BuiltIn(attack), accomplices } => {
                let plot = Plot { params, accomplices, seed: self.plan.plot_seed(), start };
                Resident::Faulty(attack.start(plot, honest).with_context(|| {
                    format!("adversary {node} is written for the built-in messages\n  cure: use a strategy that fits any protocol, or a script")
                })?)
            }
            _ => bail!(NO_PROGRAMS),
        };
        let seat = &mut self.seats[node.index()];
        (seat.resident, seat.timer) =
            (resident, Timer::new(self.now, start, planned.clock.drift_ppm));
        if self.now > RealTime(0) {
            seat.traffic = TrafficMeter::new(self.plan.n);
        }
        self.log(node, Entry::Start);
        self.corrupt(
            node,
            if let Incarnation::Correct { corrupt } = incarnation { corrupt } else { None },
        );
        Ok(())
    }

    fn corrupt(&mut self, node: NodeId, how: Option<Corruption>) {
        let (seat, params) = (&mut self.seats[node.index()], self.plan.params(node));
        let local = seat.timer.read(self.now);
        if let Resident::Correct(protocol) = &mut seat.resident {
            let verified = how.map(|how| how.apply_and_verify(protocol, &params, local));
            let (planted, missed) = verified.unwrap_or_default();
            for planted in planted {
                self.queue.push(
                    self.now + planted.after,
                    node,
                    Event::Spurious { from: planted.from, message: planted.message },
                );
            }
            let state = if W::WANTS_DETAIL {
                corruption::describe(protocol, &params, local)
            } else {
                serde_json::Value::Null
            };
            self.log(node, Entry::State { corrupt: how, state, missed });
        }
        self.tick(node);
    }

    pub(super) fn carry_out(&mut self, step: &Step<'_>) -> anyhow::Result<()> {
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
            match *action {
                Action::Shape => self.network.reshape(&step.active, &mut self.record),
                Action::Kill(node) => {
                    let seat = &mut self.seats[node.index()];
                    (seat.resident, seat.backlog) = (Resident::Nobody, None);
                }
                Action::Launch(node, incarnation) => self.launch(node, incarnation)?,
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
                Action::Corrupt(node, how) => self.corrupt(node, Some(how)),
                Action::Clock(node, change) => {
                    self.seats[node.index()].timer.disturb(
                        self.now,
                        change.jump_ns,
                        change.drift_ppm,
                    );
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
