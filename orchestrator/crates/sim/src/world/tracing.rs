//! Tells an observer that traces what became of each message, and what each step left in memory.

use pulse_node::node::Node;
use pulse_node::wire::Rejection;
use pulse_node::{LocalTime, NodeId, RealTime};
use pulse_protocols::factory::{MessageOf, NodeFactory};
use pulse_scenario::Link;
use pulse_trace::{Loss, Passage};

use super::{Event, Resident, World};
use crate::{Observer, Payload};

impl<G: NodeFactory, O: Observer> World<'_, G, O> {
    /// For what arrives now: whether the receiver is to get it.
    #[inline(always)]
    pub(super) fn is_admitted(
        &mut self,
        (from, to): Link,
        sent: RealTime,
        payload: Payload<'_, MessageOf<G>>,
    ) -> bool {
        if !O::TRACES {
            return true;
        }
        let loss =
            matches!(self.seats[to.index()].resident, Resident::Nobody).then_some(Loss::Down);
        let passage = Passage { from, to, sent, arrived: Some(self.now), loss };
        self.observer.admits(&self.codec, passage, payload)
    }

    pub(super) fn reject(
        &mut self,
        (from, to): Link,
        sent: RealTime,
        bytes: usize,
        why: Rejection,
    ) {
        self.seats[to.index()].traffic.count_rejected(why);
        let passage = Passage { from, to, sent, arrived: Some(self.now), loss: Some(why.into()) };
        self.observer.admits(&self.codec, passage, Payload::Garbage(bytes));
    }

    /// For what `to` will never get. With no `loss`, the run has ended first.
    pub(super) fn trace_unheard(
        &mut self,
        to: NodeId,
        event: &Event<MessageOf<G>>,
        loss: Option<Loss>,
    ) {
        let (from, sent, payload) = match *event {
            _ if !O::TRACES => return,
            Event::Message { from, sent, ref message } => (from, sent, Payload::Sent(message)),
            Event::Spurious { from, ref message } => (from, self.now, Payload::Planted(message)),
            Event::Forgery { from, sent, forgery } => {
                (from, sent, Payload::Garbage(self.forge((from, to), forgery).1.len()))
            }
            Event::Flipped { from, sent, length } => (from, sent, Payload::Garbage(length.into())),
            Event::Wake | Event::Report | Event::BlackBox => return,
        };
        let arrived = loss.filter(|&loss| loss != Loss::Link).map(|_| self.now);
        self.observer.admits(&self.codec, Passage { from, to, sent, arrived, loss }, payload);
    }

    pub(super) fn discard_backlog(&mut self, node: NodeId, loss: Option<Loss>) {
        let backlog = self.seats[node.index()].backlog.as_mut().map(std::mem::take);
        backlog.iter().flatten().for_each(|event| self.trace_unheard(node, event, loss));
    }

    pub(super) fn trace_those_in_flight(&mut self) {
        if !O::TRACES {
            return;
        }
        self.all.iter().for_each(|node| self.discard_backlog(node, None));
        while let Some((_, node, event)) = self.queue.pop_before(RealTime::NEVER) {
            let event = event.clone();
            self.trace_unheard(node, &event, None);
        }
    }

    #[inline(always)]
    pub(super) fn offer_snapshot(&mut self, node: NodeId, heard: Option<NodeId>) {
        let seat = &mut self.seats[node.index()];
        if O::TRACES
            && let Resident::Correct(protocol) = &mut seat.resident
            && self.observer.wants_snapshot(node, self.now)
        {
            let start = LocalTime(0) + self.plan.nodes[node.index()].clock.offset_ns;
            let snapshot =
                protocol.snapshot(&self.plan.params(node), start, seat.timer.read(self.now));
            self.observer.snapshot(node, self.now, heard, snapshot);
        }
    }
}
