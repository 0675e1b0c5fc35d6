//! Hands each event from the queue to its node, and keeps the nodes' logs.

use pulse_history::Incident;
use pulse_node::log::Entry;
use pulse_node::node::Actor;
use pulse_node::wire::{self, Forgery, Header, Key, Rejection};
use pulse_node::{Failure, NodeId, NodeSet, RealTime};
use pulse_protocols::factory::{MessageOf, NodeFactory};
use pulse_scenario::Link;
use pulse_trace::Loss;

use super::Simulation;
use super::state::{NodeInstance, SimEvent, SlotOf};
use crate::observer::{Observer, Payload};

/// How many datagrams a frozen node's socket holds. The rest are lost.
const SOCKET_BACKLOG: usize = 4096;

impl<F: NodeFactory, O: Observer> Simulation<'_, F, O> {
    /// Carries out any event. [`Self::step`] has a shorter way for the usual one.
    #[inline(never)]
    pub(super) fn handle(&mut self, node: NodeId, event: SimEvent<MessageOf<F>>) {
        let now = self.state.now;
        let slot = &mut self.state.nodes[node.index()];
        match (event, &mut slot.backlog) {
            (SimEvent::LogTraffic, _) => {
                self.report_traffic();
                self.state.queue.push(now + self.plan.cycle, node, SimEvent::LogTraffic);
            }
            (SimEvent::Oracle, _) => self.deliver_answers(),
            (SimEvent::Wake, None) if slot.wake == now => drop(self.tick(node)),
            (SimEvent::Wake, _) => {}
            (event, Some(backlog)) => {
                self.state.pauses.hold_up(node);
                if backlog.len() < SOCKET_BACKLOG {
                    backlog.push(event);
                } else {
                    self.trace_undelivered(node, &event, Some(Loss::Overflow));
                }
            }
            (SimEvent::Message { from, sent, message }, None) => {
                slot.traffic.count_received(from, now - sent);
                self.observer.delivered(&self.codec, sent, now, (from, node), &message);
                if self.is_admitted((from, node), sent, Payload::Sent(&message)) {
                    self.deliver(node, from, message);
                }
            }
            (SimEvent::Planted { from, message }, None) => {
                if self.is_admitted((from, node), now, Payload::Planted(&message)) {
                    self.deliver(node, from, message);
                }
            }
            (SimEvent::Forgery { from, sent, forgery }, None) => {
                self.receive_forgery(node, from, sent, forgery)
            }
            (SimEvent::Flipped { from, sent, length }, None) => {
                self.reject((from, node), sent, length.into(), Rejection::Forged)
            }
        }
    }

    #[inline(never)]
    fn deliver(&mut self, node: NodeId, from: NodeId, message: MessageOf<F>) {
        self.state.nodes[node.index()].on_message(
            self.state.now,
            from,
            &message,
            &mut self.state.out,
        );
        self.flush_outbox(node);
        self.offer_snapshot(node, Some(from));
    }

    /// Fires the node's timer, and says whether the node then sent or logged anything.
    pub(super) fn tick(&mut self, node: NodeId) -> bool {
        let slot = &mut self.state.nodes[node.index()];
        slot.wake = RealTime::NEVER;
        match &mut slot.instance {
            NodeInstance::Correct(protocol) => {
                protocol.on_timer(slot.timer.read(self.state.now), &mut self.state.out)
            }
            NodeInstance::Faulty(strategy) => {
                strategy.on_timer(slot.timer.read(self.state.now), &mut self.state.out)
            }
            NodeInstance::Down => {}
        }
        let out = &self.state.out;
        let has_acted =
            !(out.sends.is_empty() && out.events.is_empty() && out.forgeries.is_empty());
        self.flush_outbox(node);
        self.offer_snapshot(node, None);
        has_acted
    }

    /// The keys that every node is taken to have, and the bytes of a forged datagram.
    pub(super) fn forge(&self, (from, to): Link, forgery: Forgery) -> (Vec<Key>, Vec<u8>) {
        let keys: Vec<Key> = self.plan.all().iter().map(|peer| Key([peer.0; 32])).collect();
        let header = Header { from, to, seq: 0, sent: self.state.now };
        let datagram = forgery.build(&self.codec, header, &keys[from.index()], self.plan.n);
        (keys, datagram)
    }

    /// Puts a forged datagram through the real decoder.
    fn receive_forgery(&mut self, node: NodeId, from: NodeId, sent: RealTime, forgery: Forgery) {
        let (keys, datagram) = self.forge((from, node), forgery);
        match wire::open(&self.codec, &datagram, node, &keys) {
            Ok((header, messages)) => {
                for message in messages {
                    if self.is_admitted((from, node), sent, Payload::Sent(&message)) {
                        self.deliver(node, header.from, message);
                    }
                }
            }
            Err(why) => self.reject((from, node), sent, datagram.len(), why),
        }
    }

    #[inline]
    pub(super) fn log(&mut self, node: NodeId, entry: Entry) {
        let slot = &mut self.state.nodes[node.index()];
        let is_replaced = matches!(slot.instance, NodeInstance::Faulty(_))
            && !self.plan.adversaries.contains(node);
        self.observer.line(node, is_replaced, self.state.now, &entry);
        let log = if is_replaced {
            self.state.replacements.entry(node).or_default()
        } else {
            &mut slot.log
        };
        log.absorb(self.state.now, &entry, self.plan);
    }

    fn running(&self) -> NodeSet {
        let is_running = |slot: &SlotOf<F>| {
            slot.backlog.is_none() && !matches!(slot.instance, NodeInstance::Down)
        };
        self.plan.all().iter().filter(|node| is_running(&self.state.nodes[node.index()])).collect()
    }

    fn report_traffic(&mut self) {
        for node in self.running().iter() {
            let entry = self.state.nodes[node.index()].traffic.take_entry();
            self.log(node, entry);
        }
    }

    pub(super) fn stop_nodes(&mut self) {
        self.report_traffic();
        self.running().iter().for_each(|node| self.log(node, Entry::Stop));
        self.state.nodes.iter_mut().for_each(|slot| slot.instance = NodeInstance::Down);
    }

    /// Ends the run, as the first incident does in real time.
    pub(super) fn fail(&mut self, node: NodeId, failure: Failure) {
        self.log(node, Entry::Failed(Box::new(failure.clone())));
        self.state.record.incidents.push(Incident::of_core(node, self.state.now, failure));
        self.state.nodes[node.index()].instance = NodeInstance::Down;
        self.stop_nodes();
    }

    pub(super) fn has_failed(&self) -> bool {
        !self.state.record.incidents.is_empty()
    }
}
