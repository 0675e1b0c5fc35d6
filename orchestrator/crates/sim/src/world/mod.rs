//! One simulated run: its nodes, and the loop over their events.

mod actions;
mod black_box;
mod outbox;
mod tracing;

use std::collections::BTreeMap;

use anyhow::anyhow;
use pulse_adversary::Strategy;
use pulse_history::{History, Incident, NodeLog, Record, Shaper};
use pulse_node::log::{Entry, TrafficMeter};
use pulse_node::node::Actor;
use pulse_node::timer::Timer;
use pulse_node::wire::{self, Forgery, Header, Key, Rejection};
use pulse_node::{Failure, LocalTime, NodeId, NodeSet, Outbox, RealTime, Span};
use pulse_protocols::factory::{MessageOf, NodeFactory};
use pulse_scenario::{Link, Plan};
use pulse_topology::Backend;
use pulse_trace::Loss;

use self::black_box::Served;
use super::network::Network;
use super::pauses::Pauses;
use super::queue::Queue;
use super::{Observer, Payload};

/// What a frozen node's socket holds; the rest is lost.
const SOCKET_BACKLOG: usize = 4096;
/// More events than this at one instant, per n³, mean that time will never move again.
const LIVELOCK_EVENTS: u64 = 100_000;

/// Runs a plan to its end, or until a core fails.
pub fn simulate<G: NodeFactory, O: Observer>(
    plan: &Plan,
    factory: &G,
    observer: &mut O,
) -> anyhow::Result<History> {
    let mut codec = factory.codec();
    let seat = |_| Seat {
        resident: Resident::Nobody,
        timer: Timer::new(RealTime(0), LocalTime(0), plan.rho),
        wake: RealTime::NEVER,
        backlog: None,
        traffic: TrafficMeter::new(plan.n),
        log: NodeLog::default(),
    };
    let mut world = World {
        plan,
        factory,
        observer,
        all: plan.all(),
        now: RealTime(0),
        seats: plan.all().iter().map(seat).collect(),
        queue: Queue::new(plan.n, plan.d, plan.ties),
        network: Network::new(plan, &mut codec),
        codec,
        replacements: BTreeMap::new(),
        pauses: Pauses::new(plan),
        record: Record::new(plan, Backend::Sim, Shaper::Model),
        out: Outbox::default(),
        black_box: Served::new(plan, factory),
    };
    world.start_nodes()?;
    let zero = RealTime(0) + plan.start_within;
    // Without faults no window of traffic is left out of the figures, so one is as good as many.
    if O::WANTS_DETAIL || !plan.faults.is_empty() {
        world.queue.push(zero + plan.cycle, NodeId(0), Event::Report);
    }
    // A replay may end early, or put a fault off for good.
    for step in plan.timeline().into_iter().take_while(|step| step.at <= plan.duration) {
        world.run_until(zero + step.at)?;
        if world.has_failed() {
            break;
        }
        world.carry_out(&step)?;
    }
    world.run_until(zero + plan.duration)?;
    Ok(world.finish())
}

#[cold]
fn endless(at: RealTime) -> anyhow::Error {
    anyhow!(
        "the simulation cannot get past {}: messages set each other off without end\n  \
         cure: give rules that answer faulty nodes a `wait` and a `rest`",
        Span(at.0)
    )
}

// A tag of its own is quicker to read than one that hides in the node.
#[repr(u8)]
enum Resident<G: NodeFactory> {
    Nobody,
    Correct(G::Node),
    Faulty(Strategy<MessageOf<G>>),
}

struct Seat<G: NodeFactory> {
    resident: Resident<G>,
    timer: Timer,
    wake: RealTime,
    /// `Some` while the node is frozen.
    backlog: Option<Vec<Event<MessageOf<G>>>>,
    traffic: TrafficMeter,
    log: NodeLog,
}

