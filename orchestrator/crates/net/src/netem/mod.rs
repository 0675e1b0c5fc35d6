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
//! For a daemon the filters take all IP, and what leaves the tree goes to the relay, which only passes it on.
//!
//! A fault changes leaves only. Replacing the root would drop every packet in flight.

mod filter;
mod flips;
mod loss_stage;
mod meter;
pub(crate) mod netlink;
mod pairing;
mod support;
mod tap;
mod tc;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use anyhow::{Context, anyhow, bail};
use loss_stage::LossStage;
use pairing::Pairing;
use pulse_history::{Counters, shapers_share_of};
use pulse_node::{NodeId, Span, UserError};
use pulse_scenario::Shape;
use serde::{Deserialize, Serialize};
pub use support::{Feature, NetemSupport, probe};
use tap::Tap;
use tc::Tc;

use super::{CaptureBatch, OnLink};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Neighbour {
    pub id: NodeId,
    pub address: IpAddr,
    pub hardware: [u8; 6],
}

/// Which of a node's packets to its peers are shaped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Traffic {
    /// The control API, which is TCP, must not be.
    Udp,
    /// For daemons.
    AllIp,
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
    let owner = all
        .iter()
        .find(|(_, other)| other.as_sockaddr_in().is_some_and(|inet| inet.ip() == address));
    let (name, _) = owner.with_context(|| format!("no interface has the address {address}"))?;
    let link = all
        .iter()
        .filter(|(other, _)| other == name)
        .find_map(|(_, address)| address.as_link_addr())
        .context("the interface has no link")?;
    Ok(Interface { index: link.ifindex() as u32, hardware: link.addr().unwrap_or_default() })
}

pub struct Netem {
    tc: Tc,
    me: NodeId,
    /// The port at which every node listens.
    port: u16,
    /// All nodes, this one too.
    neighbours: Vec<Neighbour>,
    /// Only where a link has both loss and duplication.
    loss_stage: Option<LossStage>,
    /// By peer: the shape in force, and the leaf's counters when that phase began.
    leaves: HashMap<NodeId, (Shape, Counters)>,
    peers: HashMap<Ipv4Addr, NodeId>,
    tap: Option<Tap>,
}

impl Netem {
    pub fn install(
        on: SocketAddr,
        me: NodeId,
        peers: &[Neighbour],
        traffic: Traffic,
    ) -> anyhow::Result<Self> {
        let tc = Tc::with_root(interface_with(on.ip())?.index, traffic)?;
        let mut netem = Self {
            tc,
            me,
            port: on.port(),
            neighbours: peers.to_vec(),
            loss_stage: None,
            leaves: HashMap::new(),
            peers: HashMap::new(),
            tap: None,
        };
        for peer in peers.iter().filter(|peer| peer.id != me) {
            let IpAddr::V4(address) = peer.address else { bail!("netem is set up for IPv4 only") };
            netem.tc.add_leaf(peer.id, address)?;
            if !address.is_loopback() {
                netem.tc.pin_neighbour(address, peer.hardware)?;
            }
            netem.peers.insert(address, peer.id);
            netem.leaves.insert(peer.id, Default::default());
        }
        Ok(netem)
    }

    /// Sets up what these features need beside the tree.
    pub fn provide(&mut self, features: &[Feature]) -> anyhow::Result<()> {
        features.iter().try_for_each(|feature| match feature {
            Feature::Netem | Feature::Duplication => Ok(()),
            // Without it the run goes on, and says what it could not verify.
            Feature::OptionalMirror => self.tap().map(drop).or(Ok(())),
            Feature::Mirror => self.tap().map(drop),
            Feature::Checksums => {
                self.tc.filter_incoming(flips::rules(self.me, self.port, &self.neighbours))
            }
            Feature::LossStage => {
                self.loss_stage = Some(LossStage::install(&self.tc, &self.peers)?);
                Ok(())
            }
        })
    }

    /// From here on, the counters tell when datagrams were late for this `d`, if packets are watched.
    pub fn note_lateness(&self, d: Span) -> anyhow::Result<()> {
        let in_time = shapers_share_of(d);
        self.tap
            .iter()
            .try_for_each(|tap| tap.with(|pairing, _| pairing.count_as_late_after(in_time)))
    }

