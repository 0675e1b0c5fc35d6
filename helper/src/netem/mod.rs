//! Shapes one node's outgoing links with tc netem, inside its network namespace.
//!
//! ```text
//!                 1: htb ── no filter matches: the control API, unshaped
//!          ┌────────┴────────┐
//!   u32: UDP to peer 0   u32: UDP to peer 1   …
//!     class 1:1            class 1:2
//!     2: netem             3: netem
//! ```
//!
//! A fault changes leaves only. Replacing the root would drop every packet in flight.

mod netlink;
mod support;
mod tap;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, ensure};
use nix::libc::{
    self, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, TCA_KIND, TCA_OPTIONS, TCA_STATS,
};
use pulse_node::{NodeId, Ppm};
use pulse_testbed::history::Counters;
use pulse_testbed::plan::Shape;
use serde::{Deserialize, Serialize};

use super::{CaptureOptions, Footage, OnLink};
use netlink::{Netlink, attribute, find_attribute, word_at, words};
pub use support::{Feature, Lack, NetemSupport, probe};
use tap::Tap;

/// netem's default of 1000 packets would turn a long delay into loss.
const QUEUE_LIMIT: u32 = 1_000_000;
const CREATE: i32 = NLM_F_CREATE | NLM_F_EXCL;
const TCMSG_LEN: usize = 20;

// From linux/pkt_sched.h and linux/pkt_cls.h.
const TC_H_ROOT: u32 = u32::MAX;
const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_INIT: u16 = 2;
const TCA_NETEM_REORDER: u16 = 3;
const TCA_NETEM_LATENCY64: u16 = 10;
const TCA_NETEM_JITTER64: u16 = 11;
const TCA_U32_CLASSID: u16 = 1;
const TCA_U32_SEL: u16 = 5;
const TCA_U32_ACT: u16 = 7;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_MIRRED_PARMS: u16 = 2;
const TCA_EGRESS_MIRROR: u32 = 2;
/// The verdict that passes a packet on to the next filter.
const TC_ACT_UNSPEC: u32 = u32::MAX;
const PRIORITY_OF_THE_MIRROR: u32 = 1;
const PRIORITY_OF_LINKS: u32 = 2;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Neighbour {
    pub id: NodeId,
    pub address: IpAddr,
    pub hardware: [u8; 6],
}

pub struct Interface {
    index: u32,
    pub hardware: [u8; 6],
}

/// A container may have several interfaces, in any order, so a name would not do.
pub fn interface_with(address: IpAddr) -> anyhow::Result<Interface> {
    let all: Vec<_> = nix::ifaddrs::getifaddrs()?
        .filter_map(|entry| Some((entry.interface_name, entry.address?)))
        .collect();
    let has_it =
        all.iter().find(|(_, it)| it.as_sockaddr_in().is_some_and(|it| it.ip() == address));
    let (name, _) = has_it.with_context(|| format!("no interface has the address {address}"))?;
    let link = all
        .iter()
        .filter(|(other, _)| other == name)
        .find_map(|(_, it)| it.as_link_addr())
        .context("the interface has no link")?;
    Ok(Interface { index: link.ifindex() as u32, hardware: link.addr().unwrap_or_default() })
}

pub struct Netem {
    netlink: Netlink,
    interface: u32,
    me: NodeId,
    /// By peer: the shape in force, and the leaf's counters when that phase began.
    leaves: HashMap<NodeId, (Shape, Counters)>,
    peers: HashMap<Ipv4Addr, NodeId>,
    tap: Option<Tap>,
}

const ROOT: u32 = 1 << 16;

fn class_of(peer: NodeId) -> u32 {
    ROOT | (u32::from(peer.0) + 1)
}

fn leaf_of(peer: NodeId) -> u32 {
    (u32::from(peer.0) + 2) << 16
}

