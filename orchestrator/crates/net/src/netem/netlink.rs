//! Just enough rtnetlink for traffic control, so that no image and no host needs `tc`.
//!
//! The rtnetlink crates have no typed options for netem, so the kernel's structures would be
//! written out by hand with them too.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::libc::{NLM_F_ACK, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR};
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};

const HEADER_LEN: usize = 16;

/// Fields of four bytes, as the kernel's structures lay them out.
pub(crate) fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_ne_bytes()).collect()
}

/// The four-byte field at `offset`, or 0 past the end.
pub(crate) fn word_at(bytes: &[u8], offset: usize) -> u32 {
    bytes
        .get(offset..)
        .and_then(|rest| rest.first_chunk())
        .map_or(0, |&field| u32::from_ne_bytes(field))
}

pub(crate) fn attribute(kind: u16, payload: &[u8]) -> Vec<u8> {
    let mut bytes =
        [&(payload.len() as u16 + 4).to_ne_bytes(), &kind.to_ne_bytes(), payload].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

pub(crate) fn text_attribute(kind: u16, text: &str) -> Vec<u8> {
    attribute(kind, format!("{text}\0").as_bytes())
}

pub(crate) fn find_attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let &[l0, l1, k0, k1] = attributes.first_chunk()?;
        let length = usize::from(u16::from_ne_bytes([l0, l1]));
        let payload = attributes.get(4..length)?;
        if u16::from_ne_bytes([k0, k1]) == wanted {
            return Some(payload);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

pub(crate) struct Netlink(OwnedFd);

impl Netlink {
    pub(crate) fn open() -> nix::Result<Self> {
        socket(
            AddressFamily::Netlink,
            SockType::Raw,
            SockFlag::SOCK_CLOEXEC,
            SockProtocol::NetlinkRoute,
        )
        .map(Self)
    }

    /// Sends one request, and returns the bodies of the replies.
    pub(crate) fn request(&self, kind: u16, flags: i32, body: &[u8]) -> nix::Result<Vec<Vec<u8>>> {
        let flags = (flags | NLM_F_REQUEST | NLM_F_ACK) as u16;
        let length = words(&[(HEADER_LEN + body.len()) as u32]);
        let message =
            [&length[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &words(&[0, 0]), body]
                .concat();
        send(self.0.as_raw_fd(), &message, MsgFlags::empty())?;
        let mut replies = Vec::new();
        let mut buffer = vec![0; 1 << 16];
        loop {
            let received = recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::empty())?;
            let mut rest = &buffer[..received];
            while let Some(&[_, _, _, _, k0, k1]) = rest.first_chunk() {
                let length = word_at(rest, 0) as usize;
                let body = rest.get(HEADER_LEN..length).ok_or(Errno::EBADMSG)?;
                match (i32::from(u16::from_ne_bytes([k0, k1])), word_at(body, 0) as i32) {
                    (NLMSG_DONE | NLMSG_ERROR, 0) => return Ok(replies),
                    (NLMSG_DONE | NLMSG_ERROR, code) => return Err(Errno::from_raw(-code)),
                    _ => replies.push(body.to_vec()),
                }
                rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}
