//! A second netem for each link, which loses packets before the link's own can duplicate them.
//!
//! In one netem a duplication cancels a loss, and a lost duplicate counts as a drop. Nor can two
//! netems in one tree do better, because a duplicate starts again at the root. So the packets take
//! a detour over a pair of interfaces, with a tree of its own:
//!
//! ```text
//! node ─▶ root ─▶ `loss-in`: netem that loses ─▶ `loss-out` ─▶ root ─▶ netem that does the rest
//! ```

use std::collections::HashMap;
use std::net::Ipv4Addr;

use anyhow::Context;
use nix::libc::{
    IFF_UP, IFLA_IFNAME, IFLA_INFO_DATA, IFLA_INFO_KIND, IFLA_LINKINFO, IFLA_MTU, NLM_F_CREATE,
    NLM_F_EXCL, RTM_NEWLINK,
};
use nix::net::if_::if_nametoindex;
use pulse_node::{NodeId, Ppm};
use pulse_scenario::Shape;

use super::netlink::{Netlink, attribute, text_attribute, words};
use super::tc::Tc;

const ENTRANCE: &str = "loss-in";
const EXIT: &str = "loss-out";
/// From linux/veth.h.
const VETH_INFO_PEER: u16 = 1;
/// Whatever fits the node's own interface must fit these.
const LARGEST_MTU: u32 = 65_535;

pub(crate) struct LossStage {
    pub tc: Tc,
}

impl LossStage {
    /// Leads the links of `main` through a new stage, which loses nothing yet.
    pub(crate) fn install(main: &Tc, peers: &HashMap<Ipv4Addr, NodeId>) -> anyhow::Result<Self> {
        let [entrance, exit] = create_pair().context("it cannot create a veth pair")?;
        let tc = Tc::with_root(entrance, main.traffic)?;
        Tc::of(exit, main.traffic)?.forward_to(main.interface)?;
        for (&address, &peer) in peers {
            tc.add_leaf(peer, address)?;
            main.add_detour(peer, address, entrance, EXIT)?;
        }
        Ok(Self { tc })
    }

    /// Divides `shape` between this stage and `main`.
    pub(crate) fn set_link(&self, main: &Tc, peer: NodeId, shape: Shape) -> anyhow::Result<()> {
        let Shape { loss, loss_burst, .. } = shape;
        // A cut link has no delay, so a packet between the stages would arrive too soon.
        if loss < Ppm::WHOLE {
            main.set_leaf(peer, Shape { loss: Ppm::ZERO, loss_burst: 0, ..shape })?;
        }
        self.tc.set_leaf(peer, Shape { loss, loss_burst, ..Shape::default() })
    }
}

/// Returns the indexes of the entrance and the exit.
fn create_pair() -> nix::Result<[u32; 2]> {
    let netlink = Netlink::open()?;
    // ifinfomsg: family and type, index, flags, and which flags to change.
    let header = |index, flags| words(&[0, index, flags, flags]);
    let end = |name| {
        let mtu = attribute(IFLA_MTU, &words(&[LARGEST_MTU]));
        [header(0, 0), text_attribute(IFLA_IFNAME, name), mtu].concat()
    };
    let kind = [
        text_attribute(IFLA_INFO_KIND, "veth"),
        attribute(IFLA_INFO_DATA, &attribute(VETH_INFO_PEER, &end(EXIT))),
    ];
    let pair = [end(ENTRANCE), attribute(IFLA_LINKINFO, &kind.concat())];
    netlink.request(RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, &pair.concat())?;
    let indexes = [if_nametoindex(ENTRANCE)?, if_nametoindex(EXIT)?];
    for index in indexes {
        netlink.request(RTM_NEWLINK, 0, &header(index, IFF_UP as u32))?;
    }
    Ok(indexes)
}
