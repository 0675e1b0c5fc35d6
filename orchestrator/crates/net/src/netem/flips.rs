//! What a receiver does with packets in which netem may have flipped a bit.
//!
//! netem flips any bit of a frame. A flip in the payload must reach the node, so the receiver mends
//! the UDP checksum. A flip in a header must not: the datagram would seem to come from a stranger,
//! or be cut short. The kernel's own checksum guards the IP header, and these rules guard the rest.

use std::net::IpAddr;

use pulse_node::NodeId;

use super::Neighbour;
use super::filter::{Outcome, Selector};

/// The rules for what comes in to node `me`. Every node sends from `port`, and listens there.
pub(crate) fn rules(me: NodeId, port: u16, nodes: &[Neighbour]) -> Vec<(Selector, Outcome)> {
    let unchecked = || Selector::whole_udp().without_checksum();
    let mut rules = vec![
        // A sender may turn checksums off, and the third rule must not take all that it sends.
        (unchecked(), Outcome::Accept),
        // With a flipped port, or in fragments, a datagram keeps its wrong checksum, and is lost.
        (Selector::whole_udp().both_ports(port), Outcome::MendChecksum),
        // Where the length in the UDP header is wrong, the kernel clears the checksum as it mends.
        (unchecked(), Outcome::Drop),
    ];
    let Some(own) = nodes.iter().find(|node| node.id == me) else { return rules };
    for peer in nodes.iter().filter(|node| node.id != me) {
        let IpAddr::V4(address) = peer.address else { continue };
        let from_peer = || Selector::udp().source(address);
        rules.push((from_peer().hardware(peer.hardware, own.hardware), Outcome::Accept));
        rules.push((from_peer(), Outcome::Drop));
    }
    rules
}
