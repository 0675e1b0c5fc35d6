//! What drivers run. Rust protocols, cores and adversaries all come down to these two traits.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::corruption::{Corruption, Damage, variables};
use crate::{LocalTime, Machine, NodeId, Outbox, Params, Protocol, Span, step};

/// A [`Machine`] whose messages need not be a Rust type's. It is called by the same rules.
pub trait Actor<M> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>);

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>);
}

/// A node's memory, in the form of a core's: a name that ends in `_ns` holds readings or spans.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// What its timer read meanwhile.
    pub now_ns: i64,
    pub state: Value,
}

/// A correct node. The driver calls [`Actor::on_timer`] after each change made here.
pub trait Node<M>: Actor<M> {
    fn corrupt(&mut self, how: &Corruption, params: &Params, now: LocalTime) -> Damage<M>;

    /// Its memory, for the log.
    fn describe(&mut self, params: &Params, now: LocalTime) -> Value;

    /// Its memory, for a trace. Unlike an age, a reading stays as it is until the node changes it.
    /// `start` is the timer's first reading.
    fn snapshot(&mut self, params: &Params, start: LocalTime, now: LocalTime) -> Snapshot;

    fn note_clock_change(&mut self) {}

    /// Sets a new node half a cycle apart from one of the other camp, 0 or 1. Returns by how much
    /// its start must be put off for that.
    fn join_camp(&mut self, camp: u8, params: &Params, now: LocalTime) -> Span;
}

impl<T: Machine> Actor<T::Message> for T {
    #[inline(always)]
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: T::Message,
        out: &mut Outbox<T::Message>,
    ) {
        self.handle_message(now, from, message, out);
    }

    #[inline(always)]
    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<T::Message>) {
        self.handle_timer(now, out);
    }
}

impl<P: Protocol> Node<P::Message> for P {
    fn corrupt(&mut self, how: &Corruption, params: &Params, now: LocalTime) -> Damage<P::Message> {
        variables::corrupt(self, how, params, now)
    }

    fn describe(&mut self, params: &Params, now: LocalTime) -> Value {
        variables::describe(self, params, now)
    }

    fn snapshot(&mut self, params: &Params, start: LocalTime, now: LocalTime) -> Snapshot {
        let reading = |time| step::now_ns(start, time);
        Snapshot { now_ns: reading(now), state: variables::picture(self, params, &reading, "_ns") }
    }

    fn join_camp(&mut self, camp: u8, params: &Params, now: LocalTime) -> Span {
        self.corrupt(&Corruption::Antiphase { camp: Some(camp) }, params, now);
        Span::ZERO
    }
}
