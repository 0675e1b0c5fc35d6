//! The relay: a forwarder in user space that gives each link its shape, with no privileges.
//!
//! It carries the UDP datagrams of nodes through `stand_in.rs`, or all the frames of daemons
//! through `ports.rs`. What they hold is opaque to it.

mod held;
mod medium;
mod ports;
mod stand_in;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use anyhow::{Context, anyhow};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use pulse_history::{Counters, Drops, Interval, shapers_share_of};
use pulse_node::{Dice, NodeId, RealTime, Span};
use pulse_scenario::{Fate, Links, PerLink, Shape, Wire};
use pulse_trace::{Loss, Passage};

use self::held::Held;
use self::medium::{Arrival, Medium, Reception};
use self::ports::Ports;
pub use self::ports::{Upstream, hand_over};
use self::stand_in::StandIns;
use super::OnLink;
use crate::capture_buffer::{CaptureBatch, CaptureBuffer};

/// What one sender may have in flight, so that a flood takes neither the memory nor others' room.
const MAX_BYTES_IN_FLIGHT: usize = 8 << 20;
const OVERHEAD_BYTES: usize = 64;
/// Reads from one socket before the others, and what is due, have their turn.
const READS_PER_TURN: usize = 32;
/// How soon the thread notices that the relay was dropped.
const IDLE_MILLIS: u8 = 100;
/// Drops on one link that lie this close are noted as one. So are all past the first thousand.
const DROPS_APART: Span = Span::from_millis(100);
const DROPS_KEPT_APART: usize = 1000;
/// Marks the events that only wake the thread, where others carry the index of a socket.
const WAKE_UP: u64 = u64::MAX;

pub struct Relay {
    /// Empty for daemons, which reach each other at their own addresses.
    pub stand_ins: Vec<SocketAddr>,
    shared: Arc<Mutex<RelayState>>,
    /// Tells the thread that links have released datagrams.
    wake_up: Arc<EventFd>,
}

struct RelayState {
    links: Links,
    wires: PerLink<Wire>,
    held: PerLink<Held>,
    /// What links have released, and the thread has yet to queue.
    released: Vec<QueuedDatagram>,
    counters: PerLink<Counters>,
    drops: Vec<Drops>,
    captured: Option<CaptureBuffer>,
    failure: Option<String>,
}

impl RelayState {
    fn note(&mut self, new: Drops) {
        let is_full = self.drops.len() >= DROPS_KEPT_APART;
        let is_alike =
            |drops: &&mut Drops| (drops.sender, drops.receiver) == (new.sender, new.receiver);
        match self.drops.iter_mut().rfind(is_alike) {
            Some(last) if is_full || new.during.from - last.during.to <= DROPS_APART => {
                last.during.to = new.during.to;
                last.count += new.count;
            }
            _ => self.drops.push(new),
        }
    }

    /// `fate` is when it arrived, or why it did not.
    fn capture<M: Medium>(
        &mut self,
        (from, to): (NodeId, NodeId),
        sent: RealTime,
        fate: Result<RealTime, Loss>,
        bytes: &[u8],
    ) {
        if let Some(captured) = &mut self.captured
            && let Some(bytes) = M::payload(bytes)
        {
            captured.note(
                Passage { from, to, sent, arrived: fate.ok(), loss: fate.err() },
                bytes.len(),
                bytes,
            );
        }
    }

