//! Sees each datagram enter netem and leave it. One that enters and never leaves was dropped.

use std::collections::{HashMap, VecDeque};
use std::io::IoSliceMut;
use std::net::Ipv4Addr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, anyhow};
use nix::libc::{ETH_P_IP, IPPROTO_UDP, PACKET_OUTGOING};
use nix::sys::socket::{
    AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, recvmsg, setsockopt,
    socket, sockopt,
};
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_testbed::trace::{Loss, Passage};

use crate::reel::{CaptureOptions, Footage, Reel};
use crate::stamps::Stamps;

const SOCKET_BUFFER_BYTES: usize = 8 << 20;
/// The kernel stamps each packet, so the reader may sleep, and leave the CPU to the nodes.
const REST: Duration = Duration::from_millis(10);
/// A busy host may keep a datagram in netem for this much past its delay.
const PATIENCE: Span = Span::from_millis(1000);
const MAX_BYTES_INSIDE: usize = 16 << 20;
const BYTES_PER_ENTRY: usize = 128;
const UDP_HEADER_LEN: usize = 8;

pub struct Tap(Arc<Mutex<Reader>>);

struct Reader {
    socket: OwnedFd,
    /// The interfaces that show what enters netem, and what leaves it.
    interfaces: [u32; 2],
    stamps: Stamps,
    pairing: Pairing,
}

/// Matches what leaves with what entered. Equal packets, with equal IP ids, are taken in order.
struct Pairing {
    me: NodeId,
    peers: HashMap<Ipv4Addr, NodeId>,
    longest_delay: Span,
    /// By packet: when each copy that is still inside entered, and when the last one did.
    inside: HashMap<Vec<u8>, (VecDeque<RealTime>, RealTime)>,
    bytes_inside: usize,
    reel: Reel,
}

impl Tap {
    pub fn start(
        me: NodeId,
        peers: HashMap<Ipv4Addr, NodeId>,
        interfaces: [u32; 2],
        options: CaptureOptions,
    ) -> anyhow::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket(AddressFamily::Packet, SockType::Datagram, flags, SockProtocol::EthAll)
            .map_err(|errno| {
                anyhow!("cannot open a packet socket: {errno}\n  cure: use --shaper relay")
            })?;
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES))?;
        Stamps::ask_for(&socket)?;
        let pairing = Pairing::new(me, peers, options);
        let reader = Arc::new(Mutex::new(Reader {
            socket,
            interfaces,
            stamps: Stamps::from_now(),
            pairing,
        }));
        let weak = Arc::downgrade(&reader);
        std::thread::Builder::new().name("tap".into()).spawn(move || {
            while weak.upgrade().is_some_and(|it| it.lock().map(|mut it| it.read_all()).is_ok()) {
                std::thread::sleep(REST);
            }
        })?;
        Ok(Self(reader))
    }

    pub fn footage(&self, is_end: bool) -> anyhow::Result<Footage> {
        let mut reader = self.0.lock().ok().context("the capture crashed")?;
        let now = RealTime::now();
        reader.read_all();
        reader.pairing.settle(now, is_end);
        Ok(reader.pairing.reel.take(now, is_end))
    }
}

impl Reader {
    fn read_all(&mut self) {
        // A longer packet has been cut into fragments.
        let (mut buffer, mut ancillary) = ([0; 9216], Stamps::buffer());
        let began = RealTime::now();
        while self.read_one(&mut buffer, &mut ancillary).is_some_and(|at| at < began) {}
    }

    /// Returns the time of the packet.
    fn read_one(&mut self, buffer: &mut [u8], ancillary: &mut [u8]) -> Option<RealTime> {
        let (socket, mut parts) = (self.socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
        let received =
            recvmsg::<LinkAddr>(socket, &mut parts, Some(ancillary), MsgFlags::empty()).ok()?;
        let (during, dropped) = self.stamps.read(received.cmsgs().ok()?);
        let at = during.to;
        if dropped > 0 {
            self.pairing.lose_track(during);
        }
        let (length, link) = (received.bytes, received.address?);
        if link.pkttype() == PACKET_OUTGOING && u16::from_be(link.protocol()) == ETH_P_IP as u16 {
            match self.interfaces.iter().position(|&it| it as usize == link.ifindex()) {
                Some(0) => self.pairing.enter(at, &buffer[..length]),
                Some(_) => self.pairing.leave(at, &buffer[..length]),
                None => {}
            }
        }
        Some(at)
    }
}

impl Pairing {
    fn new(me: NodeId, peers: HashMap<Ipv4Addr, NodeId>, options: CaptureOptions) -> Self {
        let CaptureOptions { longest_delay, .. } = options;
        Self {
            me,
            peers,
            longest_delay,
            inside: HashMap::new(),
            bytes_inside: 0,
            reel: Reel::new(options),
        }
    }

