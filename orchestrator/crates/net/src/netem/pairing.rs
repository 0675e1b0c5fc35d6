//! Matches the frames that leave netem with those that entered. One that never leaves was dropped.

use std::collections::{HashMap, VecDeque};
use std::net::Ipv4Addr;

use nix::libc::{IPPROTO_TCP, IPPROTO_UDP};
use pulse_history::Counters;
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_trace::{Loss, Passage};

use super::Traffic;
use super::meter::{Departure, EnteredPacket, GRACE_PERIOD, LinkMeter};
use crate::capture_buffer::{CaptureBatch, CaptureBuffer};
use crate::frame::{Content, Packet};

const MAX_BYTES_INSIDE: usize = 16 << 20;
const BYTES_PER_ENTRY: usize = 128;
const TIDY_EVERY: Span = Span::from_millis(2000);
const ETHERNET_HEADER_LEN: usize = 14;
const UDP_HEADER_LEN: usize = 8;
/// How far into their headers the checksums lie.
const UDP_CHECKSUM: usize = 6;
const TCP_CHECKSUM: usize = 16;

pub(crate) struct Pairing {
    me: NodeId,
    traffic: Traffic,
    peers: HashMap<Ipv4Addr, NodeId>,
    meters: HashMap<NodeId, LinkMeter>,
    /// By frame. Equal ones, with equal IP ids, are taken in order.
    inside: HashMap<Vec<u8>, Copies>,
    bytes_inside: usize,
    last_tidied: RealTime,
    captured: Option<CaptureBuffer>,
}

struct Copies {
    waiting: VecDeque<EnteredPacket>,
    last: EnteredPacket,
    has_left: bool,
}

/// A TCP segment to a peer, or the first fragment of UDP.
struct PeerFrame {
    to: NodeId,
    /// Where the payload begins in the frame, and its whole length.
    start: usize,
    length: usize,
    /// Whether it reaches its receiver with a flipped bit in its payload.
    is_mended: bool,
}

/// Where the UDP header ends, if the frame is that long.
fn start_of_payload(frame: &[u8]) -> Option<usize> {
    let ip_header_len = usize::from(frame.get(ETHERNET_HEADER_LEN)? & 0xf) * 4;
    Some(ETHERNET_HEADER_LEN + ip_header_len + UDP_HEADER_LEN).filter(|&start| start <= frame.len())
}

fn protocol_of(frame: &[u8]) -> Option<i32> {
    frame.get(ETHERNET_HEADER_LEN + 9).map(|&protocol| protocol.into())
}

/// The checksum may be filled in on the way.
fn key(frame: &[u8]) -> Vec<u8> {
    let mut key = frame.to_vec();
    let offset = if protocol_of(frame) == Some(IPPROTO_TCP) { TCP_CHECKSUM } else { UDP_CHECKSUM };
    let checksum = start_of_payload(frame).map(|start| start - UDP_HEADER_LEN + offset);
    checksum.and_then(|at| key.get_mut(at..at + 2)).into_iter().for_each(|bytes| bytes.fill(0));
    key
}

/// The byte that differs, if two frames differ in exactly one bit.
fn flipped_byte(one: &[u8], other: &[u8]) -> Option<usize> {
    let mut differing =
        one.iter().zip(other).map(|(a, b)| a ^ b).enumerate().filter(|&(_, bits)| bits != 0);
    let (index, bits) = differing.next().filter(|_| one.len() == other.len())?;
    (bits.is_power_of_two() && differing.next().is_none()).then_some(index)
}

impl Pairing {
    pub(crate) fn new(me: NodeId, peers: HashMap<Ipv4Addr, NodeId>, traffic: Traffic) -> Self {
        let meters = peers.values().map(|&peer| (peer, LinkMeter::default())).collect();
        let inside = HashMap::new();
        let last_tidied = RealTime(0);
        Self { me, traffic, peers, meters, inside, bytes_inside: 0, last_tidied, captured: None }
    }

    /// Begins to keep the datagrams, for a trace.
    pub(crate) fn record(&mut self, snap_length: usize) {
        self.captured = Some(CaptureBuffer::new(snap_length));
    }

    /// Lets the meters note when a packet may have taken longer than `in_time`.
    pub(crate) fn count_as_late_after(&mut self, in_time: Span) {
        self.meters.values_mut().for_each(|meter| meter.in_time = in_time);
    }

    pub(crate) fn meter(&mut self, to: NodeId) -> &mut LinkMeter {
        self.meters.entry(to).or_default()
    }

    pub(crate) fn take_counters(&mut self, now: RealTime) -> HashMap<NodeId, Counters> {
        self.meters.iter_mut().map(|(&to, meter)| (to, meter.take(now))).collect()
    }

