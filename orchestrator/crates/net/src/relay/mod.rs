//! The relay: a UDP forwarder that gives each link its shape, with no privileges.
//!
//! One socket stands in for each node. What node i sends to the stand-in of j leaves through the
//! stand-in of i, so source addresses still identify peers. Datagrams are opaque to it.

mod stand_in;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use anyhow::{Context, anyhow};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::socket::{MsgFlags, SockaddrIn, recvmsg};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use pulse_history::{Counters, Drops, Interval, shapers_share_of};
use pulse_node::{Dice, NodeId, RealTime, Span};
use pulse_scenario::{Fate, Links, PerLink, Shape, Wire};
use pulse_trace::{Loss, Passage};

use super::OnLink;
use crate::capture_buffer::{CaptureBatch, CaptureBuffer};
use crate::timestamps::PacketTimestamps;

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

pub struct Relay {
    pub stand_ins: Vec<SocketAddr>,
    shared: Arc<Mutex<RelayState>>,
}

struct RelayState {
    links: Links,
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
    fn capture(
        &mut self,
        (from, to): (NodeId, NodeId),
        sent: RealTime,
        fate: Result<RealTime, Loss>,
        bytes: &[u8],
    ) {
        if let Some(captured) = &mut self.captured {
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
    link: (NodeId, NodeId),
    bytes: Vec<u8>,
    sent: RealTime,
}

struct Forwarder {
    /// Each stand-in has equally many sockets, which lie together in this list.
    sockets: Vec<UdpSocket>,
    nodes: Vec<SocketAddr>,
    ids: HashMap<SocketAddr, NodeId>,
    queue: BinaryHeap<Reverse<QueuedDatagram>>,
    in_flight: Vec<usize>,
    /// One for each socket.
    timestamps: Vec<PacketTimestamps>,
    wires: PerLink<Wire>,
    dice: Dice,
    /// A datagram that is held for longer counts as late.
    in_time: Span,
    on_sent: Box<dyn Fn(RealTime, RealTime) + Send>,
    buffer: Vec<u8>,
    ancillary: Vec<u8>,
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
        let ports = stand_in::open(on, nodes.len(), stand_in::ask_for_room)
            .with_context(|| format!("the relay cannot listen on {on}"))?;
        let stand_ins =
            ports.iter().map(|sockets| sockets[0].local_addr()).collect::<Result<_, _>>()?;
        let sockets: Vec<UdpSocket> = ports.into_iter().flatten().collect();
        let n = nodes.len();
        let shared = Arc::new(Mutex::new(RelayState {
            links: Links::new(n),
            counters: PerLink::new(n),
            drops: Vec::new(),
            captured: None,
            failure: None,
        }));
        let forwarder = Forwarder {
            timestamps: vec![PacketTimestamps::from_now(); sockets.len()],
            sockets,
            nodes: nodes.to_vec(),
            ids: nodes.iter().copied().zip((0..).map(NodeId)).collect(),
            queue: BinaryHeap::new(),
            in_flight: vec![0; n],
            wires: PerLink::new(n),
            dice: Dice::new(seed),
            in_time: shapers_share_of(d),
            on_sent: Box::new(on_sent),
            buffer: vec![0; 1 << 16],
            ancillary: PacketTimestamps::buffer(),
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
        Ok(Self { stand_ins, shared })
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

    /// Datagrams in flight keep the fate that they drew.
    pub fn reshape(&self, shapes: &[OnLink<Shape>]) -> anyhow::Result<Vec<OnLink<Counters>>> {
        let mut shared = self.lock()?;
        let swap = |&(from, to, shape): &OnLink<Shape>| {
            shared.links[(from, to)] = shape;
            (from, to, std::mem::take(&mut shared.counters[(from, to)]))
        };
        Ok(shapes.iter().map(swap).collect())
    }
}

impl Forwarder {
    fn run(mut self, shared: &Weak<Mutex<RelayState>>) -> nix::Result<()> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        for (index, socket) in self.sockets.iter().enumerate() {
            epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, index as u64))?;
        }
        epoll.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, u64::MAX))?;
        let mut events = vec![EpollEvent::empty(); self.sockets.len() + 1];
        let mut armed = None;
        loop {
            let ready = match epoll.wait(&mut events, IDLE_MILLIS) {
                Err(nix::Error::EINTR) => 0,
                ready => ready?,
            };
            let Some(shared) = shared.upgrade() else { return Ok(()) };
            let Ok(mut shared) = shared.lock() else { return Ok(()) };
            self.send_due(&mut shared);
            for event in events[..ready].iter().filter(|event| event.data() != u64::MAX) {
                for _ in 0..READS_PER_TURN {
                    if self.receive(event.data() as usize, &mut shared).is_none() {
                        break;
                    }
                }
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

    fn sockets_per_node(&self) -> usize {
        self.sockets.len() / self.nodes.len()
    }

    /// Takes one datagram from a socket. `None` if there is none.
    fn receive(&mut self, socket: usize, shared: &mut RelayState) -> Option<()> {
        let to = NodeId((socket / self.sockets_per_node()) as u8);
        let mut parts = [IoSliceMut::new(&mut self.buffer)];
        let received = recvmsg::<SockaddrIn>(
            self.sockets[socket].as_raw_fd(),
            &mut parts,
            Some(&mut self.ancillary),
            MsgFlags::empty(),
        )
        .ok()?;
        let (during, dropped) = self.timestamps[socket].read(received.cmsgs().ok()?);
        // The delay counts from the kernel's stamp, so that time spent in the socket is part of it.
        let arrived = during.to;
        if dropped > 0 {
            shared.note(Drops { sender: None, receiver: to, during, count: dropped.into() });
        }
        let length = received.bytes;
        let Some(&from) = received.address.and_then(|address| self.ids.get(&address.into())) else {
            return Some(());
        };
        let link = (from, to);
        let in_flight = &mut self.in_flight[from.index()];
        let (fate, loss) = if *in_flight > MAX_BYTES_IN_FLIGHT {
            shared.note_one(link, arrived);
            (Fate::Lost { in_a_row: false }, Loss::Overflow)
        } else {
            (
                self.wires[link].carry(&shared.links[link], arrived, length, &mut self.dice),
                Loss::Link,
            )
        };
        if matches!(fate, Fate::Lost { .. }) {
            shared.capture(link, arrived, Err(loss), &self.buffer[..length]);
        }
        shared.counters[link].harms.note(fate, arrived, self.in_time);
        shared.counters[link].count(fate, |copy| {
            *in_flight += length + OVERHEAD_BYTES;
            let mut bytes = self.buffer[..length].to_vec();
            copy.flip.into_iter().for_each(|bit| bytes[bit / 8] ^= 1 << (bit % 8));
            self.queue.push(Reverse(QueuedDatagram {
                due: arrived + copy.delay,
                link,
                bytes,
                sent: arrived,
            }));
        });
        Some(())
    }

    fn send_due(&mut self, shared: &mut RelayState) {
        loop {
            let now = RealTime::now();
            let Some(next) = self.queue.peek_mut().filter(|next| next.0.due <= now) else {
                return;
            };
            let Reverse(QueuedDatagram { due, link: (from, to), bytes, sent }) =
                std::collections::binary_heap::PeekMut::pop(next);
            // A node that is down refuses the datagram later, which is no error here.
            let socket = &self.sockets[from.index() * self.sockets_per_node()];
            let outcome = socket.send_to(&bytes, self.nodes[to.index()]);
            if outcome.is_err() {
                shared.note_one((from, to), now);
            }
            shared.capture((from, to), sent, outcome.map(|_| now).or(Err(Loss::Overflow)), &bytes);
            self.in_flight[from.index()] -= bytes.len() + OVERHEAD_BYTES;
            let given = &mut shared.counters[(from, to)].delay_ns;
            *given = *given + (now - due);
            (self.on_sent)(due, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pulse_node::Ppm;

    use super::*;

    #[test]
    fn each_direction_has_its_own_shape_and_sources_identify_peers() {
        let [a, b, stranger] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
        let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
        let twice =
            Shape { delay: Span::from_millis(30), duplicate: Ppm::WHOLE, ..Shape::default() };
        let shapes = [
            (NodeId(0), NodeId(1), twice),
            (NodeId(1), NodeId(0), Shape { loss: Ppm::WHOLE, ..twice }),
        ];
        relay.reshape(&shapes).unwrap();

        let sent = RealTime::now();
        stranger.send_to(b"intruder", relay.stand_ins[1]).unwrap();
        b.send_to(b"lost", relay.stand_ins[0]).unwrap();
        a.send_to(b"hello", relay.stand_ins[1]).unwrap();
        b.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        for _ in 0..2 {
            let mut buffer = [0; 16];
            let (length, source) = b.recv_from(&mut buffer).unwrap();
            assert_eq!((&buffer[..length], source), (&b"hello"[..], relay.stand_ins[0]));
            assert!(RealTime::now() - sent >= twice.delay);
        }
        let counters = relay.reshape(&shapes).unwrap();
        let seen = counters.iter().map(|(.., link)| (link.offered, link.dropped, link.duplicated));
        assert_eq!(seen.collect::<Vec<_>>(), [(1, 0, 1), (1, 1, 0)]);
        assert_eq!(relay.drops().unwrap(), [], "a planned loss is no accident");
    }

    #[test]
    fn a_limited_link_spaces_datagrams_out_and_a_flip_changes_one_bit() {
        let [a, b] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
        let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
        let bandwidth = "80kbit".parse().unwrap();
        let shapes =
            [(NodeId(0), NodeId(1), Shape { flip: Ppm::WHOLE, bandwidth, ..Shape::default() })];
        relay.reshape(&shapes).unwrap();
        let sent = RealTime::now();
        (0..5).for_each(|_| assert_eq!(a.send_to(&[0; 58], relay.stand_ins[1]).unwrap(), 58));
        b.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        for count in 1..=5 {
            let mut buffer = [0; 64];
            assert_eq!(b.recv(&mut buffer).unwrap(), 58);
            assert_eq!(buffer.iter().map(|byte| byte.count_ones()).sum::<u32>(), 1);
            assert!(RealTime::now() - sent >= Span::from_millis(10) * count);
        }
        let (.., counters) = relay.reshape(&shapes).unwrap()[0];
        assert_eq!((counters.flipped, counters.throttled), (5, 5));
    }

    #[test]
    fn what_overflows_its_socket_while_it_is_held_up_is_noted() {
        let [a, b] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
        let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
        let send = |length| a.send_to(&vec![0; length], relay.stand_ins[1]).unwrap();
        let held_up = relay.lock().unwrap();
        (0..400).for_each(|_| assert_eq!(send(60_000), 60_000));
        drop(held_up);
        // The kernel tells of its drops with the next datagram.
        let noted = (0..5000).find_map(|_| {
            std::thread::sleep(Duration::from_millis(1));
            send(1);
            relay.drops().unwrap().into_iter().find(|drops| drops.sender.is_none())
        });
        assert!(
            noted.is_some_and(|drops| drops.receiver == NodeId(1) && drops.count > 200),
            "{noted:?}"
        );
    }
}
