//! An attack that the user wrote as a core.

use pulse_node::node::Actor;
use pulse_node::{LocalTime, NodeId, Outbox};

use crate::attack::RunningStrategy;
use crate::intercept::intercept;

/// It sends what the core sends. Its pulses, clocks and commits are dropped.
pub(crate) struct OwnCore<N>(pub N);

impl<M, N: Actor<M>> Actor<M> for OwnCore<N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let sent = intercept(out, |out| self.0.on_message(now, from, message, out));
        out.sends.extend(sent);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        let sent = intercept(out, |out| self.0.on_timer(now, out));
        out.sends.extend(sent);
    }
}

impl<M, N: Actor<M>> RunningStrategy<M> for OwnCore<N> {}
