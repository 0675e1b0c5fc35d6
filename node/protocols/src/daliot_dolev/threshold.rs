//! The naive scheme that the paper's introduction warns of.

use pulse_node::{Arrivals, LocalTime, Machine, NodeId, Outbox, Params, Protocol, Stamp, Variable};

use super::{Message, run_countdown};

/// Pulses on f + 1 Proposes, then stops listening for two thirds of a cycle.
///
/// Two camps half a cycle apart are each deaf when the other speaks, so faulty nodes can keep
/// them apart for ever.
#[derive(Clone, Debug)]
pub struct Threshold {
    params: Params,
    cycle_began: LocalTime,
    last_pulse: Stamp,
    proposers: Arrivals,
}

impl Threshold {
    /// A node with clean memory, at the start of a cycle.
    pub fn new(params: Params, now: LocalTime) -> Self {
        Self {
            params,
            cycle_began: now,
            last_pulse: Stamp::NEVER,
            proposers: Arrivals::new(params.n),
        }
    }

    fn hear(&mut self, now: LocalTime, from: NodeId, out: &mut Outbox<Message>) {
        let Params { id, f, cycle, .. } = self.params;
        if self.last_pulse.age(now) <= cycle * 2 / 3 {
            return;
        }
        self.proposers.record(from, now);
        if self.proposers.reaches(f + 1, now, cycle) {
            if !self.proposers.nodes().contains(id) {
                out.send(self.params.everyone(), Message::Propose);
            }
            out.pulse();
            out.wake_in(cycle);
            self.cycle_began = now;
            self.last_pulse = Stamp::at(now);
            self.proposers.clear();
        }
    }
}

impl Machine for Threshold {
    type Message = Message;

    #[inline(always)]
    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: Message,
        out: &mut Outbox<Message>,
    ) {
        if message == Message::Propose {
            self.hear(now, from, out);
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        self.last_pulse.expire(now, self.params.cycle);
        self.proposers.expire(now, self.params.cycle);
        if run_countdown(&mut self.cycle_began, now, self.params.cycle, out) {
            out.send(self.params.everyone(), Message::Propose);
            self.hear(now, self.params.id, out);
        }
    }
}

impl Protocol for Threshold {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        let Self { params: _, cycle_began, last_pulse, proposers } = self;
        visit("cycle_began", Variable::Time(cycle_began));
        visit("last_pulse", Variable::Stamp(last_pulse));
        visit("proposers", Variable::Arrivals(proposers));
    }
}