    pub(crate) fn take_batch(&mut self, now: RealTime, is_end: bool) -> CaptureBatch {
        self.settle(now, is_end);
        self.captured.as_mut().map(|captured| captured.take(now, is_end)).unwrap_or_default()
    }

    fn open(&self, frame: &[u8]) -> Option<PeerFrame> {
        let ip: &[u8; 20] = frame.get(ETHERNET_HEADER_LEN..)?.first_chunk()?;
        let fragment = u16::from_be_bytes([ip[6], ip[7]]);
        let to = *self.peers.get(&[ip[16], ip[17], ip[18], ip[19]].into())?;
        if self.traffic == Traffic::AllIp
            && let Some(Packet { content: Content::Tcp { payload }, .. }) = Packet::read(frame)
        {
            let length = payload.len();
            return Some(PeerFrame { to, start: frame.len() - length, length, is_mended: true });
        }
        let start = start_of_payload(frame)?;
        let length = usize::from(u16::from_be_bytes([frame[start - 4], frame[start - 3]]));
        let length = length.checked_sub(UDP_HEADER_LEN)?;
        let is_whole = fragment & 0x2000 == 0;
        // All nodes but daemons listen at one port.
        let is_from_its_port = frame[start - 8..start - 6] == frame[start - 6..start - 4];
        let is_mended = is_whole && (is_from_its_port || self.traffic == Traffic::AllIp);
        let is_wanted = fragment & 0x1fff == 0 && ip[9] == IPPROTO_UDP as u8;
        is_wanted.then_some(PeerFrame { to, start, length, is_mended })
    }

    pub(crate) fn enter(&mut self, at: RealTime, frame: &[u8]) {
        let Some(PeerFrame { to, length, start, .. }) = self.open(frame) else { return };
        if self.bytes_inside > MAX_BYTES_INSIDE {
            self.lose_track(Interval::new(at, at));
        }
        self.bytes_inside += frame.len() + BYTES_PER_ENTRY;
        let packet = self.meter(to).enter(at, start + length, frame.len());
        let first = || Copies { waiting: VecDeque::new(), last: packet, has_left: false };
        let copies = self.inside.entry(key(frame)).or_insert_with(first);
        copies.waiting.push_back(packet);
        copies.last = packet;
    }

    pub(crate) fn leave(&mut self, at: RealTime, frame: &[u8]) {
        let mut entered = key(frame);
        let mut flipped = None;
        if !self.inside.contains_key(&entered) {
            let is_shaped =
                self.traffic == Traffic::AllIp || protocol_of(frame) == Some(IPPROTO_UDP);
            let mut others = self.inside.keys().take_while(|_| is_shaped);
            let found = others.find_map(|candidate| {
                Some((flipped_byte(candidate, &entered)?, candidate.clone()))
            });
            let Some((byte, original)) = found else { return };
            entered = original;
            flipped = Some(byte);
        }
        let (Some(opened), Some(copies)) = (self.open(&entered), self.inside.get_mut(&entered))
        else {
            return;
        };
        // Some kernels make a duplicate behind the mirror, so it leaves without having entered.
        let packet = copies.waiting.pop_front().unwrap_or(copies.last);
        let is_duplicate = std::mem::replace(&mut copies.has_left, true);
        // The receiver drops a frame with a flipped header, or with a checksum that stays wrong.
        let is_undeliverable = flipped.is_some_and(|byte| byte < opened.start || !opened.is_mended);
        let is_flipped = flipped.is_some() && !is_undeliverable;
        self.meter(opened.to).leave(at, packet, Departure { is_duplicate, is_flipped });
        match is_undeliverable {
            true => self.note(&entered, packet.entered, None, Some(Loss::Link)),
            false => self.note(frame, packet.entered, Some(at), None),
        }
    }

    fn note(
        &mut self,
        frame: &[u8],
        sent: RealTime,
        arrived: Option<RealTime>,
        loss: Option<Loss>,
    ) {
        if let (Some(PeerFrame { to, start, length, .. }), Some(captured)) =
            (self.open(frame), &mut self.captured)
// A trace leaves out bare acknowledgements.
&& (length > 0 || protocol_of(frame) != Some(IPPROTO_TCP))
        {
            let bytes = &frame[start..frame.len().min(start + length)];
            captured.note(Passage { from: self.me, to, sent, arrived, loss }, length, bytes);
        }
    }

