//! The strategy `crash`.

use pulse_node::node::{Actor, Node};
use pulse_node::{LocalTime, NodeId, Outbox, Span};

use crate::attack::{Attack, RunningStrategy, Strategy};
use crate::context::AttackContext;

/// Honest until a set time, then silent for good.
pub(crate) struct Crash<N> {
    honest: N,
    after: Span,
    at: LocalTime,
}

impl<N> Crash<N> {
    pub(crate) fn new(context: AttackContext, honest: N, after: Span) -> Self {
        Self { honest, after, at: context.start + after }
    }
}

impl<M, N: Node<M>> Actor<M> for Crash<N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        if now.until(self.at) > Span::ZERO {
            self.honest.on_message(now, from, message, out);
        }
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        if now.until(self.at) > Span::ZERO {
            self.honest.on_timer(now, out);
        }
    }
}

impl<M, N: Node<M> + 'static> RunningStrategy<M> for Crash<N> {
    fn copy(&self) -> Option<Strategy<M>> {
        Some(Box::new(Self { honest: self.honest.copy()?, ..*self }))
    }

    fn extend(&mut self, attack: &Attack, _: LocalTime, _: &mut Outbox<M>) -> Option<()> {
        (*attack == Attack::Crash { after_ns: self.after }).then_some(())
    }
}
