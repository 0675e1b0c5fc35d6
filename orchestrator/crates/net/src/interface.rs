//! A daemon's one network interface. It is a TAP device, so all that leaves it comes to whoever holds its file.

use std::fs::{File, OpenOptions};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use anyhow::Context;
use nix::libc::{self, NLM_F_CREATE, NLM_F_EXCL};
use nix::net::if_::if_nametoindex;
use pulse_node::UserError;

use crate::frame::{PREFIX_LEN, hardware_address};
use crate::netem::netlink::{Netlink, attribute, words};

pub const DEVICE: &str = "/dev/net/tun";
const NAME: &str = "eth0";
/// How many frames may wait for the relay, which is a second's worth at its full speed.
const QUEUE_LEN: u32 = 30_000;
/// From linux/if_link.h.
const IFLA_GSO_MAX_SEGS: u16 = 40;

/// Makes the interface, in a network namespace that has no other but loopback.
pub fn create(address: Ipv4Addr) -> anyhow::Result<File> {
    let interfaces = nix::net::if_::if_nameindex()?;
    anyhow::ensure!(
        interfaces.iter().all(|interface| interface.name().to_bytes() != NAME.as_bytes()),
        "the node has a network already, which would lead round the shaper"
    );
    let file = open().map_err(|error| {
        UserError::new(
            format!("cannot make a network interface through {DEVICE}: {error}"),
            format!("run `modprobe tun` and `chmod 666 {DEVICE}` on the host, or use the other of --backend docker and process"),
        )
    })?;
    configure(address).context("cannot set up the node's network interface")?;
    Ok(file)
}

fn open() -> std::io::Result<File> {
    let file =
        OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(DEVICE)?;
    // ifreq: the name, and then the flags.
    let mut request = [0; size_of::<libc::ifreq>()];
    request[..NAME.len()].copy_from_slice(NAME.as_bytes());
    let flags = (libc::IFF_TAP | libc::IFF_NO_PI) as u16;
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&flags.to_ne_bytes());
    #[expect(unsafe_code, reason = "only an ioctl can make a TAP device")]
    // SAFETY: the kernel reads and writes one `ifreq`, and `request` is that long.
    let outcome = unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
    nix::Error::result(outcome)?;
    Ok(file)
}

fn configure(address: Ipv4Addr) -> nix::Result<()> {
    let netlink = Netlink::open()?;
    let index = if_nametoindex(NAME)?;
    let change = |index, flags: i32, attributes: &[Vec<u8>]| {
        // ifinfomsg: family and type, index, flags, and which flags to change.
        let header = words(&[0, index, flags as u32, flags as u32]);
        netlink.request(libc::RTM_NEWLINK, 0, &[header, attributes.concat()].concat()).map(drop)
    };
    change(if_nametoindex("lo")?, libc::IFF_UP, &[])?;
    let attributes = [
        attribute(libc::IFLA_ADDRESS, &hardware_address(address)),
        attribute(libc::IFLA_TXQLEN, &words(&[QUEUE_LEN])),
        // Otherwise netem would take many TCP segments for one packet.
        attribute(IFLA_GSO_MAX_SEGS, &words(&[1])),
    ];
    change(index, libc::IFF_NOARP, &attributes)?;
    change(index, libc::IFF_UP, &[])?;

    let create =
        |kind, body: &[Vec<u8>]| netlink.request(kind, NLM_F_CREATE | NLM_F_EXCL, &body.concat());
    let family = libc::AF_INET as u8;
    let broadcast = u32::from(address) | u32::MAX >> PREFIX_LEN;
    let of_address = [
        // ifaddrmsg: family, prefix length, flags, scope, index.
        vec![family, PREFIX_LEN, 0, 0],
        words(&[index]),
        attribute(libc::IFA_LOCAL, &address.octets()),
        attribute(libc::IFA_BROADCAST, &broadcast.to_be_bytes()),
    ];
    create(libc::RTM_NEWADDR, &of_address)?;
    let of_multicast_route = [
        // rtmsg: family, prefix lengths, type of service, table, protocol, scope, type, flags.
        vec![
            family,
            4,
            0,
            0,
            libc::RT_TABLE_MAIN,
            libc::RTPROT_BOOT,
            libc::RT_SCOPE_LINK,
            libc::RTN_UNICAST,
        ],
        words(&[0]),
        attribute(libc::RTA_DST, &[224, 0, 0, 0]),
        attribute(libc::RTA_OIF, &words(&[index])),
    ];
    create(libc::RTM_NEWROUTE, &of_multicast_route).map(drop)
}