impl Netem {
    pub fn install(on: IpAddr, me: NodeId, peers: &[Neighbour]) -> anyhow::Result<Self> {
        let mut netem = Self {
            netlink: Netlink::open()?,
            interface: interface_with(on)?.index,
            me,
            leaves: HashMap::new(),
            peers: HashMap::new(),
            tap: None,
        };
        // tc_htb_glob: version, rate2quantum, default class (none), debug, direct packets.
        let root = attribute(TCA_HTB_INIT, &words(&[3, 10, 0, 0, 0]));
        netem.configure(libc::RTM_NEWQDISC, CREATE, [ROOT, TC_H_ROOT, 0], "htb", &root)?;
        for peer in peers.iter().filter(|peer| peer.id != me) {
            let IpAddr::V4(address) = peer.address else {
                anyhow::bail!("netem is set up for IPv4 only")
            };
            // tc_htb_opt: rate and ceiling (Ethernet, as fast as can be said), two bursts, quantum, level, priority.
            let unlimited = words(&[u32::from_ne_bytes([0, 1, 0, 0]), 0, u32::MAX]);
            let class = attribute(
                TCA_HTB_PARMS,
                &[unlimited.repeat(2), words(&[1 << 20, 1 << 20, 1 << 16, 0, 0])].concat(),
            );
            netem.configure(
                libc::RTM_NEWTCLASS,
                CREATE,
                [class_of(peer.id), ROOT, 0],
                "htb",
                &class,
            )?;
            netem.set_leaf(peer.id, Shape::default(), CREATE)?;
            let to_its_class = attribute(TCA_U32_CLASSID, &words(&[class_of(peer.id)]));
            netem.add_filter(PRIORITY_OF_LINKS, Some(address), &to_its_class)?;
            netem.peers.insert(address, peer.id);
            if !address.is_loopback() {
                netem.pin_neighbour(address, peer.hardware)?;
            }
            netem.leaves.insert(peer.id, Default::default());
        }
        Ok(netem)
    }

    /// A packet socket sees only what has passed netem, so a copy of all that enters it goes to loopback.
    pub fn capture(&mut self, options: CaptureOptions) -> anyhow::Result<()> {
        let loopback = interface_with(Ipv4Addr::LOCALHOST.into())?.index;
        // tc_mirred: index, capabilities, verdict, two counts of references, what to do, and where to.
        let mirror = words(&[0, 0, TC_ACT_UNSPEC, 0, 0, TCA_EGRESS_MIRROR, loopback]);
        let action = [
            attribute(TCA_ACT_KIND, b"mirred\0"),
            attribute(TCA_ACT_OPTIONS, &attribute(TCA_MIRRED_PARMS, &mirror)),
        ];
        let actions = attribute(TCA_U32_ACT, &attribute(1, &action.concat()));
        let tap = Tap::start(self.me, self.peers.clone(), [loopback, self.interface], options)?;
        self.add_filter(PRIORITY_OF_THE_MIRROR, None, &actions).map_err(|_| {
            anyhow::anyhow!("the kernel cannot mirror packets\n  cure: run `modprobe act_mirred` on the engine's host, or use --shaper relay")
        })?;
        self.tap = Some(tap);
        Ok(())
    }

    pub fn footage(&self, is_end: bool) -> anyhow::Result<Footage> {
        self.tap.as_ref().context("nothing is captured")?.footage(is_end)
    }

    /// Sets the shapes of this node's links, and returns their counters since the last call.
    pub fn reshape(&mut self, shapes: &[OnLink<Shape>]) -> anyhow::Result<Vec<OnLink<Counters>>> {
        let (me, mut counted) = (self.me, Vec::new());
        let before = self.read_counters()?;
        for &(_, to, shape) in shapes.iter().filter(|(from, ..)| *from == me) {
            let (old, began) = self.leaves[&to];
            let Counters { offered, dropped, .. } = before[&to];
            let since = Counters {
                offered: offered.saturating_sub(began.offered),
                dropped: dropped.saturating_sub(began.dropped),
                ..began
            };
            counted.push((me, to, since));
            let mut begins = before[&to];
            if shape != old {
                self.set_leaf(to, shape, 0)?;
                // What passed during the change belongs to neither phase.
                begins = self.read_counters()?[&to];
            }
            self.leaves.insert(to, (shape, begins));
        }
        Ok(counted)
    }

    /// `place` is the handle, the parent, and for a filter its priority and protocol.
    fn configure(
        &self,
        kind: u16,
        flags: i32,
        place: [u32; 3],
        name: &str,
        options: &[u8],
    ) -> anyhow::Result<()> {
        let name_attribute = attribute(TCA_KIND, format!("{name}\0").as_bytes());
        let body = [
            words(&[0, self.interface]),
            words(&place),
            name_attribute,
            attribute(TCA_OPTIONS, options),
        ]
        .concat();
        self.netlink.request(kind, flags, &body).map(drop).map_err(|errno| match errno {
            nix::Error::ENOENT if flags == CREATE => anyhow::anyhow!("it does not know `{name}`"),
            errno => anyhow::anyhow!("it refused `{name}`: {errno}"),
        })
    }