impl<G: NodeFactory> Seat<G> {
    #[inline(always)]
    fn hear(
        &mut self,
        now: RealTime,
        from: NodeId,
        message: MessageOf<G>,
        out: &mut Outbox<MessageOf<G>>,
    ) {
        let local = self.timer.read(now);
        match &mut self.resident {
            Resident::Correct(protocol) => protocol.on_message(local, from, message, out),
            Resident::Faulty(strategy) => strategy.on_message(local, from, message, out),
            Resident::Nobody => {}
        }
    }
}

#[derive(Clone)]
enum Event<M> {
    Wake,
    Message {
        from: NodeId,
        sent: RealTime,
        message: M,
    },
    /// A message that corruption planted.
    Spurious {
        from: NodeId,
        message: M,
    },
    Forgery {
        from: NodeId,
        sent: RealTime,
        forgery: Forgery,
    },
    /// A datagram with a flipped bit, which no longer fits its signature.
    Flipped {
        from: NodeId,
        sent: RealTime,
        length: u16,
    },
    /// Every node logs its traffic.
    Report,
    /// The black box may have something to do.
    BlackBox,
}

struct World<'a, G: NodeFactory, O> {
    plan: &'a Plan,
    factory: &'a G,
    codec: G::Codec,
    observer: &'a mut O,
    all: NodeSet,
    now: RealTime,
    seats: Vec<Seat<G>>,
    /// The logs of the adversaries that `byzantine` faults put in nodes' places.
    replacements: BTreeMap<NodeId, NodeLog>,
    queue: Queue<Event<MessageOf<G>>>,
    network: Network<'a>,
    pauses: Pauses<'a>,
    record: Record,
    out: Outbox<MessageOf<G>>,
    black_box: Option<Served>,
}

