//! One simulated run, a step at a time.
//!
//! Two things drive a run. The *schedule* is known in advance: nodes start, faults begin and end,
//! and the run ends. Each of those is a *milestone*. The *queue* holds the events that the nodes
//! cause as they go, such as messages and wake-ups.

mod actions;
mod events;
mod oracle;
mod outbox;
mod saving;
mod schedule;
mod state;
#[cfg(test)]
mod tests;
mod trace_hooks;

use std::rc::Rc;

use pulse_history::History;
use pulse_node::codec::Codec;
use pulse_node::{NodeId, RealTime, Span, UserError};
use pulse_protocols::factory::NodeFactory;
use pulse_scenario::Plan;

pub use self::saving::SavedRun;
use self::schedule::{Milestone, schedule};
use self::state::{SimEvent, SimState};
use crate::observer::Observer;

/// This many events at one instant, and 100 n³ more, mean that time will never move again.
const LIVELOCK_EVENTS: u64 = 100_000;

/// Runs a plan to its end, and asks the user's own checker.
pub fn simulate<F: NodeFactory, O: Observer>(
    plan: &Plan,
    factory: &F,
    observer: &mut O,
) -> anyhow::Result<History> {
    let mut simulation = Simulation::new(plan, factory, observer);
    while simulation.step()? {}
    let mut history = simulation.finish();
    if plan.promises.checker.is_some() {
        history.ask_checker(plan, &|| observer.has_seen_enough());
        anyhow::ensure!(
            !observer.has_seen_enough(),
            "the run was ended before its checker had answered"
        );
    }
    Ok(history)
}