    /// What was inside may have left unseen, and must not be taken for dropped.
    pub(crate) fn lose_track(&mut self, during: Interval) {
        let packets = self.inside.values().flat_map(|copies| &copies.waiting);
        let missed = packets.fold(during, |all, packet| {
            all.spanning(Some(Interval::new(packet.entered, packet.due)))
        });
        self.captured.iter_mut().for_each(|captured| captured.miss(missed));
        self.meters.values_mut().for_each(LinkMeter::lose_track);
        self.inside = HashMap::new();
        self.bytes_inside = 0;
    }

    /// Keeps its memory bounded where nobody fetches the capture.
    pub(crate) fn tidy(&mut self, now: RealTime) {
        if now - self.last_tidied > TIDY_EVERY {
            self.settle(now, false);
        }
    }

    /// Gives up what should have left long ago. At the end, the rest is in flight.
    fn settle(&mut self, now: RealTime, is_end: bool) {
        self.bytes_inside = 0;
        self.last_tidied = now;
        self.meters.values_mut().for_each(|meter| meter.give_up(now - GRACE_PERIOD));
        for (frame, mut copies) in std::mem::take(&mut self.inside) {
            let is_over = |packet: &EnteredPacket| is_end || packet.due < now - GRACE_PERIOD;
            while let Some(packet) = copies.waiting.front().copied().filter(is_over) {
                copies.waiting.pop_front();
                self.note(&frame, packet.entered, None, (packet.due < now).then_some(Loss::Link));
            }
            if !is_over(&copies.last) {
                self.bytes_inside += (frame.len() + BYTES_PER_ENTRY) * copies.waiting.len().max(1);
                self.inside.insert(frame, copies);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::Ppm;
    use pulse_scenario::Shape;
    use pulse_trace::Datagram;

    use super::*;

    fn at(millis: i64) -> RealTime {
        RealTime(0) + Span::from_millis(millis)
    }

    fn frame(payload: u8) -> Vec<u8> {
        let ip =
            [[0x45, 0, 0, 29], [0, payload, 0, 0], [64, 17, 0, 0], [10, 0, 0, 1], [10, 0, 0, 2]];
        [&[0; 14], ip.as_flattened(), &[0, 1, 0, 1, 0, 9, 0, 0, payload]].concat()
    }

    fn pairing() -> Pairing {
        let mut pairing =
            Pairing::new(NodeId(0), [([10, 0, 0, 2].into(), NodeId(1))].into(), Traffic::Udp);
        let shape = Shape { delay: Span::from_millis(50), duplicate: Ppm(1), ..Shape::default() };
        pairing.meter(NodeId(1)).reshape(shape, Some(at(0)));
        pairing.record(100);
        pairing
    }

    fn fates(batch: &CaptureBatch) -> Vec<(u8, RealTime, Option<RealTime>, Option<Loss>)> {
        let fate = |datagram: Datagram<'_>| {
            (
                datagram.bytes[0],
                datagram.passage.sent,
                datagram.passage.arrived,
                datagram.passage.loss,
            )
        };
        Datagram::unpack_all(&batch.packed).map(fate).collect()
    }

    #[test]
    fn what_never_leaves_was_dropped_unless_the_tap_has_lost_track() {
        let mut pairing = pairing();
        pairing.enter(at(0), &frame(0));
        pairing.lose_track(Interval::new(at(1), at(2)));
        [1, 2].into_iter().for_each(|payload| pairing.enter(at(100), &frame(payload)));
        [120, 130].into_iter().for_each(|millis| pairing.leave(at(millis), &frame(2)));
        pairing.enter(at(1990), &frame(3));
        pairing.settle(at(2000), false);
        let batch = pairing.take_batch(at(2000), true);
        let expected = [
            (2, at(100), Some(at(120)), None),
            (2, at(100), Some(at(130)), None),
            (1, at(100), None, Some(Loss::Link)),
            (3, at(1990), None, None),
        ];
        assert_eq!(fates(&batch), expected);
        assert_eq!(batch.missed, Some(Interval::new(at(0), at(50))));
        assert_eq!(pairing.take_counters(at(2000))[&NodeId(1)].duplicated, 1);
    }

    #[test]
    fn a_flipped_payload_arrives_and_a_flipped_header_does_not() {
        let mut pairing = pairing();
        for (payload, byte) in [(4, 42), (8, 30)] {
            let mut frame = frame(payload);
            pairing.enter(at(0), &frame);
            frame[byte] ^= 1;
            pairing.leave(at(50), &frame);
        }
        let expected = [(5, at(0), Some(at(50)), None), (8, at(0), None, Some(Loss::Link))];
        assert_eq!(fates(&pairing.take_batch(at(60), true)), expected);
        assert_eq!(pairing.take_counters(at(60))[&NodeId(1)].flipped, 1);
    }
}