    /// A packet socket sees only what has passed netem, so a copy of all that enters it goes to loopback.
    fn tap(&mut self) -> anyhow::Result<&Tap> {
        if self.tap.is_none() {
            let loopback = interface_with(Ipv4Addr::LOCALHOST.into())?.index;
            let pairing = Pairing::new(self.me, self.peers.clone(), self.tc.traffic);
            let tap = Tap::start(pairing, [loopback, self.tc.interface])?;
            self.tc.mirror_to(loopback).map_err(|_| {
                anyhow!(UserError::new(
                    "the kernel cannot mirror packets",
                    "run `modprobe act_mirred` on the engine's host, or use --shaper relay"
                ))
            })?;
            self.tap = Some(tap);
        }
        self.tap.as_ref().context("nothing is captured")
    }

    /// To be called before any link has a shape.
    pub fn capture(&mut self, snap_length: usize) -> anyhow::Result<()> {
        self.tap()?.with(|pairing, _| pairing.record(snap_length))
    }

    pub fn take_batch(&self, is_end: bool) -> anyhow::Result<CaptureBatch> {
        let tap = self.tap.as_ref().context("nothing is captured")?;
        tap.with(|pairing, now| pairing.take_batch(now, is_end))
    }

    /// Sets the shapes of this node's links, and returns their counters since the last call.
    pub fn reshape(&mut self, shapes: &[OnLink<Shape>]) -> anyhow::Result<Vec<OnLink<Counters>>> {
        let me = self.me;
        let mut counted = Vec::new();
        let watched = self.tap.as_ref().map(|tap| tap.with(Pairing::take_counters)).transpose()?;
        let before = self.read_counters()?;
        for &(_, to, shape) in shapes.iter().filter(|(from, ..)| *from == me) {
            let (old, began) = self.leaves[&to];
            let watched = watched.as_ref().map(|all| all[&to]).unwrap_or_default();
            let Counters { offered, dropped, .. } = before[&to];
            let dropped = dropped.saturating_sub(began.dropped);
            // The netem that duplicates a packet counts it twice.
            let counted_twice = if self.loss_stage.is_some() { 0 } else { watched.duplicated };
            let offered = offered.saturating_sub(began.offered + counted_twice).max(dropped);
            counted.push((me, to, Counters { offered, dropped, ..watched }));
            let mut begins = before[&to];
            // Given both, netem would let the duplicate of a lost packet through a partition.
            let shape = shape.felt();
            if shape != old {
                self.reshape_tap(to, shape, false)?;
                match &self.loss_stage {
                    Some(stage) => stage.set_link(&self.tc, to, shape)?,
                    None => self.tc.set_leaf(to, shape)?,
                }
                // What passed during the change belongs to neither phase.
                begins = self.read_counters()?[&to];
                self.reshape_tap(to, shape, true)?;
            }
            self.leaves.insert(to, (shape, begins));
        }
        Ok(counted)
    }

    fn reshape_tap(&self, to: NodeId, shape: Shape, is_in_force: bool) -> anyhow::Result<()> {
        self.tap.iter().try_for_each(|tap| {
            tap.with(|pairing, now| pairing.meter(to).reshape(shape, is_in_force.then_some(now)))
        })
    }

    /// The kernel's own counts. A leaf that somebody has removed is an error.
    fn read_counters(&self) -> anyhow::Result<HashMap<NodeId, Counters>> {
        let of_leaves = self.read_counters_of(&self.tc)?;
        let Some(stage) = &self.loss_stage else { return Ok(of_leaves) };
        let mut counters = self.read_counters_of(&stage.tc)?;
        for (peer, counters) in &mut counters {
            // A leaf loses nothing by plan, but its queue may overflow.
            counters.dropped += of_leaves[peer].dropped;
        }
        Ok(counters)
    }

    fn read_counters_of(&self, tc: &Tc) -> anyhow::Result<HashMap<NodeId, Counters>> {
        let qdiscs = tc.qdiscs()?;
        let read = |&peer: &NodeId| {
            let gone = || format!("the netem qdisc from node {} to node {peer} is gone", self.me);
            Ok((peer, tc.counters_in(&qdiscs, peer).with_context(gone)?))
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
