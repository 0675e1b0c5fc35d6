//! A packet socket that sees each frame enter netem, and leave it.

use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, anyhow};
use nix::libc::{ETH_P_IP, PACKET_OUTGOING};
use nix::sys::socket::{
    AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, recvmsg, setsockopt,
    socket, sockopt,
};
use pulse_node::{RealTime, UserError};

use super::pairing::Pairing;
use crate::timestamps::PacketTimestamps;

const SOCKET_BUFFER_BYTES: usize = 8 << 20;
/// The kernel stamps each packet, so the reader may sleep, and leave the CPU to the nodes.
const READ_EVERY: Duration = Duration::from_millis(50);

pub(crate) struct Tap(Arc<Mutex<TapReader>>);

struct TapReader {
    socket: OwnedFd,
    /// The interfaces that show what enters netem, and what leaves it.
    interfaces: [u32; 2],
    timestamps: PacketTimestamps,
    pairing: Pairing,
}

impl Tap {
    pub(crate) fn start(pairing: Pairing, interfaces: [u32; 2]) -> anyhow::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll)
            .map_err(|errno| {
                anyhow!(UserError::new(
                    format!("cannot open a packet socket: {errno}"),
                    "use --shaper relay"
                ))
            })?;
        setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES))?;
        PacketTimestamps::ask_for(&socket)?;
        let reader =
            TapReader { socket, interfaces, timestamps: PacketTimestamps::from_now(), pairing };
        let reader = Arc::new(Mutex::new(reader));
        let weak = Arc::downgrade(&reader);
        std::thread::Builder::new().name("tap".into()).spawn(move || {
            while weak.upgrade().is_some_and(|reader| Self(reader).with(Pairing::tidy).is_ok()) {
                std::thread::sleep(READ_EVERY);
            }
        })?;
        Ok(Self(reader))
    }

    /// Calls `work` with a time up to which the pairing has seen all.
    pub(crate) fn with<T>(
        &self,
        work: impl FnOnce(&mut Pairing, RealTime) -> T,
    ) -> anyhow::Result<T> {
        let mut reader = self.0.lock().ok().context("the capture crashed")?;
        let now = RealTime::now();
        reader.read_until(now);
        Ok(work(&mut reader.pairing, now))
    }
}

impl TapReader {
    fn read_until(&mut self, now: RealTime) {
        // A longer packet has been cut into fragments.
        let mut buffer = [0; 9216];
        let mut ancillary = PacketTimestamps::buffer();
        while self.read_one(&mut buffer, &mut ancillary).is_some_and(|at| at < now) {}
    }

    /// Returns the time of the packet.
    fn read_one(&mut self, buffer: &mut [u8], ancillary: &mut [u8]) -> Option<RealTime> {
        let socket = self.socket.as_raw_fd();
        let mut parts = [IoSliceMut::new(buffer)];
        let received =
            recvmsg::<LinkAddr>(socket, &mut parts, Some(ancillary), MsgFlags::empty()).ok()?;
        let (during, dropped) = self.timestamps.read(received.cmsgs().ok()?);
        let at = during.to;
        if dropped > 0 {
            self.pairing.lose_track(during);
        }
        let length = received.bytes;
        let link = received.address?;
        if link.pkttype() == PACKET_OUTGOING && u16::from_be(link.protocol()) == ETH_P_IP as u16 {
            match self.interfaces.iter().position(|&interface| interface as usize == link.ifindex())
            {
                Some(0) => self.pairing.enter(at, &buffer[..length]),
                Some(_) => self.pairing.leave(at, &buffer[..length]),
                None => {}
            }
        }
        Some(at)
    }
}
