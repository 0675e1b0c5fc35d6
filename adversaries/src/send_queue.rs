//! Messages that a strategy holds back until a set time.

use pulse_node::{LocalTime, NodeSet, Outbox, Span};

/// Peers decide how much there is to answer, so the queue is bounded.
const MAX_WAITING: usize = 4096;

#[derive(Clone)]
pub struct SendQueue<M> {
    waiting: Vec<(LocalTime, NodeSet, M)>,
}

impl<M> Default for SendQueue<M> {
    fn default() -> Self {
        Self { waiting: Vec::new() }
    }
}

impl<M> SendQueue<M> {
    /// Sends at once if `wait` is not positive. A message that finds the queue full is dropped.
    pub fn send_after(
        &mut self,
        now: LocalTime,
        wait: Span,
        to: NodeSet,
        message: M,
        out: &mut Outbox<M>,
    ) {
        if wait <= Span::ZERO {
            out.send(to, message);
        } else if self.waiting.len() < MAX_WAITING {
            self.waiting.push((now + wait, to, message));
            out.wake_in(wait);
        }
    }

    /// Takes over the messages of another queue, none of which is due yet.
    pub(crate) fn append(&mut self, other: Self, now: LocalTime, out: &mut Outbox<M>) {
        for (due, to, message) in other.waiting {
            self.send_after(now, now.until(due), to, message, out);
        }
    }

    /// Sends what is due, and asks for a wake-up for the rest. Call it whenever the timer fires.
    pub fn send_due(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        let due = self.waiting.extract_if(.., |(due, ..)| now.until(*due) <= Span::ZERO);
        due.for_each(|(_, to, message)| out.send(to, message));
        self.waiting.iter().for_each(|(due, ..)| out.wake_in(now.until(*due)));
    }
}
