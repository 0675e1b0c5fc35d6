//! The kernel's structures for traffic control, packed by hand.

use std::net::Ipv4Addr;

use anyhow::{Context, anyhow, ensure};
use nix::libc::{
    self, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, TCA_KIND, TCA_OPTIONS, TCA_STATS,
};
use pulse_history::Counters;
use pulse_node::{NodeId, Ppm};
use pulse_scenario::{Bursts, Shape};

use super::Traffic;
use super::filter::{Outcome, Selector};
use super::netlink::{Netlink, attribute, find_attribute, text_attribute, word_at, words};

/// netem's default of 1000 packets would turn a long delay into loss.
const QUEUE_LIMIT: u32 = 1_000_000;
const CREATE: i32 = NLM_F_CREATE | NLM_F_EXCL;
const TCMSG_LEN: usize = 20;

// From linux/pkt_sched.h.
const TC_H_ROOT: u32 = u32::MAX;
const TC_H_INGRESS: u32 = 0xffff_fff1;
const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_INIT: u16 = 2;
const TCA_NETEM_REORDER: u16 = 3;
const TCA_NETEM_CORRUPT: u16 = 4;
const TCA_NETEM_LOSS: u16 = 5;
const TCA_NETEM_RATE: u16 = 6;
const TCA_NETEM_LATENCY64: u16 = 10;
const TCA_NETEM_JITTER64: u16 = 11;
const NETEM_LOSS_GE: u16 = 2;

const ROOT: u32 = 1 << 16;
const INGRESS: u32 = 0xffff << 16;
// The order in which an outgoing packet meets the filters.
const PRIORITY_OF_RETURNS: u32 = 1;
const PRIORITY_OF_MIRROR: u32 = 2;
const PRIORITY_OF_DETOURS: u32 = 3;
const PRIORITY_OF_LINKS: u32 = 4;

fn class_of(peer: NodeId) -> u32 {
    ROOT | (u32::from(peer.0) + 1)
}

fn leaf_of(peer: NodeId) -> u32 {
    (u32::from(peer.0) + 2) << 16
}

/// The traffic control of one interface.
pub(crate) struct Tc {
    netlink: Netlink,
    pub interface: u32,
    pub traffic: Traffic,
}

impl Tc {
    pub(crate) fn of(interface: u32, traffic: Traffic) -> anyhow::Result<Self> {
        Ok(Self { netlink: Netlink::open()?, interface, traffic })
    }

    pub(crate) fn with_root(interface: u32, traffic: Traffic) -> anyhow::Result<Self> {
        let tc = Self::of(interface, traffic)?;
        // tc_htb_glob: version, rate2quantum, default class (none), debug, direct packets.
        let root = attribute(TCA_HTB_INIT, &words(&[3, 10, 0, 0, 0]));
        tc.configure(libc::RTM_NEWQDISC, CREATE, [ROOT, TC_H_ROOT, 0], "htb", &root)?;
        Ok(tc)
    }

    /// A class, a netem that does nothing yet, and the filter that leads to them.
    pub(crate) fn add_leaf(&self, peer: NodeId, address: Ipv4Addr) -> anyhow::Result<()> {
        // tc_htb_opt: rate and ceiling (Ethernet, as fast as can be said), two bursts, quantum, level, priority.
        let unlimited = words(&[u32::from_ne_bytes([0, 1, 0, 0]), 0, u32::MAX]);
        let class = [unlimited.repeat(2), words(&[1 << 20, 1 << 20, 1 << 16, 0, 0])].concat();
        let class = attribute(TCA_HTB_PARMS, &class);
        self.configure(libc::RTM_NEWTCLASS, CREATE, [class_of(peer), ROOT, 0], "htb", &class)?;
        self.configure_leaf(peer, Shape::default(), CREATE)?;
        let to_peer = Selector::of(self.traffic).destination(address);
        self.add_filter(ROOT, PRIORITY_OF_LINKS, to_peer, Outcome::Class(class_of(peer)))
    }

    pub(crate) fn set_leaf(&self, peer: NodeId, shape: Shape) -> anyhow::Result<()> {
        self.configure_leaf(peer, shape, 0)
    }

    /// Sends a copy of each datagram to another interface, before netem gets it.
    pub(crate) fn mirror_to(&self, interface: u32) -> anyhow::Result<()> {
        self.add_filter(
            ROOT,
            PRIORITY_OF_MIRROR,
            Selector::of(self.traffic),
            Outcome::Mirror(interface),
        )
    }

    /// Sends the datagrams for `peer` to the interface `entrance`. They reach their leaf when they
    /// come back through `exit`, and so do the duplicates that the leaf makes of them.
    pub(crate) fn add_detour(
        &self,
        peer: NodeId,
        address: Ipv4Addr,
        entrance: u32,
        exit: &'static str,
    ) -> anyhow::Result<()> {
        let to_peer = || Selector::of(self.traffic).destination(address);
        let returning = to_peer().came_through(exit);
        self.add_filter(ROOT, PRIORITY_OF_RETURNS, returning, Outcome::Class(class_of(peer)))?;
        self.add_filter(ROOT, PRIORITY_OF_DETOURS, to_peer(), Outcome::Redirect(entrance))
    }

    /// Sends each datagram that comes in out by another interface.
    pub(crate) fn forward_to(&self, interface: u32) -> anyhow::Result<()> {
        self.filter_incoming([(Selector::of(self.traffic), Outcome::Redirect(interface))])
    }

