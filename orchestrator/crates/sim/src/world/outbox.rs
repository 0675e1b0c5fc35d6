//! Carries out what a node has asked for: wake-ups, messages and events.

use pulse_node::log::{Entry, in_real_time};
use pulse_node::{NodeId, NodeSet, RealTime, Span, wire};
use pulse_protocols::factory::NodeFactory;
use pulse_trace::{Loss, Passage};

use super::{Event, Resident, World};
use crate::network::{Network, Parcel};
use crate::queue::{Queue, Shared};
use crate::{Observer, Payload};

impl<G: NodeFactory, O: Observer> World<'_, G, O> {
    /// Most calls have nothing to do, so the work is out of line.
    #[inline(always)]
    pub(super) fn drain(&mut self, from: NodeId) {
        if let Some(span) = self.out.take_wake() {
            let seat = &mut self.seats[from.index()];
            let due = seat.timer.after(self.now, span);
            if due < seat.wake {
                seat.wake = due;
                self.push_wake(due, from);
            }
        }
        if !self.out.sends.is_empty() {
            self.send_all(from);
        }
        if !(self.out.forgeries.is_empty() && self.out.events.is_empty()) {
            self.forge_and_note_all(from);
        }
    }

    #[inline(never)]
    fn push_wake(&mut self, due: RealTime, node: NodeId) {
        self.queue.push_with(due, node, &mut Shared::default(), || Event::Wake);
    }

    #[inline(never)]
    fn send_all(&mut self, from: NodeId) {
        let (now, seat) = (self.now, &mut self.seats[from.index()]);
        for (to, message) in &self.out.sends {
            let to = *to & self.all;
            self.observer.sent(&self.codec, now, from, to, message);
            seat.traffic.count_sent(to);
            if O::WANTS_DETAIL {
                let bytes = wire::lone_datagram_len(&self.codec, message, self.plan.n);
                seat.traffic.sent_bytes += (to.len() * bytes) as u64;
            }
            let (queue, shared) = (&mut self.queue, &mut Shared::default());
            let mut lost = to;
            let unreached = &mut lost;
            self.network.carry(
                &self.codec,
                now,
                from,
                to,
                message,
                #[inline(always)]
                move |node, delay| {
                    if O::TRACES {
                        unreached.remove(node);
                    }
                    queue.push_with(
                        now + delay,
                        node,
                        shared,
                        #[inline(always)]
                        || Event::Message { from, sent: now, message: message.clone() },
                    )
                },
            );
            if !self.network.flipped.is_empty() {
                lost = lost - send_flipped(&mut self.network, &mut self.queue, now, from);
            }
            if O::TRACES {
                for to in lost.iter() {
                    let passage =
                        Passage { from, to, sent: now, arrived: None, loss: Some(Loss::Link) };
                    self.observer.admits(&self.codec, passage, Payload::Sent(message));
                }
            }
        }
        self.out.sends.clear();
    }

    #[inline(never)]
    fn forge_and_note_all(&mut self, from: NodeId) {
        for index in 0..self.out.forgeries.len() {
            let ((to, forgery), sent) = (self.out.forgeries[index], self.now);
            let (event, mut is_lost) = (Event::Forgery { from, sent, forgery }, true);
            self.seats[from.index()].traffic.count_sent(NodeSet::only(to));
            let length =
                if self.network.weighs { self.forge((from, to), forgery).1.len() } else { 0 };
            self.network.cross((from, to), Parcel { sent, length }, None, &mut |node, delay| {
                is_lost = false;
                self.queue.push(sent + delay, node, event.clone())
            });
            if send_flipped(&mut self.network, &mut self.queue, sent, from).is_empty() && is_lost {
                self.trace_unheard(to, &event, Some(Loss::Link));
            }
        }
        self.out.forgeries.clear();
        let mut events = std::mem::take(&mut self.out.events);
        events.iter_mut().for_each(|event| self.note(from, event));
        events.clear();
        self.out.events = events;
    }

    #[inline(always)]
    fn note(&mut self, node: NodeId, event: &mut pulse_node::Event) {
        let (now, seat) = (self.now, &mut self.seats[node.index()]);
        match event {
            // Most events are these, so they take the short way.
            pulse_node::Event::Own(own) if matches!(seat.resident, Resident::Correct(_)) => {
                let own = in_real_time(*own, now, &seat.timer);
                self.observer.line(node, false, now, &Entry::Own(own));
                seat.log.absorb_own(now, &own);
                if let Some(black_box) = &mut self.black_box {
                    black_box.hear(now, node, &own, &mut self.queue);
                }
            }
            other => self.note_any(node, std::mem::replace(other, pulse_node::Event::Deviated)),
        }
    }

    #[inline(never)]
    fn note_any(&mut self, node: NodeId, event: pulse_node::Event) {
        match event {
            pulse_node::Event::Stderr(bytes) => self.observer.stderr(node, &bytes),
            pulse_node::Event::Failed(failure) => self.fail(node, *failure),
            event => {
                if let Some(entry) = Entry::of(event, self.now, &self.seats[node.index()].timer) {
                    self.log(node, entry);
                }
            }
        }
    }
}

/// Returns their receivers.
#[cold]
fn send_flipped<M: Clone>(
    network: &mut Network<'_>,
    queue: &mut Queue<Event<M>>,
    sent: RealTime,
    from: NodeId,
) -> NodeSet {
    let send = |(to, delay, length): (NodeId, Span, usize)| {
        queue.push(sent + delay, to, Event::Flipped { from, sent, length: length as u16 });
        to
    };
    network.flipped.drain(..).map(send).collect()
}