    /// For the first fragment of UDP to a peer: that peer, the length of the payload, and its start.
    fn open<'a>(&self, packet: &'a [u8]) -> Option<(NodeId, usize, &'a [u8])> {
        let ip: &[u8; 20] = packet.first_chunk()?;
        let is_first = u16::from_be_bytes([ip[6], ip[7]]) & 0x1fff == 0;
        let to = *self.peers.get(&[ip[16], ip[17], ip[18], ip[19]].into())?;
        let udp = packet.get(usize::from(ip[0] & 0xf) * 4..)?;
        let (header, payload) = udp.split_first_chunk::<UDP_HEADER_LEN>()?;
        let length =
            usize::from(u16::from_be_bytes([header[4], header[5]])).checked_sub(UDP_HEADER_LEN)?;
        (is_first && ip[9] == IPPROTO_UDP as u8).then_some((
            to,
            length,
            &payload[..payload.len().min(length)],
        ))
    }

    /// The UDP checksum may be filled in on the way.
    fn key(packet: &[u8]) -> Vec<u8> {
        let (mut key, udp) = (packet.to_vec(), usize::from(packet[0] & 0xf) * 4);
        key[udp + 6..udp + UDP_HEADER_LEN].fill(0);
        key
    }

    fn enter(&mut self, at: RealTime, packet: &[u8]) {
        if self.open(packet).is_none() {
            return;
        }
        if self.bytes_inside > MAX_BYTES_INSIDE {
            self.lose_track(Interval::new(at, at));
        }
        self.bytes_inside += packet.len() + BYTES_PER_ENTRY;
        let (copies, last) = self.inside.entry(Self::key(packet)).or_default();
        copies.push_back(at);
        *last = at;
    }

    fn leave(&mut self, at: RealTime, packet: &[u8]) {
        // Some kernels make a duplicate behind the mirror, so it leaves without having entered.
        let entered = |(copies, last): &mut (VecDeque<_>, _)| copies.pop_front().unwrap_or(*last);
        if self.open(packet).is_some()
            && let Some(sent) = self.inside.get_mut(&Self::key(packet)).map(entered)
        {
            self.note(packet, sent, Some(at), None);
        }
    }

    fn note(
        &mut self,
        packet: &[u8],
        sent: RealTime,
        arrived: Option<RealTime>,
        loss: Option<Loss>,
    ) {
        if let Some((to, length, bytes)) = self.open(packet) {
            self.reel.note(Passage { from: self.me, to, sent, arrived, loss }, length, bytes);
        }
    }

    /// What was inside may have left unseen, and must not be taken for dropped.
    fn lose_track(&mut self, during: Interval) {
        let first = self.inside.values().filter_map(|(copies, _)| copies.front().copied()).min();
        self.reel.miss(Interval::new(
            first.unwrap_or(during.from).min(during.from),
            during.to + self.longest_delay,
        ));
        (self.inside, self.bytes_inside) = (HashMap::new(), 0);
    }

    /// Gives up what should have left long ago. At the end, the rest is in flight.
    fn settle(&mut self, now: RealTime, is_end: bool) {
        let due = now - self.longest_delay;
        self.bytes_inside = 0;
        for (packet, (mut copies, last)) in std::mem::take(&mut self.inside) {
            let is_over = |&sent: &RealTime| is_end || sent < due - PATIENCE;
            while let Some(sent) = copies.front().copied().filter(is_over) {
                copies.pop_front();
                self.note(&packet, sent, None, (sent < due).then_some(Loss::Link));
            }
            if !is_over(&last) {
                self.bytes_inside += (packet.len() + BYTES_PER_ENTRY) * copies.len().max(1);
                self.inside.insert(packet, (copies, last));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use pulse_testbed::trace::Datagram;

    fn packet(payload: u8) -> Vec<u8> {
        let ip = [[0x45, 0, 0, 29], [0; 4], [64, 17, 0, 0], [10, 0, 0, 1], [10, 0, 0, 2]];
        [ip.as_flattened(), &[0, 1, 0, 1, 0, 9, 0, 0, payload]].concat()
    }

    #[test]
    fn what_never_leaves_was_dropped_unless_the_tap_has_lost_track() {
        let at = |millis| RealTime(0) + Span::from_millis(millis);
        let options = CaptureOptions { snap_length: 100, longest_delay: Span::from_millis(50) };
        let mut pairing =
            Pairing::new(NodeId(0), [([10, 0, 0, 2].into(), NodeId(1))].into(), options);
        pairing.enter(at(0), &packet(0));
        pairing.lose_track(Interval::new(at(1), at(2)));
        [1, 2].into_iter().for_each(|payload| pairing.enter(at(100), &packet(payload)));
        [120, 130].into_iter().for_each(|millis| pairing.leave(at(millis), &packet(2)));
        pairing.enter(at(1990), &packet(3));
        pairing.settle(at(2000), false);
        pairing.settle(at(2000), true);
        let Footage { packed, missed, .. } = pairing.reel.take(at(2000), true);
        let fate =
            |it: Datagram<'_>| (it.bytes[0], it.passage.sent, it.passage.arrived, it.passage.loss);
        let expected = [
            (2, at(100), Some(at(120)), None),
            (2, at(100), Some(at(130)), None),
            (1, at(100), None, Some(Loss::Link)),
            (3, at(1990), None, None),
        ];
        assert_eq!(Datagram::unpack_all(&packed).map(fate).collect::<Vec<_>>(), expected);
        assert_eq!(missed, Some(Interval::new(at(0), at(52))));
    }
}