impl<G: NodeFactory, O: Observer> World<'_, G, O> {
    fn run_until(&mut self, limit: RealTime) -> anyhow::Result<()> {
        let (most_at_once, mut at_once) = (LIVELOCK_EVENTS + 100 * (self.plan.n as u64).pow(3), 0);
        while let Some((at, node, event)) = self.queue.pop_before(limit) {
            if self.observer.has_seen_enough() {
                return Err(endless(at));
            }
            let is_same_instant = std::mem::replace(&mut self.now, at) == at;
            let seat = &mut self.seats[node.index()];
            match *event {
                Event::Message { from, sent, ref message }
                    if !O::TRACES && seat.backlog.is_none() =>
                {
                    seat.traffic.count_received(from, at - sent);
                    self.observer.delivered(&self.codec, sent, at, (from, node), message);
                    seat.hear(at, from, message.clone(), &mut self.out);
                    self.drain(node);
                }
                _ => {
                    let event = event.clone();
                    self.handle(node, event);
                }
            }
            at_once = if is_same_instant { at_once + 1 } else { 0 };
            if at_once >= most_at_once || self.queue.is_overfull() {
                return Err(endless(at));
            }
        }
        self.now = limit;
        Ok(())
    }

    #[inline(never)]
    fn handle(&mut self, node: NodeId, event: Event<MessageOf<G>>) {
        let (now, seat) = (self.now, &mut self.seats[node.index()]);
        match (event, &mut seat.backlog) {
            (Event::Report, _) => {
                self.report_traffic();
                self.queue.push(now + self.plan.cycle, node, Event::Report);
            }
            (Event::BlackBox, _) => self.deliver_answers(),
            (Event::Wake, None) if seat.wake == now => drop(self.tick(node)),
            (Event::Wake, _) => {}
            (event, Some(backlog)) => {
                self.pauses.hold_up(node);
                if backlog.len() < SOCKET_BACKLOG {
                    backlog.push(event);
                } else {
                    self.trace_unheard(node, &event, Some(Loss::Overflow));
                }
            }
            (Event::Message { from, sent, message }, None) => {
                seat.traffic.count_received(from, now - sent);
                self.observer.delivered(&self.codec, sent, now, (from, node), &message);
                if self.is_admitted((from, node), sent, Payload::Sent(&message)) {
                    self.deliver(node, from, message);
                }
            }
            (Event::Spurious { from, message }, None) => {
                if self.is_admitted((from, node), now, Payload::Planted(&message)) {
                    self.deliver(node, from, message);
                }
            }
            (Event::Forgery { from, sent, forgery }, None) => {
                self.examine(node, from, sent, forgery)
            }
            (Event::Flipped { from, sent, length }, None) => {
                self.reject((from, node), sent, length.into(), Rejection::Forged)
            }
        }
    }

    /// For all but the usual case, which [`Self::run_until`] has inline.
    #[inline(never)]
    fn deliver(&mut self, node: NodeId, from: NodeId, message: MessageOf<G>) {
        self.seats[node.index()].hear(self.now, from, message, &mut self.out);
        self.drain(node);
        self.offer_snapshot(node, Some(from));
    }

    /// Says whether the node then sent or logged anything.
    fn tick(&mut self, node: NodeId) -> bool {
        let seat = &mut self.seats[node.index()];
        seat.wake = RealTime::NEVER;
        match &mut seat.resident {
            Resident::Correct(protocol) => {
                protocol.on_timer(seat.timer.read(self.now), &mut self.out)
            }
            Resident::Faulty(strategy) => {
                strategy.on_timer(seat.timer.read(self.now), &mut self.out)
            }
            Resident::Nobody => {}
        }
        let out = &self.out;
        let has_acted =
            !(out.sends.is_empty() && out.events.is_empty() && out.forgeries.is_empty());
        self.drain(node);
        self.offer_snapshot(node, None);
        has_acted
    }

    /// The keys that every node is taken to have, and the bytes of a forged datagram.
    fn forge(&self, (from, to): Link, forgery: Forgery) -> (Vec<Key>, Vec<u8>) {
        let keys: Vec<Key> = self.plan.all().iter().map(|peer| Key([peer.0; 32])).collect();
        let header = Header { from, to, seq: 0, sent: self.now };
        let datagram = forgery.build(&self.codec, header, &keys[from.index()], self.plan.n);
        (keys, datagram)
    }

    /// Puts a forged datagram through the real decoder.
    fn examine(&mut self, node: NodeId, from: NodeId, sent: RealTime, forgery: Forgery) {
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
    fn log(&mut self, node: NodeId, entry: Entry) {
        let seat = &mut self.seats[node.index()];
        let is_replaced =
            matches!(seat.resident, Resident::Faulty(_)) && !self.plan.adversaries.contains(node);
        self.observer.line(node, is_replaced, self.now, &entry);
        let log =
            if is_replaced { self.replacements.entry(node).or_default() } else { &mut seat.log };
        log.absorb(self.now, &entry, self.plan);
    }

    fn running(&self) -> NodeSet {
        let is_running =
            |seat: &Seat<G>| seat.backlog.is_none() && !matches!(seat.resident, Resident::Nobody);
        self.plan.all().iter().filter(|node| is_running(&self.seats[node.index()])).collect()
    }

    fn report_traffic(&mut self) {
        for node in self.running().iter() {
            let entry = self.seats[node.index()].traffic.take_entry();
            self.log(node, entry);
        }
    }

    fn stop_nodes(&mut self) {
        self.report_traffic();
        self.running().iter().for_each(|node| self.log(node, Entry::Stop));
        self.seats.iter_mut().for_each(|seat| seat.resident = Resident::Nobody);
    }

    /// Ends the run, as the first incident does in real time.
    fn fail(&mut self, node: NodeId, failure: Failure) {
        self.log(node, Entry::Failed(Box::new(failure.clone())));
        self.record.incidents.push(Incident::of_core(node, self.now, failure));
        self.seats[node.index()].resident = Resident::Nobody;
        self.stop_nodes();
    }

    fn has_failed(&self) -> bool {
        !self.record.incidents.is_empty()
    }

    fn finish(mut self) -> History {
        self.trace_those_in_flight();
        self.pauses.open_phase(&[]);
        self.pauses.enter_idle_ones(&mut self.record);
        self.stop_nodes();
        self.network.finish(&mut self.record);
        History {
            logs: self.seats.into_iter().map(|seat| Some(seat.log)).collect(),
            record: Some(self.record),
            replacements: self.replacements,
        }
    }
}
