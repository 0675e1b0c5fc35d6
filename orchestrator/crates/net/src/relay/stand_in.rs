//! The sockets that stand in for nodes, with room for a wave even where the kernel caps each one.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{
    AddressFamily, SockFlag, SockType, SockaddrStorage, bind, getsockopt, setsockopt, socket,
    sockopt,
};

use crate::timestamps::PacketTimestamps;

const WANTED_BYTES: usize = 4 << 20;
/// The kernel picks a socket by the sender's address, so more than one for every few senders is no use.
const SENDERS_PER_SOCKET: usize = 4;

/// Before 6.18, Linux gives a process with no privileges 212,992 bytes by default.
pub(crate) fn ask_for_room(socket: &UdpSocket) -> nix::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &WANTED_BYTES)
        .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &WANTED_BYTES))
}

/// For each of `n` nodes, equally many sockets that share one port.
pub(crate) fn open(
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
