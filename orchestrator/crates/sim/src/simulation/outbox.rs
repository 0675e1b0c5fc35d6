//! Carries out what a node has asked for: wake-ups, messages and events.

use pulse_node::claim::Claim;
use pulse_node::log::{Entry, in_real_time};
use pulse_node::{Event, NodeId, NodeSet, RealTime, Span, wire};
use pulse_protocols::factory::NodeFactory;
use pulse_trace::{Loss, Passage};

use super::Simulation;
use super::state::{NodeInstance, SimEvent, SimState};
use crate::network::{Network, Outgoing, Transmission};
use crate::observer::{Observer, Payload};
use crate::queue::{Queue, SharedEvent};

impl<F: NodeFactory, O: Observer> Simulation<'_, F, O> {
    /// Follows each call of a node. Most calls ask for nothing, so the work is out of line.
    #[inline(always)]
    pub(super) fn flush_outbox(&mut self, from: NodeId) {
        if let Some(span) = self.state.out.take_wake() {
            let slot = &mut self.state.nodes[from.index()];
            let due = slot.timer.after(self.state.now, span);
            if due < slot.wake {
                slot.wake = due;
                self.push_wake(due, from);
            }
        }
        if !self.state.out.sends.is_empty() {
            let SimState { network, queue, .. } = &self.state;
            if O::TRACES || O::WANTS_DETAIL || queue.shares_events() || !network.only_delays() {
                self.send_all(from);
            } else {
                self.send_all_with_delays_only(from);
            }
        }
        if !(self.state.out.forgeries.is_empty() && self.state.out.events.is_empty()) {
            self.send_forgeries_and_log_events(from);
        }
    }

    #[inline(never)]
    fn push_wake(&mut self, due: RealTime, node: NodeId) {
        self.state.queue.push_inline(due, node, &SimEvent::Wake);
    }

    /// [`Self::send_all`] for the usual run of a sweep or a hunt, which it spends a fifth of its time in.
    #[inline(never)]
    fn send_all_with_delays_only(&mut self, from: NodeId) {
        let SimState {
            now: sent, ref mut nodes, ref mut out, ref mut network, ref mut queue, ..
        } = self.state;
        let slot = &mut nodes[from.index()];
        for (to, message) in &out.sends {
            let to = *to & slot.reach;
            self.observer.sent(&self.codec, sent, from, to, message);
            slot.traffic.count_sent(to);
            let event = SimEvent::Message { from, sent, message: message.clone() };
            network.draw_delays(
                from,
                to,
                #[inline(always)]
                |node, delay| queue.push_inline(sent + delay, node, &event),
            );
        }
        out.sends.clear();
    }

    #[inline(never)]
    fn send_all(&mut self, from: NodeId) {
        let now = self.state.now;
        let slot = &mut self.state.nodes[from.index()];
        for (to, message) in &self.state.out.sends {
            let to = *to & slot.reach;
            self.observer.sent(&self.codec, now, from, to, message);
            slot.traffic.count_sent(to);
            if O::WANTS_DETAIL {
                let bytes = wire::lone_datagram_len(&self.codec, message, self.plan.n);
                slot.traffic.sent_bytes += (to.len() * bytes) as u64;
            }
            let queue = &mut self.state.queue;
            let shared = &mut SharedEvent::default();
            let event = &SimEvent::Message { from, sent: now, message: message.clone() };
            let mut lost = to;
            let unreached = &mut lost;
            self.state.network.carry(
                Outgoing { codec: &self.codec, now, from, message },
                to,
                self.observer,
                #[inline(always)]
                move |node, delay| {
                    if O::TRACES {
                        unreached.remove(node);
                    }
                    queue.push_shared(now + delay, node, shared, event)
                },
            );
            if !self.state.network.flipped.is_empty() {
                lost =
                    lost - send_flipped(&mut self.state.network, &mut self.state.queue, now, from);
            }
            if O::TRACES {
                for to in lost.iter() {
                    let passage =
                        Passage { from, to, sent: now, arrived: None, loss: Some(Loss::Link) };
                    self.observer.admits(&self.codec, passage, Payload::Sent(message));
                }
            }
        }
        self.state.out.sends.clear();
    }

    #[inline(never)]
    fn send_forgeries_and_log_events(&mut self, from: NodeId) {
        for index in 0..self.state.out.forgeries.len() {
            let (to, forgery) = self.state.out.forgeries[index];
            if !self.state.nodes[from.index()].reach.contains(to) {
                continue;
            }
            let sent = self.state.now;
            let event = SimEvent::Forgery { from, sent, forgery };
            let mut is_lost = true;
            self.state.nodes[from.index()].traffic.count_sent(NodeSet::only(to));
            let length = if self.state.network.length_matters {
                self.forge((from, to), forgery).1.len()
            } else {
                0
            };
            self.state.network.cross(
                (from, to),
                Transmission { sent, length, kind: None },
                None,
                self.observer,
                &mut |node, delay| {
                    is_lost = false;
                    self.state.queue.push(sent + delay, node, event.clone())
                },
            );
            if send_flipped(&mut self.state.network, &mut self.state.queue, sent, from).is_empty()
                && is_lost
            {
                self.trace_undelivered(to, &event, Some(Loss::Link));
            }
        }
        self.state.out.forgeries.clear();
        let mut events = std::mem::take(&mut self.state.out.events);
        events.iter_mut().for_each(|event| self.log_event(from, event));
        events.clear();
        self.state.out.events = events;
    }

    #[inline(always)]
    fn log_event(&mut self, node: NodeId, event: &mut Event) {
        let now = self.state.now;
        let slot = &mut self.state.nodes[node.index()];
        match event {
            // Most events are these, so they take the short way.
            Event::Own(own) if matches!(slot.instance, NodeInstance::Correct(_)) => {
                let own = in_real_time(*own, now, &slot.timer);
                self.observer.line(node, false, now, &Entry::Own(own));
                slot.log.absorb_own(now, &own);
                if let Some(oracle) = &mut self.state.oracle {
                    oracle.hear(now, node, &own, &mut self.state.queue);
                }
            }
            other => self.log_any_event(node, std::mem::replace(other, Event::Deviated)),
        }
    }

    #[inline(never)]
    fn log_any_event(&mut self, node: NodeId, event: Event) {
        match event {
            Event::Stderr(bytes) => self.observer.stderr(node, &bytes),
            Event::Failed(failure) => self.fail(node, *failure),
            Event::Claim(claim) => {
                let slot = &mut self.state.nodes[node.index()];
                if let (Claim::Store { store }, NodeInstance::Correct(_)) =
                    (&*claim, &slot.instance)
                {
                    slot.stored = Some(store.clone());
                }
                self.log(node, Entry::Claim(claim));
            }
            event => {
                if let Some(entry) =
                    Entry::of(event, self.state.now, &self.state.nodes[node.index()].timer)
                {
                    self.log(node, entry);
                }
            }
        }
    }
}

/// Queues the copies that a flipped bit has spoiled, and returns their receivers.
#[cold]
fn send_flipped<M: Clone>(
    network: &mut Network<'_>,
    queue: &mut Queue<SimEvent<M>>,
    sent: RealTime,
    from: NodeId,
) -> NodeSet {
    let send = |(to, delay, length): (NodeId, Span, usize)| {
        queue.push(sent + delay, to, SimEvent::Flipped { from, sent, length: length as u16 });
        to
    };
    network.flipped.drain(..).map(send).collect()
}