    fn set_leaf(&self, peer: NodeId, shape: Shape, flags: i32) -> anyhow::Result<()> {
        ensure!(
            shape.jitter.0 <= i32::MAX.into(),
            "netem cannot jitter by more than 2.1 s; use --shaper relay"
        );
        let chance = |share: Ppm| (share.fraction() * f64::from(u32::MAX)) as u32;
        // tc_netem_qopt: latency, limit, loss, gap, duplicate, jitter. Without a table, jitter is uniform.
        let gap = u32::from(shape.reorder > Ppm::ZERO);
        let options = [
            words(&[0, QUEUE_LIMIT, chance(shape.loss), gap, chance(shape.duplicate), 0]),
            attribute(TCA_NETEM_REORDER, &words(&[chance(shape.reorder), 0])),
            attribute(TCA_NETEM_LATENCY64, &shape.delay.0.to_ne_bytes()),
            attribute(TCA_NETEM_JITTER64, &shape.jitter.0.to_ne_bytes()),
        ];
        self.configure(
            libc::RTM_NEWQDISC,
            flags,
            [leaf_of(peer), class_of(peer), 0],
            "netem",
            &options.concat(),
        )
    }

    /// For UDP to one address, or to any. `outcome` is the attribute that says what becomes of it.
    fn add_filter(
        &self,
        priority: u32,
        to: Option<Ipv4Addr>,
        outcome: &[u8],
    ) -> anyhow::Result<()> {
        // tc_u32_key: mask, value, offset in the IP header, offset mask.
        let key = |mask: [u8; 4], value: [u8; 4], offset| {
            [&mask[..], &value, &words(&[offset, 0])].concat()
        };
        // tc_u32_sel: terminal, with two keys.
        let head = words(&[u32::from_ne_bytes([1, 0, 2, 0]), 0, 0, 0]);
        let selector = [
            head,
            key([0, 255, 0, 0], [0, libc::IPPROTO_UDP as u8, 0, 0], 8),
            to.map_or(key([0; 4], [0; 4], 16), |address| key([255; 4], address.octets(), 16)),
        ];
        let options = [outcome.to_vec(), attribute(TCA_U32_SEL, &selector.concat())];
        let priority_and_protocol = priority << 16 | u32::from((libc::ETH_P_IP as u16).to_be());
        self.configure(
            libc::RTM_NEWTFILTER,
            CREATE,
            [0, ROOT, priority_and_protocol],
            "u32",
            &options.concat(),
        )
    }

    /// All namespaces share one neighbour table, which by default overflows at 32 nodes that all
    /// talk to each other. Permanent entries do not count against it.
    fn pin_neighbour(&self, address: Ipv4Addr, hardware: [u8; 6]) -> anyhow::Result<()> {
        // ndmsg: family, interface, state, flags, type.
        let head = [
            &[libc::AF_INET as u8, 0, 0, 0][..],
            &words(&[self.interface]),
            &libc::NUD_PERMANENT.to_ne_bytes(),
            &[0, 0],
        ]
        .concat();
        let body = [
            head,
            attribute(libc::NDA_DST, &address.octets()),
            attribute(libc::NDA_LLADDR, &hardware),
        ]
        .concat();
        let pinned = self.netlink.request(libc::RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_REPLACE, &body);
        pinned.map(drop).with_context(|| format!("cannot pin the neighbour {address}"))
    }

    /// The kernel's own counts. A leaf that somebody has removed is an error.
    fn read_counters(&self) -> anyhow::Result<HashMap<NodeId, Counters>> {
        let qdiscs = self.netlink.request(
            libc::RTM_GETQDISC,
            NLM_F_DUMP,
            &words(&[0, self.interface, 0, 0, 0]),
        )?;
        let read = |&peer: &NodeId| {
            let leaf = qdiscs.iter().find(|qdisc| {
                [word_at(qdisc, 4), word_at(qdisc, 8)] == [self.interface, leaf_of(peer)]
            });
            let stats = leaf.and_then(|leaf| find_attribute(leaf.get(TCMSG_LEN..)?, TCA_STATS));
            let stats = stats.with_context(|| {
                format!("the netem qdisc from node {} to node {peer} is gone", self.me)
            })?;
            // tc_stats: packets sent, dropped, and still queued.
            let [sent, dropped, queued] =
                [8, 12, 28].map(|offset| u64::from(word_at(stats, offset)));
            Ok((
                peer,
                Counters { offered: sent + dropped + queued, dropped, ..Counters::default() },
            ))
        };
        self.leaves.keys().map(read).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interface_is_found_by_its_address() {
        let loopback = nix::net::if_::if_nametoindex("lo").unwrap();
        assert_eq!(interface_with(Ipv4Addr::LOCALHOST.into()).unwrap().index, loopback);
        assert!(
            interface_with(Ipv4Addr::new(127, 0, 0, 2).into()).is_err(),
            "there is no falling back to the first"
        );
    }
}
