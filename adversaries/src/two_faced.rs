//! The strategy `two-faced`.

use pulse_node::node::{Actor, Node};
use pulse_node::{Event, LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::attack::RunningStrategy;
use crate::context::AttackContext;
use crate::early::{CopyOutput, EarlyCopy};
use crate::send_queue::SendQueue;

/// One honest copy, which the second camp hears `by` later than everyone else, or earlier.
pub(crate) struct TwoFaced<M, N> {
    copy: EarlyCopy<N>,
    deceived: NodeSet,
    by: Span,
    send_queue: SendQueue<M>,
    has_deviated: bool,
}

impl<M: Clone, N: Node<M>> TwoFaced<M, N> {
    pub(crate) fn new(context: AttackContext, honest: N, by: Span) -> Self {
        let copy = EarlyCopy::new(honest, context.start, -by);
        let deceived = context.camps()[1];
        Self { copy, deceived, by, send_queue: SendQueue::default(), has_deviated: false }
    }

    fn forward(
        &mut self,
        now: LocalTime,
        CopyOutput { ahead, messages }: CopyOutput<M>,
        out: &mut Outbox<M>,
    ) {
        for (to, message) in messages {
            let deceived = to & self.deceived;
            let off = (ahead + self.by).max(Span::ZERO);
            if deceived.is_empty() || off == ahead {
                self.send_queue.send_after(now, ahead, to, message, out);
                continue;
            }
            self.send_queue.send_after(now, ahead, to - deceived, message.clone(), out);
            self.send_queue.send_after(now, off, deceived, message, out);
        }
    }
}

impl<M: Clone, N: Node<M>> Actor<M> for TwoFaced<M, N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let output = self.copy.on_message(now, from, message, out);
        self.forward(now, output, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.send_queue.send_due(now, out);
        let was_late = out.sends.iter().any(|(to, _)| !(*to & self.deceived).is_empty());
        let held = out.sends.len();
        let output = self.copy.on_timer(now, out);
        let is_ahead = output.ahead > Span::ZERO;
        self.forward(now, output, out);
        let was_early = is_ahead && out.sends.len() > held;
        let has_deviated = if self.by > Span::ZERO { was_late } else { was_early };
        if has_deviated && !std::mem::replace(&mut self.has_deviated, true) {
            out.events.push(Event::Deviated);
        }
    }
}

impl<M: Clone, N: Node<M>> RunningStrategy<M> for TwoFaced<M, N> {}
