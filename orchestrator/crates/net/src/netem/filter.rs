//! A u32 filter: which packets it matches, and what becomes of them.

use std::net::Ipv4Addr;

use nix::libc::IPPROTO_UDP;

use super::Traffic;
use super::netlink::{attribute, text_attribute, words};

// From linux/pkt_cls.h and linux/tc_act.
const TCA_U32_CLASSID: u16 = 1;
const TCA_U32_SEL: u16 = 5;
const TCA_U32_ACT: u16 = 7;
const TCA_U32_INDEV: u16 = 8;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_MIRRED_PARMS: u16 = 2;
const TCA_EGRESS_REDIR: u32 = 1;
const TCA_EGRESS_MIRROR: u32 = 2;
const TCA_CSUM_PARMS: u16 = 1;
const TCA_CSUM_UPDATE_FLAG_UDP: u32 = 16;
/// The verdict that passes a packet on to the next filter.
const TC_ACT_UNSPEC: u32 = u32::MAX;
const TC_ACT_SHOT: u32 = 2;
const TC_ACT_STOLEN: u32 = 4;

const ALL_BITS: [u8; 4] = [0xff; 4];
const KEY_LEN: usize = 16;

/// Conditions that a packet must all meet.
pub(crate) struct Selector {
    keys: Vec<u8>,
    came_through: Option<&'static str>,
}

/// What becomes of a packet that is selected.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    /// It passes, and meets no later filter.
    Accept,
    Drop,
    Class(u32),
    /// It leaves by this interface instead.
    Redirect(u32),
    /// A copy leaves by this interface, and the packet goes on to the next filter.
    Mirror(u32),
    /// It gets a right UDP checksum, and goes on to the next filter.
    MendChecksum,
}

impl Selector {
    pub(crate) fn of(traffic: Traffic) -> Self {
        let any = Self { keys: Vec::new(), came_through: None };
        match traffic {
            Traffic::Udp => any.with(8, [0, 0xff, 0, 0], [0, IPPROTO_UDP as u8, 0, 0]),
            Traffic::AllIp => any.with(0, [0; 4], [0; 4]),
        }
    }

    pub(crate) fn udp() -> Self {
        Self::of(Traffic::Udp)
    }

    /// Datagrams in one piece and without IP options, whose UDP header is thus at a known place.
    pub(crate) fn whole_udp() -> Self {
        Self::udp().with(0, [0x0f, 0, 0, 0], [5, 0, 0, 0]).with(4, [0, 0, 0x3f, 0xff], [0; 4])
    }

    pub(crate) fn source(self, address: Ipv4Addr) -> Self {
        self.with(12, ALL_BITS, address.octets())
    }

    pub(crate) fn destination(self, address: Ipv4Addr) -> Self {
        self.with(16, ALL_BITS, address.octets())
    }

    pub(crate) fn both_ports(self, port: u16) -> Self {
        let [high, low] = port.to_be_bytes();
        self.with(20, ALL_BITS, [high, low, high, low])
    }

    pub(crate) fn without_checksum(self) -> Self {
        self.with(24, [0, 0, 0xff, 0xff], [0; 4])
    }

    pub(crate) fn hardware(self, source: [u8; 6], destination: [u8; 6]) -> Self {
        let addresses = [destination, source].concat();
        let parts = [-14, -10, -6].into_iter().zip(addresses.as_chunks().0);
        parts.fold(self, |selector, (offset, &value)| selector.with(offset, ALL_BITS, value))
    }

    pub(crate) fn came_through(self, interface: &'static str) -> Self {
        Self { came_through: Some(interface), ..self }
    }

    /// `offset` counts from the start of the IP header.
    fn with(mut self, offset: i32, mask: [u8; 4], value: [u8; 4]) -> Self {
        // tc_u32_key: mask, value, offset, offset mask.
        self.keys.extend([mask, value, offset.to_ne_bytes(), [0; 4]].concat());
        self
    }

    /// The options of the filter.
    pub(crate) fn pack(&self, outcome: Outcome) -> Vec<u8> {
        // tc_u32_sel: terminal, with so many keys.
        let count = (self.keys.len() / KEY_LEN) as u8;
        let head = words(&[u32::from_ne_bytes([1, 0, count, 0]), 0, 0, 0]);
        let selector = attribute(TCA_U32_SEL, &[&head[..], &self.keys].concat());
        let interface = self.came_through.map(|name| text_attribute(TCA_U32_INDEV, name));
        [outcome.pack(), selector, interface.unwrap_or_default()].concat()
    }
}

impl Outcome {
    fn pack(self) -> Vec<u8> {
        let mirred = |verdict, own: [u32; 2]| action("mirred", TCA_MIRRED_PARMS, verdict, &own);
        let csum = |verdict, flags| action("csum", TCA_CSUM_PARMS, verdict, &[flags]);
        match self {
            Self::Accept => Vec::new(),
            // Any action may give this verdict, and `gact` would be one more module to load.
            Self::Drop => csum(TC_ACT_SHOT, 0),
            Self::Class(class) => attribute(TCA_U32_CLASSID, &words(&[class])),
            Self::Redirect(interface) => mirred(TC_ACT_STOLEN, [TCA_EGRESS_REDIR, interface]),
            Self::Mirror(interface) => mirred(TC_ACT_UNSPEC, [TCA_EGRESS_MIRROR, interface]),
            Self::MendChecksum => csum(TC_ACT_UNSPEC, TCA_CSUM_UPDATE_FLAG_UDP),
        }
    }
}

fn action(name: &str, kind: u16, verdict: u32, own: &[u32]) -> Vec<u8> {
    // tc_gen: index, capabilities, verdict, two counts of references.
    let parameters = [words(&[0, 0, verdict, 0, 0]), words(own)].concat();
    let action = [
        text_attribute(TCA_ACT_KIND, name),
        attribute(TCA_ACT_OPTIONS, &attribute(kind, &parameters)),
    ];
    attribute(TCA_U32_ACT, &attribute(1, &action.concat()))
}