    /// Has each packet that comes in meet these rules, in order.
    pub(crate) fn filter_incoming(
        &self,
        rules: impl IntoIterator<Item = (Selector, Outcome)>,
    ) -> anyhow::Result<()> {
        self.configure(libc::RTM_NEWQDISC, CREATE, [INGRESS, TC_H_INGRESS, 0], "ingress", &[])?;
        (1..).zip(rules).try_for_each(|(priority, (selector, outcome))| {
            self.add_filter(INGRESS, priority, selector, outcome)
        })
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
        let body = [
            words(&[0, self.interface]),
            words(&place),
            text_attribute(TCA_KIND, name),
            attribute(TCA_OPTIONS, options),
        ];
        self.netlink.request(kind, flags, &body.concat()).map(drop).map_err(|errno| match errno {
            nix::Error::ENOENT if flags == CREATE => anyhow!("it does not know `{name}`"),
            errno => anyhow!("it refused `{name}`: {errno}"),
        })
    }

    fn configure_leaf(&self, peer: NodeId, shape: Shape, flags: i32) -> anyhow::Result<()> {
        ensure!(
            shape.jitter.0 <= i32::MAX.into(),
            "netem cannot jitter by more than 2.1 s; use --shaper relay"
        );
        let scaled = |chance: f64| (chance * f64::from(u32::MAX)) as u32;
        let chance = |share: Ppm| scaled(share.fraction());
        // tc_netem_gemodel: into a burst, out of it, the share kept in it, the share lost outside it.
        let bursts = shape.bursts().map(|Bursts { begin, end }| {
            let model = attribute(NETEM_LOSS_GE, &words(&[scaled(begin), scaled(end), 0, 0]));
            attribute(TCA_NETEM_LOSS, &model)
        });
        let loss = if bursts.is_some() { 0 } else { chance(shape.loss) };
        let gap = u32::from(shape.reorder > Ppm::ZERO);
        // The kernel keeps what a change leaves out, except for the model of loss.
        let options = [
            // tc_netem_qopt: latency, limit, loss, gap, duplicate, jitter. Without a table, jitter is uniform.
            words(&[0, QUEUE_LIMIT, loss, gap, chance(shape.duplicate), 0]),
            attribute(TCA_NETEM_REORDER, &words(&[chance(shape.reorder), 0])),
            attribute(TCA_NETEM_CORRUPT, &words(&[chance(shape.flip), 0])),
            attribute(TCA_NETEM_RATE, &words(&[shape.bandwidth.bytes_a_second() as u32, 0, 0, 0])),
            attribute(TCA_NETEM_LATENCY64, &shape.delay.0.to_ne_bytes()),
            attribute(TCA_NETEM_JITTER64, &shape.jitter.0.to_ne_bytes()),
            bursts.unwrap_or_default(),
        ];
        let place = [leaf_of(peer), class_of(peer), 0];
        self.configure(libc::RTM_NEWQDISC, flags, place, "netem", &options.concat())
    }

    fn add_filter(
        &self,
        parent: u32,
        priority: u32,
        selector: Selector,
        outcome: Outcome,
    ) -> anyhow::Result<()> {
        let place = [0, parent, priority << 16 | u32::from((libc::ETH_P_IP as u16).to_be())];
        self.configure(libc::RTM_NEWTFILTER, CREATE, place, "u32", &selector.pack(outcome))
    }

    /// All namespaces share one neighbour table, which by default overflows at 32 nodes that all
    /// talk to each other. Permanent entries do not count against it.
    pub(crate) fn pin_neighbour(&self, address: Ipv4Addr, hardware: [u8; 6]) -> anyhow::Result<()> {
        let body = [
            // ndmsg: family, interface, state, flags, type.
            &[libc::AF_INET as u8, 0, 0, 0][..],
            &words(&[self.interface]),
            &libc::NUD_PERMANENT.to_ne_bytes(),
            &[0, 0],
            &attribute(libc::NDA_DST, &address.octets()),
            &attribute(libc::NDA_LLADDR, &hardware),
        ];
        let flags = NLM_F_CREATE | NLM_F_REPLACE;
        let pinned = self.netlink.request(libc::RTM_NEWNEIGH, flags, &body.concat());
        pinned.map(drop).with_context(|| format!("cannot pin the neighbour {address}"))
    }

    pub(crate) fn qdiscs(&self) -> nix::Result<Vec<Vec<u8>>> {
        self.netlink.request(libc::RTM_GETQDISC, NLM_F_DUMP, &words(&[0, self.interface, 0, 0, 0]))
    }

    /// The counters of the leaf for `peer`, if it is among `qdiscs`.
    pub(crate) fn counters_in(&self, qdiscs: &[Vec<u8>], peer: NodeId) -> Option<Counters> {
        let is_leaf = |qdisc: &&Vec<u8>| {
            [word_at(qdisc, 4), word_at(qdisc, 8)] == [self.interface, leaf_of(peer)]
        };
        let stats = find_attribute(qdiscs.iter().find(is_leaf)?.get(TCMSG_LEN..)?, TCA_STATS)?;
        // tc_stats: packets sent, dropped, and still queued.
        let [sent, dropped, queued] = [8, 12, 28].map(|offset| u64::from(word_at(stats, offset)));
        Some(Counters { offered: sent + dropped + queued, dropped, ..Counters::default() })
    }
}
