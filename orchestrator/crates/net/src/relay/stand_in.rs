//! The sockets that stand in for nodes, with room for a wave even where the kernel caps each one.
//!
//! What node i sends to the stand-in of j leaves through the stand-in of i, so source addresses
//! still identify peers.

use std::collections::HashMap;
use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockType, SockaddrIn, SockaddrStorage, bind, getsockopt,
    recvmsg, setsockopt, socket, sockopt,
};
use pulse_history::Drops;
use pulse_node::{NodeId, NodeSet};
use pulse_scenario::Link;

use super::medium::{Arrival, Medium, Reception};
use crate::timestamps::PacketTimestamps;

const WANTED_BYTES: usize = 4 << 20;
/// The kernel picks a socket by the sender's address, so more than one for every few senders is no use.
const SENDERS_PER_SOCKET: usize = 4;

pub(super) struct StandIns {
    /// Each stand-in has equally many sockets, which lie together in this list.
    sockets: Vec<UdpSocket>,
    /// One for each socket.
    timestamps: Vec<PacketTimestamps>,
    nodes: Vec<SocketAddr>,
    ids: HashMap<SocketAddr, NodeId>,
    ancillary: Vec<u8>,
}

impl StandIns {
    pub(super) fn open(on: IpAddr, nodes: &[SocketAddr]) -> std::io::Result<Self> {
        let sockets: Vec<UdpSocket> =
            open(on, nodes.len(), ask_for_room)?.into_iter().flatten().collect();
        Ok(Self {
            timestamps: vec![PacketTimestamps::from_now(); sockets.len()],
            sockets,
            nodes: nodes.to_vec(),
            ids: nodes.iter().copied().zip((0..).map(NodeId)).collect(),
            ancillary: PacketTimestamps::buffer(),
        })
    }

    pub(super) fn addresses(&self) -> std::io::Result<Vec<SocketAddr>> {
        self.sockets.iter().step_by(self.sockets_per_node()).map(UdpSocket::local_addr).collect()
    }

    fn sockets_per_node(&self) -> usize {
        self.sockets.len() / self.nodes.len()
    }
}

impl Medium for StandIns {
    const HEADER_LEN: usize = 0;

    fn sources(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.sockets.iter().map(AsFd::as_fd)
    }

    fn receive(
        &mut self,
        source: usize,
        buffer: &mut [u8],
        mut note: impl FnMut(Drops),
    ) -> Reception {
        let to = NodeId((source / self.sockets_per_node()) as u8);
        let mut parts = [IoSliceMut::new(buffer)];
        let socket = self.sockets[source].as_raw_fd();
        let received =
            recvmsg::<SockaddrIn>(socket, &mut parts, Some(&mut self.ancillary), MsgFlags::empty());
        let Ok(received) = received else { return Reception::Nothing };
        let Ok(ancillary) = received.cmsgs() else { return Reception::Nothing };
        let (during, dropped) = self.timestamps[source].read(ancillary);
        if dropped > 0 {
            note(Drops { sender: None, receiver: to, during, count: dropped.into() });
        }
        let Some(&from) = received.address.and_then(|address| self.ids.get(&address.into())) else {
            return Reception::Other;
        };
        // The delay counts from the kernel's stamp, so that time spent in the socket is part of it.
        Reception::Packet(Arrival {
            from,
            to: NodeSet::only(to),
            at: during.to,
            length: received.bytes,
        })
    }

    /// A node that is down refuses the datagram later, which is no error here.
    fn send(&self, (from, to): Link, datagram: &[u8]) -> bool {
        let socket = &self.sockets[from.index() * self.sockets_per_node()];
        socket.send_to(datagram, self.nodes[to.index()]).is_ok()
    }

    fn payload(datagram: &[u8]) -> Option<&[u8]> {
        Some(datagram)
    }
}

/// Before 6.18, Linux gives a process with no privileges 212,992 bytes by default.
fn ask_for_room(socket: &UdpSocket) -> nix::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &WANTED_BYTES)
        .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &WANTED_BYTES))
}

/// For each of `n` nodes, equally many sockets that share one port.
fn open(
    on: IpAddr,
    n: usize,
    ask_for_room: fn(&UdpSocket) -> nix::Result<()>,
) -> std::io::Result<Vec<Vec<UdpSocket>>> {
    let prepared = |socket: UdpSocket| {
        socket.set_nonblocking(true)?;
        ask_for_room(&socket)?;
        PacketTimestamps::ask_for(&socket)?;
        std::io::Result::Ok(socket)
    };
    let one_port = |_| {
        // It is shared only once it is bound, or the kernel could pick a port that is shared already.
        let first = prepared(UdpSocket::bind((on, 0))?)?;
        // The kernel reports twice what it grants.
        let room = getsockopt(&first, sockopt::RcvBuf)? / 2;
        let count = WANTED_BYTES.div_ceil(room.max(1)).min(n.div_ceil(SENDERS_PER_SOCKET));
        setsockopt(&first, sockopt::ReusePort, &(count > 1))?;
        let address = first.local_addr()?;
        let others = (1..count).map(|_| prepared(join(address)?));
        std::iter::once(Ok(first)).chain(others).collect()
    };
    (0..n).map(one_port).collect()
}

fn join(address: SocketAddr) -> nix::Result<UdpSocket> {
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let socket = socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    setsockopt(&socket, sockopt::ReusePort, &true)?;
    bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(socket.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Asks for what an older kernel would grant.
    fn capped(socket: &UdpSocket) -> nix::Result<()> {
        setsockopt(socket, sockopt::RcvBuf, &212_992)
    }

    #[test]
    fn under_the_cap_of_older_kernels_a_stand_in_holds_more_than_one_socket_would() {
        let on = IpAddr::from([127, 0, 0, 1]);
        let senders: Vec<_> = (0..64).map(|_| UdpSocket::bind((on, 0)).unwrap()).collect();
        let held = |n| {
            let sockets = open(on, n, capped).unwrap().swap_remove(0);
            let address = sockets[0].local_addr().unwrap();
            for sender in senders.iter().cycle().take(512) {
                sender.send_to(&[0; 1200], address).unwrap();
            }
            let drain =
                |socket: &UdpSocket| std::iter::from_fn(|| socket.recv(&mut [0; 1]).ok()).count();
            sockets.iter().map(drain).sum::<usize>()
        };
        assert!(held(1) < 256);
        assert_eq!(held(64), 512);
    }
}
