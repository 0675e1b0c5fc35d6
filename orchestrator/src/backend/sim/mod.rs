//! The simulator: every node in one thread, in virtual time, the same bytes for the same seed.

mod actions;
mod network;
mod pauses;
mod queue;
mod witness;

use anyhow::ensure;
use pulse_adversary::Strategy;
use pulse_node::log::{Entry, TrafficMeter};
use pulse_node::protocol::Choice;
use pulse_node::timer::Timer;
use pulse_node::wire::{self, Forgery, Header, Key};
use pulse_node::{LocalTime, NodeId, NodeSet, Outbox, Params, Protocol, RealTime, Span};

pub use witness::{LogWriter, Nobody, Witness};

use crate::history::{History, NodeLog, Record, Shaper};
use crate::plan::Plan;
use crate::topology::Backend;
use network::Network;
use pauses::Pauses;
use queue::Queue;

/// What a frozen node's socket holds; the rest is lost.
const SOCKET_BACKLOG: usize = 4096;
/// More events than this at one instant, per n³, mean that time will never move again.
const LIVELOCK_EVENTS: u64 = 100_000;

/// Builds a correct node with clean memory.
pub trait Factory<P>: Fn(Choice, Params, LocalTime) -> P + Sync {}
impl<P, F: Fn(Choice, Params, LocalTime) -> P + Sync> Factory<P> for F {}

/// Runs a plan to its end.
pub fn simulate<P: Protocol + 'static, W: Witness<P::Message>>(
    plan: &Plan,
    build: &impl Factory<P>,
    witness: &mut W,
) -> anyhow::Result<History> {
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
        build,
        witness,
        all: plan.all(),
        correct: plan.correct(),
        now: RealTime(0),
        seats: plan.all().iter().map(seat).collect(),
        queue: Queue::new(plan.d, plan.ties),
        network: Network::new(plan),
        pauses: Pauses::new(plan),
        record: Record::new(plan, Backend::Sim, Shaper::Model),
        out: Outbox::default(),
    };
    plan.all().iter().try_for_each(|node| world.launch(node, plan.first_incarnation(node)))?;
    // Without faults no window of traffic is left out of the figures, so one is as good as many.
    if W::WANTS_DETAIL || !plan.faults.is_empty() {
        world.queue.push(RealTime(0) + plan.cycle, NodeId(0), Event::Report);
    }
    for step in plan.timeline() {
        world.run_until(RealTime(0) + step.at)?;
        world.carry_out(&step)?;
    }
    world.run_until(RealTime(0) + plan.duration)?;
    Ok(world.finish())
}

enum Resident<P: Protocol> {
    Nobody,
    Correct(P),
    Faulty(Strategy<P::Message>),
}

struct Seat<P: Protocol> {
    resident: Resident<P>,
    timer: Timer,
    wake: RealTime,
    /// `Some` while the node is frozen.
    backlog: Option<Vec<Event<P::Message>>>,
    traffic: TrafficMeter,
    log: NodeLog,
}

#[derive(Clone, Copy)]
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
        forgery: Forgery,
    },
    /// Every node logs its traffic.
    Report,
}

struct World<'a, P: Protocol, F, W> {
    plan: &'a Plan,
    build: &'a F,
    witness: &'a mut W,
    all: NodeSet,
    correct: NodeSet,
    now: RealTime,
    seats: Vec<Seat<P>>,
    queue: Queue<Event<P::Message>>,
    network: Network<'a>,
    pauses: Pauses<'a>,
    record: Record,
    out: Outbox<P::Message>,
}

impl<P: Protocol + 'static, F: Factory<P>, W: Witness<P::Message>> World<'_, P, F, W> {
    fn run_until(&mut self, limit: RealTime) -> anyhow::Result<()> {
        let (most_at_once, mut at_once) = (LIVELOCK_EVENTS + 100 * (self.plan.n as u64).pow(3), 0);
        while let Some((at, node, event)) = self.queue.pop_before(limit) {
            at_once = (at_once + 1) * u64::from(at == self.now);
            ensure!(
                at_once < most_at_once && !self.queue.is_overfull(),
                "the simulation cannot get past {}: messages set each other off without end\n  \
                 cure: give rules that answer faulty nodes a `wait` and a `rest`",
                Span(at.0)
            );
            self.now = at;
            self.handle(node, event);
        }
        self.now = limit;
        Ok(())
    }

    #[inline(always)]
    fn handle(&mut self, node: NodeId, event: Event<P::Message>) {
        let (now, seat) = (self.now, &mut self.seats[node.index()]);
        match (event, &mut seat.backlog) {
            (Event::Report, _) => {
                self.report_traffic();
                self.queue.push(now + self.plan.cycle, node, Event::Report);
            }
            (Event::Wake, None) if seat.wake == now => drop(self.tick(node)),
            (Event::Wake, _) => {}
            (_, Some(backlog)) => {
                self.pauses.hold_up(node);
                backlog.extend((backlog.len() < SOCKET_BACKLOG).then_some(event));
            }
            (Event::Message { from, sent, message }, None) => {
                seat.traffic.count_received(from, now - sent);
                self.witness.delivered(sent, now, (from, node), &message);
                self.deliver(node, from, message);
            }
            (Event::Spurious { from, message }, None) => self.deliver(node, from, message),
            (Event::Forgery { from, forgery }, None) => self.examine(node, from, forgery),
        }
    }

