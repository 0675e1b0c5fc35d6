//! The relay's ends of daemons' network interfaces. It reads and writes whole frames there.
//!
//! Each node makes its interface in a namespace of its own, and hands the file over a Unix socket.

use std::fs::File;
use std::io::{ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, RawFd};
use std::os::unix::net::{UnixListener, UnixStream};

use anyhow::Context;
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use pulse_history::Drops;
use pulse_node::{NodeId, RealTime};
use pulse_scenario::daemon::address_of;
use pulse_scenario::{HEADER_BYTES, Link};
use serde::{Deserialize, Serialize};

use super::medium::{Arrival, Medium, Reception};
use crate::frame::{Packet, hardware_address, waive_checksum};

/// What has happened to a frame by the time that the relay reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Upstream {
    Nothing,
    /// netem has shaped it, unless it is for many nodes, which no one link's netem can know.
    Netem {
        flips: bool,
    },
}

pub(super) struct Ports {
    /// A node has two while its twin exists.
    files: Vec<(NodeId, File)>,
    n: usize,
    upstream: Upstream,
}

/// Gives the relay at the other end of `connection` the file of a node's interface.
pub fn hand_over(
    connection: &UnixStream,
    node: NodeId,
    interface: BorrowedFd<'_>,
) -> nix::Result<()> {
    let files = [interface.as_raw_fd()];
    let rights = [ControlMessage::ScmRights(&files)];
    sendmsg::<()>(
        connection.as_raw_fd(),
        &[IoSlice::new(&[node.0])],
        &rights,
        MsgFlags::empty(),
        None,
    )
    .map(drop)
}

fn take_over(connection: &UnixStream) -> anyhow::Result<(NodeId, File)> {
    let mut id = [0];
    let mut ancillary = nix::cmsg_space!(RawFd);
    let mut parts = [IoSliceMut::new(&mut id)];
    let flags = MsgFlags::MSG_CMSG_CLOEXEC | MsgFlags::MSG_DONTWAIT;
    let received = recvmsg::<()>(connection.as_raw_fd(), &mut parts, Some(&mut ancillary), flags)?;
    let Some(ControlMessageOwned::ScmRights(files)) = received.cmsgs()?.next() else {
        anyhow::bail!("a node sent no interface")
    };
    #[expect(unsafe_code, reason = "a file that comes over a socket is only a number")]
    // SAFETY: the kernel has just opened it for this process, and nothing else knows the number.
    let file = unsafe { File::from_raw_fd(*files.first().context("a node sent no interface")?) };
    Ok((NodeId(id[0]), file))
}

impl Ports {
    /// Takes the interfaces that have been handed over by now.
    pub(super) fn accept(
        listener: &UnixListener,
        n: usize,
        upstream: Upstream,
    ) -> anyhow::Result<Self> {
        listener.set_nonblocking(true)?;
        let connections = listener.incoming().map_while(Result::ok);
        let files: Vec<_> =
            connections.map(|connection| take_over(&connection)).collect::<Result<_, _>>()?;
        let is_missing = |&index: &usize| files.iter().all(|(node, _)| node.index() != index);
        if let Some(node) = (0..n).find(is_missing) {
            anyhow::bail!("node {node} did not hand its interface to the relay");
        }
        Ok(Self { files, n, upstream })
    }
}

impl Medium for Ports {
    const HEADER_LEN: usize = HEADER_BYTES;

    fn sources(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.files.iter().map(|(_, file)| file.as_fd())
    }

    fn receive(&mut self, source: usize, buffer: &mut [u8], _: impl FnMut(Drops)) -> Reception {
        let (from, file) = &mut self.files[source];
        let from = *from;
        let length = match file.read(buffer) {
            Ok(length @ 1..) => length,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Reception::Nothing,
            _ => return Reception::Closed,
        };
        let at = RealTime::now();
        let frame = &mut buffer[..length];
        // No node can speak in another's name.
        let Some(packet) = Packet::read(frame).filter(|packet| packet.sender(self.n) == Some(from))
        else {
            return Reception::Other;
        };
        let to = packet.receivers(self.n);
        let (Upstream::Netem { flips }, false) = (self.upstream, packet.is_for_many()) else {
            return Reception::Packet(Arrival { from, to, at, length });
        };
        if flips {
            waive_checksum(frame);
        }
        to.iter().for_each(|to| _ = self.send((from, to), frame));
        Reception::Other
    }

    fn send(&self, (_, to): Link, frame: &[u8]) -> bool {
        let destination = hardware_address(address_of(to));
        let parts = [&destination, &frame[destination.len()..]].map(IoSlice::new);
        let files = self.files.iter().filter(|(node, _)| *node == to);
        files.map(|(_, file)| { file }.write_vectored(&parts)).filter(Result::is_err).count() == 0
    }

    fn payload(frame: &[u8]) -> Option<&[u8]> {
        Packet::read(frame)?.payload()
    }

    /// TCP keeps its checksum, and so sends the segment again, as it would on a real link.
    fn mend(frame: &mut [u8]) {
        waive_checksum(frame);
    }
}
