//! The two traits through which a *driver*, the simulator or the UDP runtime, calls a node. Rust
//! protocols, cores and adversaries all implement them.

use serde_json::Value;

use crate::corruption::{Corruptible, Corruption, CorruptionOutcome, variables};
pub use crate::model::snapshot::Snapshot;
use crate::timer::core_reading;
use crate::{LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Protocol, Span};

/// A [`Machine`] whose messages need not be a Rust type's. It is called by the same rules.
pub trait Actor<M> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>);

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>);
}

/// What an instance of a protocol is started as.
#[derive(Clone, Copy, Debug)]
pub enum Role<'a> {
    /// With what it stored before a restart.
    Correct { stored: Option<&'a Value> },
    /// A copy of the protocol that an adversary runs.
    HonestCopy { accomplices: NodeSet },
    /// The user's own attack, which is the plan's attack core with this index.
    Attack { index: usize, accomplices: NodeSet },
}

/// A correct node. The driver calls [`Actor::on_timer`] after each change made here.
pub trait Node<M>: Actor<M> {
    fn corrupt(
        &mut self,
        how: &Corruption,
        corruptible: &Corruptible,
        params: &Params,
        now: LocalTime,
    ) -> CorruptionOutcome<M>;

    /// The same for a node whose timer had run for `uptime` before its latest start.
    fn corrupt_after_restart(
        &mut self,
        how: &Corruption,
        corruptible: &Corruptible,
        params: &Params,
        now: LocalTime,
        _uptime: Span,
    ) -> CorruptionOutcome<M> {
        self.corrupt(how, corruptible, params, now)
    }

    /// Its memory, for the log.
    fn describe(&mut self, params: &Params, now: LocalTime) -> Value;

    /// Its memory, for a trace. Unlike an age, a reading stays as it is until the node changes it.
    /// `start` is the timer's first reading.
    fn snapshot(&mut self, params: &Params, start: LocalTime, now: LocalTime) -> Snapshot;

    /// The next message that it gets is followed at once by the `later` ones, each with its sender.
    fn foresee<'a>(&mut self, _now: LocalTime, _later: impl Iterator<Item = (NodeId, &'a M)>)
    where
        Self: Sized,
        M: 'a,
    {
    }

    /// A second node with the same past. `None` if only a replay of that past can give one.
    fn copy(&self) -> Option<Self>
    where
        Self: Sized,
    {
        None
    }

    /// Its timer has jumped, or changed its rate.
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
    fn corrupt(
        &mut self,
        how: &Corruption,
        corruptible: &Corruptible,
        params: &Params,
        now: LocalTime,
    ) -> CorruptionOutcome<P::Message> {
        variables::corrupt_only(self, how, corruptible, params, now)
    }

    /// The times are corrupted as if the timer had begun anew. Otherwise the same flips would move
    /// them by other amounts, and stored seeds would lose their meaning.
    fn corrupt_after_restart(
        &mut self,
        how: &Corruption,
        corruptible: &Corruptible,
        params: &Params,
        now: LocalTime,
        uptime: Span,
    ) -> CorruptionOutcome<P::Message> {
        variables::shift_times(self, -uptime);
        let outcome = variables::corrupt_only(self, how, corruptible, params, now - uptime);
        variables::shift_times(self, uptime);
        outcome
    }

    fn describe(&mut self, params: &Params, now: LocalTime) -> Value {
        variables::describe(self, params, now)
    }

    fn snapshot(&mut self, params: &Params, start: LocalTime, now: LocalTime) -> Snapshot {
        let reading = |time| core_reading(start, time);
        Snapshot { now_ns: reading(now), state: variables::to_json(self, params, &reading, "_ns") }
    }

    fn copy(&self) -> Option<Self> {
        self.clone_for_hunt()
    }

    fn join_camp(&mut self, camp: u8, params: &Params, now: LocalTime) -> Span {
        variables::corrupt(self, &Corruption::Antiphase { camp: Some(camp) }, params, now);
        Span::ZERO
    }
}