    #[inline(always)]
    fn deliver(&mut self, node: NodeId, from: NodeId, message: P::Message) {
        let seat = &mut self.seats[node.index()];
        let local = seat.timer.read(self.now);
        match &mut seat.resident {
            Resident::Correct(protocol) => {
                protocol.handle_message(local, from, message, &mut self.out)
            }
            Resident::Faulty(strategy) => {
                strategy.handle_message(local, from, message, &mut self.out)
            }
            Resident::Nobody => return,
        }
        if !self.out.is_empty() {
            self.drain(node);
        }
    }

    /// Says whether the node then sent or logged anything.
    fn tick(&mut self, node: NodeId) -> bool {
        let seat = &mut self.seats[node.index()];
        seat.wake = RealTime::NEVER;
        match &mut seat.resident {
            Resident::Correct(protocol) => {
                protocol.handle_timer(seat.timer.read(self.now), &mut self.out)
            }
            Resident::Faulty(strategy) => {
                strategy.handle_timer(seat.timer.read(self.now), &mut self.out)
            }
            Resident::Nobody => {}
        }
        let out = &self.out;
        let has_acted =
            !(out.sends.is_empty() && out.events.is_empty() && out.forgeries.is_empty());
        self.drain(node);
        has_acted
    }

    /// Puts a forged datagram through the real decoder.
    fn examine(&mut self, node: NodeId, from: NodeId, forgery: Forgery) {
        let keys: Vec<Key> = self.plan.all().iter().map(|peer| Key([peer.0; 32])).collect();
        let header = Header { from, to: node, seq: 0, sent: self.now };
        match wire::open(
            &forgery.build::<P::Message>(header, &keys[from.index()], self.plan.n),
            node,
            &keys,
        ) {
            Ok((header, messages)) => {
                messages.into_iter().for_each(|message| self.deliver(node, header.from, message))
            }
            Err(why) => self.seats[node.index()].traffic.count_rejected(why),
        }
    }

    /// Carries out what `from` put in the outbox.
    fn drain(&mut self, from: NodeId) {
        let (now, seat, queue) = (self.now, &mut self.seats[from.index()], &mut self.queue);
        if let Some(due) = self
            .out
            .take_wake()
            .map(|span| seat.timer.after(now, span))
            .filter(|&due| due < seat.wake)
        {
            seat.wake = due;
            queue.push(due, from, Event::Wake);
        }
        for &(to, message) in &self.out.sends {
            let to = to & self.all;
            self.witness.sent(now, from, to, &message);
            seat.traffic.count_sent(to);
            if W::WANTS_DETAIL {
                seat.traffic.sent_bytes +=
                    (to.len() * wire::lone_datagram_len(&message, self.plan.n)) as u64;
            }
            let slot = queue.store(Event::Message { from, sent: now, message });
            self.network
                .carry(from, to, &message, |node, delay| queue.issue(slot, now + delay, node));
            queue.release(slot);
        }
        for &(to, forgery) in &self.out.forgeries {
            seat.traffic.count_sent(NodeSet::only(to));
            self.network.cross(from, to, None, &mut |node, delay| {
                queue.push(now + delay, node, Event::Forgery { from, forgery })
            });
        }
        for index in 0..self.out.events.len() {
            self.log(from, Entry::of(self.out.events[index], now, &self.seats[from.index()].timer));
        }
        self.out.sends.clear();
        self.out.forgeries.clear();
        self.out.events.clear();
    }

    #[inline]
    fn log(&mut self, node: NodeId, entry: Entry) {
        let seat = &mut self.seats[node.index()];
        let is_replaced =
            matches!(seat.resident, Resident::Faulty(_)) && !self.plan.adversaries.contains(node);
        self.witness.line(node, is_replaced, self.now, &entry);
        if !is_replaced {
            seat.log.absorb(self.now, &entry, self.plan.n, self.correct);
        }
    }

    fn running(&self) -> NodeSet {
        let is_running =
            |seat: &Seat<P>| seat.backlog.is_none() && !matches!(seat.resident, Resident::Nobody);
        self.plan.all().iter().filter(|node| is_running(&self.seats[node.index()])).collect()
    }

    fn report_traffic(&mut self) {
        for node in self.running().iter() {
            let entry = self.seats[node.index()].traffic.take_entry();
            self.log(node, entry);
        }
    }

    fn finish(mut self) -> History {
        self.pauses.open_phase(&[]);
        self.pauses.enter_idle_ones(&mut self.record);
        self.report_traffic();
        self.running().iter().for_each(|node| self.log(node, Entry::Stop));
        self.network.finish(&mut self.record);
        History {
            logs: self.seats.into_iter().map(|seat| Some(seat.log)).collect(),
            record: Some(self.record),
            // They would tell of users' programs, and none runs here.
            replacements: Vec::new(),
        }
    }
}
