//! An honest copy whose timers fire ahead of their time, so that what they send can come early.

use pulse_node::node::Node;
use pulse_node::{LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::intercept::intercept;

/// What the copy sent in one call.
pub(crate) struct CopyOutput<M> {
    /// How much later a correct node would have sent it.
    pub ahead: Span,
    pub messages: Vec<(NodeSet, M)>,
}

/// Fires the timers of `honest` up to `lead` early. An answer to a message cannot come before the
/// message, so answers are never early.
pub(crate) struct EarlyCopy<N> {
    honest: N,
    lead: Span,
    /// The latest time that the copy has been told.
    clock: LocalTime,
    /// When the copy wants its timer.
    due: Option<LocalTime>,
}

impl<N> EarlyCopy<N> {
    pub(crate) fn new(honest: N, start: LocalTime, lead: Span) -> Self {
        Self { honest, lead: lead.max(Span::ZERO), clock: start, due: Some(start) }
    }

    pub(crate) fn copy<M>(&self) -> Option<Self>
    where
        N: Node<M>,
    {
        Some(Self { honest: self.honest.copy()?, ..*self })
    }

    pub(crate) fn on_message<M>(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: M,
        out: &mut Outbox<M>,
    ) -> CopyOutput<M>
    where
        N: Node<M>,
    {
        self.call(now, now, out, |honest, now, out| honest.on_message(now, from, message, out))
    }

    pub(crate) fn on_timer<M>(&mut self, now: LocalTime, out: &mut Outbox<M>) -> CopyOutput<M>
    where
        N: Node<M>,
    {
        let lead = self.lead;
        match self.due.take_if(|&mut due| now.until(due) <= lead) {
            Some(due) => self.call(now, due, out, |honest, now, out| honest.on_timer(now, out)),
            None => {
                self.ask_for_timer(now, out);
                CopyOutput { ahead: Span::ZERO, messages: Vec::new() }
            }
        }
    }

    /// The copy and its time, for a change to its state. Its timer is due after that.
    pub(crate) fn for_a_change(&mut self, now: LocalTime) -> (&mut N, LocalTime) {
        self.clock = now + now.until(self.clock).max(Span::ZERO);
        self.due = Some(self.clock);
        (&mut self.honest, self.clock)
    }

    fn ask_for_timer<M>(&self, now: LocalTime, out: &mut Outbox<M>) {
        self.due.into_iter().for_each(|due| out.wake_in(now.until(due) - self.lead));
    }

    /// Calls the copy at the latest of `now`, `not_before` and its own clock, which never goes back.
    fn call<M>(
        &mut self,
        now: LocalTime,
        not_before: LocalTime,
        out: &mut Outbox<M>,
        call: impl FnOnce(&mut N, LocalTime, &mut Outbox<M>),
    ) -> CopyOutput<M> {
        let ahead = now.until(self.clock).max(now.until(not_before)).max(Span::ZERO);
        self.clock = now + ahead;
        let own_wake = out.take_wake();
        let messages = intercept(out, |out| call(&mut self.honest, self.clock, out));
        let wanted = out.take_wake().map(|wait| self.clock + wait);
        self.due = wanted.into_iter().chain(self.due).min_by_key(|&due| now.until(due));
        own_wake.into_iter().for_each(|wait| out.wake_in(wait));
        self.ask_for_timer(now, out);
        CopyOutput { ahead, messages }
    }
}