/// A run in virtual time. Call [`step`](Self::step) until it returns `false`, and then
/// [`finish`](Self::finish), as [`simulate`] does.
pub struct Simulation<'a, F: NodeFactory, O> {
    // These are fixed for the whole run.
    plan: &'a Plan,
    factory: &'a F,
    codec: F::Codec,

    /// In an `Rc`, so that a milestone can stay borrowed while it is carried out.
    schedule: Rc<[(RealTime, Milestone<'a>)]>,
    max_events_at_one_instant: u64,

    observer: &'a mut O,
    state: SimState<'a, F>,
}

impl<'a, F: NodeFactory, O: Observer> Simulation<'a, F, O> {
    /// A run at time 0. No node starts before the first step.
    #[inline]
    pub fn new(plan: &'a Plan, factory: &'a F, observer: &'a mut O) -> Self {
        let mut codec = factory.codec();
        let mut simulation = Self {
            plan,
            factory,

            // Without faults the figures leave out no window of traffic, so one window is enough.
            schedule: schedule(plan, O::WANTS_DETAIL || !plan.faults.is_empty()).into(),
            max_events_at_one_instant: LIVELOCK_EVENTS + 100 * (plan.n as u64).pow(3),
            observer,
            state: SimState::new(plan, &mut codec),
            codec,
        };
        simulation.head_for_milestone(0);
        simulation
    }

    /// The virtual time of the last step. It never goes back.
    pub fn now(&self) -> RealTime {
        self.state.now
    }

    /// Carries out whatever comes next, and says whether the run goes on.
    ///
    /// That is one event, such as the arrival of a message or the firing of a timer, or else one
    /// milestone: a node's start, the beginning or end of a fault, or the end of the run. A
    /// milestone comes before the events of its instant.
    ///
    /// If a core fails, all nodes stop, and the remaining steps only let time pass. The history
    /// has the incident.
    ///
    /// # Errors
    ///
    /// A node cannot be started, messages set each other off without end, or the observer has seen
    /// enough. After an error, as after `false`, further calls do nothing and return `false`.
    #[inline(always)]
    pub fn step(&mut self) -> anyhow::Result<bool> {
        if self.next_event_before(self.state.events_until)? {
            Ok(true)
        } else {
            self.reach_milestone()
        }
    }

    /// Carries out the next event if it comes before `limit`, and says whether it did.
    // This is the hottest code of the simulator. All but the delivery of a message is out of line.
    #[inline(always)]
    fn next_event_before(&mut self, limit: RealTime) -> anyhow::Result<bool> {
        let state = &mut self.state;
        let Some((at, node, event)) = state.queue.pop_before(limit) else { return Ok(false) };
        if self.observer.has_seen_enough() {
            return Err(self.give_up(at));
        }
        let is_same_instant = std::mem::replace(&mut state.now, at) == at;
        let slot = &mut state.nodes[node.index()];
        match *event {
            SimEvent::Message { from, sent, ref message }
                if !O::TRACES && slot.backlog.is_none() =>
            {
                slot.traffic.count_received(from, at - sent);
                self.observer.delivered(&self.codec, sent, at, (from, node), message);
                if F::Codec::IS_OF_CORES {
                    let message = message.clone();
                    slot.announce(at, state.queue.next_at_this_instant(node));
                    slot.on_message(at, from, &message, &mut state.out);
                } else {
                    slot.on_message(at, from, message, &mut state.out);
                }
                self.flush_outbox(node);
            }
            _ => {
                let event = event.clone();
                self.handle(node, event);
            }
        }
        let count = if is_same_instant { self.state.events_at_this_instant + 1 } else { 0 };
        self.state.events_at_this_instant = count;
        if count >= self.max_events_at_one_instant || self.state.queue.is_overfull() {
            return Err(self.give_up(at));
        }
        Ok(true)
    }

    /// Stops the nodes where they are, and returns what has happened so far.
    pub fn finish(mut self) -> History {
        self.trace_those_in_flight();
        self.state.pauses.open_phase(self.plan, &[]);
        self.state.pauses.record_idle_ones(self.plan, &mut self.state.record);
        self.stop_nodes();
        self.state.network.finish(&mut self.state.record);
        History {
            logs: self.state.nodes.into_iter().map(|slot| Some(slot.log)).collect(),
            record: Some(self.state.record),
            replacements: self.state.replacements,
        }
    }

    /// The step that is taken when no event comes before the next milestone.
    #[cold]
    #[inline(never)]
    fn reach_milestone(&mut self) -> anyhow::Result<bool> {
        let schedule = Rc::clone(&self.schedule);
        let Some((at, milestone)) = schedule.get(self.state.next_milestone) else {
            return Ok(false);
        };
        self.state.now = *at;
        self.state.events_at_this_instant = 0;
        let outcome = match *milestone {
            Milestone::Start(node) if !self.has_failed() => self.start_node(node),
            Milestone::Fault(ref edge) if !self.has_failed() => self.carry_out(edge),
            Milestone::BeginTrafficLines { first } => {
                self.state.queue.push(first, NodeId(0), SimEvent::LogTraffic);
                Ok(())
            }
            Milestone::Start(_) | Milestone::Fault(_) | Milestone::End => Ok(()),
        };
        let next = if outcome.is_ok() { self.state.next_milestone + 1 } else { schedule.len() };
        self.head_for_milestone(next);
        outcome.map(|()| next < schedule.len())
    }

    /// Past the end of the schedule no event is due any more, so the run is over.
    fn head_for_milestone(&mut self, index: usize) {
        self.state.next_milestone = index;
        self.state.events_until = self.schedule.get(index).map_or(self.state.now, |&(at, _)| at);
    }

    /// Ends a run that will not reach the end of its schedule.
    #[cold]
    #[inline(never)]
    fn give_up(&mut self, at: RealTime) -> anyhow::Error {
        self.head_for_milestone(self.schedule.len());
        let what = format!(
            "the simulation cannot get past {}: messages set each other off without end",
            Span(at.0)
        );
        UserError::new(what, "give rules that answer faulty nodes a `wait` and a `rest`").into()
    }
}
