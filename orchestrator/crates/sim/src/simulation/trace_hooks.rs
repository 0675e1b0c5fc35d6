//! The calls for an observer with [`Observer::TRACES`]: what became of each message, and what each
//! step left in a node's memory.

use pulse_node::node::Node;
use pulse_node::wire::Rejection;
use pulse_node::{NodeId, RealTime};
use pulse_protocols::factory::{MessageOf, NodeFactory};
use pulse_scenario::Link;
use pulse_trace::{Loss, Passage};

use super::Simulation;
use super::state::{NodeInstance, SimEvent};
use crate::observer::{Observer, Payload};

impl<F: NodeFactory, O: Observer> Simulation<'_, F, O> {
    /// Tells the observer of a message that arrives, and says whether the receiver is to get it.
    #[inline(always)]
    pub(super) fn is_admitted(
        &mut self,
        (from, to): Link,
        sent: RealTime,
        payload: Payload<'_, MessageOf<F>>,
    ) -> bool {
        if !O::TRACES {
            return true;
        }
        let loss = matches!(self.state.nodes[to.index()].instance, NodeInstance::Down)
            .then_some(Loss::Down);
        let passage = Passage { from, to, sent, arrived: Some(self.state.now), loss };
        self.observer.admits(&self.codec, passage, payload)
    }

    /// Counts a datagram that its receiver cannot accept.
    pub(super) fn reject(
        &mut self,
        (from, to): Link,
        sent: RealTime,
        bytes: usize,
        why: Rejection,
    ) {
        self.state.nodes[to.index()].traffic.count_rejected(why);
        let passage =
            Passage { from, to, sent, arrived: Some(self.state.now), loss: Some(why.into()) };
        self.observer.admits(&self.codec, passage, Payload::Garbage(bytes));
    }

    /// Tells the observer of a datagram that `to` will never get. With no `loss`, the run ended first.
    pub(super) fn trace_undelivered(
        &mut self,
        to: NodeId,
        event: &SimEvent<MessageOf<F>>,
        loss: Option<Loss>,
    ) {
        let (from, sent, payload) = match *event {
            _ if !O::TRACES => return,
            SimEvent::Message { from, sent, ref message } => (from, sent, Payload::Sent(message)),
            SimEvent::Planted { from, ref message } => {
                (from, self.state.now, Payload::Planted(message))
            }
            SimEvent::Forgery { from, sent, forgery } => {
                (from, sent, Payload::Garbage(self.forge((from, to), forgery).1.len()))
            }
            SimEvent::Flipped { from, sent, length } => {
                (from, sent, Payload::Garbage(length.into()))
            }
            SimEvent::Wake | SimEvent::LogTraffic | SimEvent::Oracle => return,
        };
        let arrived = loss.filter(|&loss| loss != Loss::Link).map(|_| self.state.now);
        self.observer.admits(&self.codec, Passage { from, to, sent, arrived, loss }, payload);
    }

    pub(super) fn discard_backlog(&mut self, node: NodeId, loss: Option<Loss>) {
        let backlog = self.state.nodes[node.index()].backlog.as_mut().map(std::mem::take);
        backlog.iter().flatten().for_each(|event| self.trace_undelivered(node, event, loss));
    }

    pub(super) fn trace_those_in_flight(&mut self) {
        if !O::TRACES {
            return;
        }
        self.plan.all().iter().for_each(|node| self.discard_backlog(node, None));
        while let Some((_, node, event)) = self.state.queue.pop_before(RealTime::NEVER) {
            let event = event.clone();
            self.trace_undelivered(node, &event, None);
        }
    }

    #[inline(always)]
    pub(super) fn offer_snapshot(&mut self, node: NodeId, heard: Option<NodeId>) {
        let slot = &mut self.state.nodes[node.index()];
        if O::TRACES
            && let NodeInstance::Correct(protocol) = &mut slot.instance
            && self.observer.wants_snapshot(node, self.state.now)
        {
            let start = self.plan.first_reading(node);
            let snapshot =
                protocol.snapshot(&self.plan.params(node), start, slot.timer.read(self.state.now));
            self.observer.snapshot(node, self.state.now, heard, snapshot);
        }
    }
}