    fn note_one(&mut self, (from, receiver): (NodeId, NodeId), at: RealTime) {
        self.note(Drops { sender: Some(from), receiver, during: Interval::new(at, at), count: 1 });
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct QueuedDatagram {
    due: RealTime,
    /// Keeps those that are due together in the order in which they came.
    serial: u64,
    link: (NodeId, NodeId),
    bytes: Vec<u8>,
    sent: RealTime,
}

struct Forwarder<M> {
    medium: M,
    queue: BinaryHeap<Reverse<QueuedDatagram>>,
    serial: u64,
    wake_up: Arc<EventFd>,
    in_flight: Vec<usize>,
    dice: Dice,
    /// A datagram that is held for longer counts as late.
    in_time: Span,
    on_sent: Box<dyn Fn(RealTime, RealTime) + Send>,
    buffer: Vec<u8>,
}

impl Relay {
    /// `on_sent` is told when each datagram was due and when it left, so that it can note stalls.
    pub fn start(
        on: IpAddr,
        nodes: &[SocketAddr],
        seed: u64,
        d: Span,
        on_sent: impl Fn(RealTime, RealTime) + Send + 'static,
    ) -> anyhow::Result<Self> {
        let medium = StandIns::open(on, nodes)
            .with_context(|| format!("the relay cannot listen on {on}"))?;
        let stand_ins = medium.addresses()?;
        Ok(Self { stand_ins, ..Self::over(medium, nodes.len(), seed, d, Box::new(on_sent))? })
    }

    /// The same for `n` daemons, which have handed their interfaces over through `listener`.
    pub fn for_daemons(
        listener: &UnixListener,
        n: usize,
        upstream: Upstream,
        seed: u64,
        d: Span,
        on_sent: impl Fn(RealTime, RealTime) + Send + 'static,
    ) -> anyhow::Result<Self> {
        Self::over(Ports::accept(listener, n, upstream)?, n, seed, d, Box::new(on_sent))
    }

    fn over(
        medium: impl Medium,
        n: usize,
        seed: u64,
        d: Span,
        on_sent: Box<dyn Fn(RealTime, RealTime) + Send>,
    ) -> anyhow::Result<Self> {
        let shared = Arc::new(Mutex::new(RelayState {
            links: Links::new(n),
            wires: PerLink::new(n),
            held: PerLink::new(n),
            released: Vec::new(),
            counters: PerLink::new(n),
            drops: Vec::new(),
            captured: None,
            failure: None,
        }));
        let wake_up = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        let forwarder = Forwarder {
            medium,
            queue: BinaryHeap::new(),
            serial: 0,
            wake_up: Arc::clone(&wake_up),
            in_flight: vec![0; n],
            dice: Dice::new(seed),
            in_time: shapers_share_of(d),
            on_sent,
            buffer: vec![0; 1 << 16],
        };
        let weak = Arc::downgrade(&shared);
        std::thread::Builder::new().name("relay".into()).spawn(move || {
            if let Err(error) = forwarder.run(&weak)
                && let Some(shared) = weak.upgrade()
                && let Ok(mut shared) = shared.lock()
            {
                shared.failure = Some(error.to_string());
            }
        })?;
        Ok(Self { stand_ins: Vec::new(), shared, wake_up })
    }

    fn lock(&self) -> anyhow::Result<MutexGuard<'_, RelayState>> {
        let shared = self.shared.lock().map_err(|_| anyhow!("the relay crashed"))?;
        if let Some(failure) = &shared.failure {
            anyhow::bail!("the relay stopped: {failure}");
        }
        Ok(shared)
    }

    /// The datagrams that the relay has lost by accident, and not by plan.
    pub fn drops(&self) -> anyhow::Result<Vec<Drops>> {
        Ok(self.lock()?.drops.clone())
    }

    pub fn capture(&self, snap_length: usize) -> anyhow::Result<()> {
        self.lock()?.captured = Some(CaptureBuffer::new(snap_length));
        Ok(())
    }

    pub fn take_batch(&self, is_end: bool) -> anyhow::Result<CaptureBatch> {
        Ok(self
            .lock()?
            .captured
            .as_mut()
            .map(|captured| captured.take(RealTime::now(), is_end))
            .unwrap_or_default())
    }

    /// Datagrams in flight keep the fate that they drew. A link whose new shape does not keep what
    /// it holds releases that.
    pub fn reshape(&self, shapes: &[OnLink<Shape>]) -> anyhow::Result<Vec<OnLink<Counters>>> {
        let shared = &mut *self.lock()?;
        let now = RealTime::now();
        let swap = |&(from, to, shape): &OnLink<Shape>| {
            let link = (from, to);
            let held = shared.held[link].close_phase(now);
            if !shape.keeps_held() {
                shared.released.extend(shared.held[link].release(&mut shared.wires[link], now));
            }
            shared.links[link] = shape;
            (from, to, Counters { held, ..std::mem::take(&mut shared.counters[link]) })
        };
        let counted = shapes.iter().map(swap).collect();
        if !shared.released.is_empty() {
            self.wake_up.write(1).context("the relay cannot be woken")?;
        }
        Ok(counted)
    }
}

impl<M: Medium> Forwarder<M> {
    fn run(mut self, shared: &Weak<Mutex<RelayState>>) -> nix::Result<()> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        for (index, socket) in self.medium.sources().enumerate() {
            epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, index as u64))?;
        }
        let once = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, WAKE_UP);
        epoll.add(&timer, once)?;
        epoll.add(&*self.wake_up, once)?;
        let mut events = vec![EpollEvent::empty(); self.medium.sources().count() + 2];
        let mut armed = None;
        loop {
            let ready = match epoll.wait(&mut events, IDLE_MILLIS) {
                Err(nix::Error::EINTR) => 0,
                ready => ready?,
            };
            let Some(shared) = shared.upgrade() else { return Ok(()) };
            let Ok(mut shared) = shared.lock() else { return Ok(()) };
            self.queue.extend(shared.released.drain(..).map(Reverse));
            self.send_due(&mut shared);
            for event in events[..ready].iter().filter(|event| event.data() != WAKE_UP) {
                self.read_source(event.data() as usize, &epoll, &mut shared)?;
                self.send_due(&mut shared);
            }
            let next = self.queue.peek().map(|queued| queued.0.due);
            if let Some(due) = next.filter(|_| next != armed) {
                timer.set(
                    Expiration::OneShot(Span(due.0).to_duration().into()),
                    TimerSetTimeFlags::TFD_TIMER_ABSTIME,
                )?;
                armed = next;
            }
        }
    }

    fn read_source(
        &mut self,
        source: usize,
        epoll: &Epoll,
        shared: &mut RelayState,
    ) -> nix::Result<()> {
        for _ in 0..READS_PER_TURN {
            match self.medium.receive(source, &mut self.buffer, |drops| shared.note(drops)) {
                Reception::Packet(Arrival { from, to, at, length }) => {
                    to.iter().for_each(|to| self.carry((from, to), at, length, shared));
                }
                Reception::Other => {}
                Reception::Nothing => break,
                Reception::Closed => {
                    return self
                        .medium
                        .sources()
                        .nth(source)
                        .map_or(Ok(()), |closed| epoll.delete(closed));
                }
            }
        }
        Ok(())
    }

    /// Puts the packet in the buffer on a link.
    fn carry(
        &mut self,
        link @ (from, _): (NodeId, NodeId),
        arrived: RealTime,
        length: usize,
        shared: &mut RelayState,
    ) {
        let in_flight = &mut self.in_flight[from.index()];
        let (fate, loss) = if *in_flight > MAX_BYTES_IN_FLIGHT {
            shared.note_one(link, arrived);
            (Fate::Lost { in_a_row: false }, Loss::Overflow)
        } else {
            let carried = length.saturating_sub(M::HEADER_LEN);
            (
                shared.wires[link].carry(&shared.links[link], arrived, carried, &mut self.dice),
                Loss::Link,
            )
        };
        if !matches!(fate, Fate::Delivered { .. }) {
            shared.capture::<M>(link, arrived, Err(loss), &self.buffer[..length]);
        }
        shared.counters[link].harms.note(fate, arrived, self.in_time);
        shared.counters[link].count(fate, |copy| {
            *in_flight += length + OVERHEAD_BYTES;
            let mut bytes = self.buffer[..length].to_vec();
            if let Some(bit) = copy.flip {
                bytes[M::HEADER_LEN + bit / 8] ^= 1 << (bit % 8);
                M::mend(&mut bytes);
            }
            self.serial += 1;
            let due = arrived + copy.delay;
            let datagram = QueuedDatagram { due, serial: self.serial, link, bytes, sent: arrived };
            if shared.links[link].hold {
                shared.held[link].keep(datagram);
            } else {
                self.queue.push(Reverse(datagram));
            }
        });
    }

    fn send_due(&mut self, shared: &mut RelayState) {
        loop {
            let now = RealTime::now();
            let Some(next) = self.queue.peek_mut().filter(|next| next.0.due <= now) else {
                return;
            };
            let Reverse(QueuedDatagram { due, link: (from, to), bytes, sent, .. }) =
                std::collections::binary_heap::PeekMut::pop(next);
            let has_left = self.medium.send((from, to), &bytes);
            if !has_left {
                shared.note_one((from, to), now);
            }
            shared.capture::<M>(
                (from, to),
                sent,
                has_left.then_some(now).ok_or(Loss::Overflow),
                &bytes,
            );
            self.in_flight[from.index()] -= bytes.len() + OVERHEAD_BYTES;
            let given = &mut shared.counters[(from, to)].delay_ns;
            *given = *given + (now - due);
            (self.on_sent)(due, now);
        }
    }
}
