//! The Ethernet frames that daemons exchange. Their interfaces have no ARP, so the relay goes by
//! IP addresses, and puts the receiver's hardware address on each frame.

use std::net::{Ipv4Addr, SocketAddrV4};

use etherparse::{IpNumber, NetSlice, PacketBuilder, SlicedPacket, TransportSlice};
use pulse_node::{NodeId, NodeSet};
use pulse_scenario::daemon::address_of;

pub(crate) const PREFIX_LEN: u8 = 24;
const TIME_TO_LIVE: u8 = 64;
/// Where the checksum of a UDP datagram lies, in a frame whose IP header has no options.
const UDP_CHECKSUM: std::ops::Range<usize> = 40..42;

/// A locally administered one. Some daemons make their identity of it, as those of PTP do.
pub fn hardware_address(address: Ipv4Addr) -> [u8; 6] {
    let [first, second, third, fourth] = address.octets();
    [0x02, 0, first, second, third, fourth]
}

/// What matters to the testbed of an IPv4 packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub content: Content<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content<'a> {
    Udp {
        source_port: u16,
        destination_port: u16,
        payload: &'a [u8],
    },
    Tcp {
        payload: &'a [u8],
    },
    /// A fragment, or ICMP, or another protocol.
    Other,
}

impl<'a> Packet<'a> {
    /// `None` for what no peer is to get: anything but IPv4, a broken header, and the kernel's IGMP.
    pub fn read(frame: &'a [u8]) -> Option<Self> {
        let sliced = SlicedPacket::from_ethernet(frame).ok()?;
        let Some(NetSlice::Ipv4(ip)) = sliced.net else { return None };
        let header = ip.header();
        let is_sound = header.to_header().calc_header_checksum() == header.header_checksum();
        let content = match sliced.transport {
            Some(TransportSlice::Udp(udp)) => Content::Udp {
                source_port: udp.source_port(),
                destination_port: udp.destination_port(),
                payload: udp.payload(),
            },
            Some(TransportSlice::Tcp(tcp)) => Content::Tcp { payload: tcp.payload() },
            _ => Content::Other,
        };
        (is_sound && header.protocol() != IpNumber::IGMP).then_some(Self {
            source: header.source_addr(),
            destination: header.destination_addr(),
            content,
        })
    }

    /// What a program gave it to carry. `None` if the kernel sent it by itself, as with an acknowledgement.
    pub fn payload(&self) -> Option<&'a [u8]> {
        match self.content {
            Content::Udp { payload, .. } => Some(payload),
            Content::Tcp { payload } => Some(payload).filter(|payload| !payload.is_empty()),
            Content::Other => None,
        }
    }

    pub fn sender(&self, n: usize) -> Option<NodeId> {
        node_at(self.source, n)
    }

    /// Whether it is for every node, or for whichever have joined a group.
    pub fn is_for_many(&self) -> bool {
        let subnet = u32::from(address_of(NodeId(0))) | u32::MAX >> PREFIX_LEN;
        let to = self.destination;
        to.is_multicast() || to.is_broadcast() || u32::from(to) == subnet
    }

    /// The nodes that it is for, among `n`. The sender is never one of them.
    pub fn receivers(&self, n: usize) -> NodeSet {
        let named = match self.is_for_many() {
            true => NodeSet::all(n),
            false => node_at(self.destination, n).into_iter().collect(),
        };
        named - self.sender(n).into_iter().collect()
    }
}

fn node_at(address: Ipv4Addr, n: usize) -> Option<NodeId> {
    let index = u32::from(address).checked_sub(address_of(NodeId(0)).into())?;
    ((index as usize) < n).then_some(NodeId(index as u8))
}

/// A frame with one UDP datagram. `None` if the payload is too long for one.
pub fn udp(source: SocketAddrV4, destination: SocketAddrV4, payload: &[u8]) -> Option<Vec<u8>> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(hardware_address(*source.ip()), hardware_address(*destination.ip()))
        .ipv4(source.ip().octets(), destination.ip().octets(), TIME_TO_LIVE)
        .udp(source.port(), destination.port())
        .write(&mut frame, payload)
        .ok()?;
    Some(frame)
}

/// Has the receiver's kernel accept a UDP datagram whatever its bits. A checksum of 0 stands for none.
pub(crate) fn waive_checksum(frame: &mut [u8]) {
    let is_udp = matches!(Packet::read(frame), Some(Packet { content: Content::Udp { .. }, .. }));
    if is_udp && frame[14] & 0xf == 5 {
        frame[UDP_CHECKSUM].fill(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from_node_1_to(address: [u8; 4]) -> Vec<u8> {
        let source = SocketAddrV4::new(address_of(NodeId(1)), 123);
        udp(source, SocketAddrV4::new(address.into(), 124), b"time").unwrap()
    }

    #[test]
    fn a_packet_is_for_one_node_for_all_others_or_for_none() {
        let receivers =
            |address| Packet::read(&from_node_1_to(address)).unwrap().receivers(3).to_string();
        let addresses =
            [[10, 207, 0, 3], [224, 0, 1, 1], [10, 207, 0, 255], [10, 207, 0, 4], [10, 207, 0, 0]];
        assert_eq!(addresses.map(receivers), ["[2]", "[0, 2]", "[0, 2]", "[]", "[]"]);
    }

    #[test]
    fn a_flipped_address_leads_to_no_other_node() {
        let mut frame = from_node_1_to([10, 207, 0, 3]);
        assert_eq!(Packet::read(&frame).unwrap().payload(), Some(&b"time"[..]));
        frame[33] ^= 2;
        assert_eq!(Packet::read(&frame), None);
    }
}
