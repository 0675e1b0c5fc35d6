//! The authenticated datagram format. docs/node-contract.md gives it byte by byte.

use std::fmt;

use blake2::Blake2sMac;
use blake2::digest::consts::U16;
use blake2::digest::{KeyInit, Mac};
use serde::{Deserialize, Serialize};

use crate::codec::Codec;
pub use crate::model::machine::Forgery;
use crate::{Dice, NodeId, NodeSet, RealTime};

/// The longest datagram: it fits the MTU of an overlay network.
pub(crate) const MAX_DATAGRAM: usize = 1200;
const VERSION: u8 = 1;
const HEADER_LEN: usize = 15;
const TAG_LEN: usize = 16;
/// The room for messages in one datagram. Only the UDP runtime fills one.
#[cfg(all(target_os = "linux", not(portable)))]
pub(crate) const MAX_BODY_LEN: usize = MAX_DATAGRAM - HEADER_LEN - TAG_LEN;

/// The secret that two nodes share.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Key(#[serde(with = "hex")] pub [u8; 32]);

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

impl Key {
    fn mac(&self, signed: &[u8]) -> Blake2sMac<U16> {
        Blake2sMac::<U16>::new(&self.0.into()).chain_update(signed)
    }
}

/// What precedes the messages. `seq` and `sent` measure loss and delay; no protocol reads them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The sender.
    pub from: NodeId,
    /// The receiver. Signing it stops a datagram from being reflected.
    pub to: NodeId,
    /// Counts the datagrams on this link, from 0.
    pub seq: u32,
    /// When the sender decided to send.
    pub sent: RealTime,
}

/// Why a datagram was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rejection {
    /// Shorter than a header and a tag.
    Truncated,
    /// Longer than [`MAX_DATAGRAM`].
    Oversized,
    /// Not signed by the node that it names, for this node.
    Forged,
    /// Well signed, but not a list of messages.
    Malformed,
}

/// The length of a datagram that holds only `message`.
pub fn lone_datagram_len<C: Codec>(codec: &C, message: &C::Message, n: usize) -> usize {
    let mut body = Vec::new();
    codec.encode(message, n, &mut body);
    HEADER_LEN + body.len() + TAG_LEN
}

/// Frames and signs a body.
pub fn seal(header: Header, body: &[u8], key: &Key) -> Vec<u8> {
    let mut datagram = Vec::with_capacity(HEADER_LEN + body.len() + TAG_LEN);
    datagram.extend([VERSION, header.from.0, header.to.0]);
    datagram.extend(header.seq.to_le_bytes());
    datagram.extend(header.sent.0.to_le_bytes());
    datagram.extend(body);
    datagram.extend(key.mac(&datagram).finalize().into_bytes());
    datagram
}

/// Verifies a datagram for node `me`, whose key with node i is `keys[i]`, and decodes it.
pub fn open<C: Codec>(
    codec: &C,
    datagram: &[u8],
    me: NodeId,
    keys: &[Key],
) -> Result<(Header, Vec<C::Message>), Rejection> {
    if datagram.len() > MAX_DATAGRAM {
        return Err(Rejection::Oversized);
    }
    let (signed, tag) = datagram.split_last_chunk::<TAG_LEN>().ok_or(Rejection::Truncated)?;
    let (head, mut body) = signed.split_first_chunk::<HEADER_LEN>().ok_or(Rejection::Truncated)?;
    let [version, from, to, s0, s1, s2, s3, sent @ ..] = *head;
    let header = Header {
        from: NodeId(from),
        to: NodeId(to),
        seq: u32::from_le_bytes([s0, s1, s2, s3]),
        sent: RealTime(i64::from_le_bytes(sent)),
    };
    let key = keys.get(header.from.index()).filter(|_| header.to == me).ok_or(Rejection::Forged)?;
    key.mac(signed).verify_slice(tag).map_err(|_| Rejection::Forged)?;
    if version != VERSION {
        return Err(Rejection::Malformed);
    }
    let mut messages = Vec::new();
    while !body.is_empty() {
        messages.push(codec.decode(&mut body, keys.len()).ok_or(Rejection::Malformed)?);
    }
    Ok((header, messages))
}

impl Forgery {
    /// The bytes, for a link whose genuine header and key are given.
    pub fn build<C: Codec>(self, codec: &C, header: Header, key: &Key, n: usize) -> Vec<u8> {
        let dice = &mut Dice::new(self.seed);
        let mut body = Vec::new();
        if let Some(message) = codec.random(dice, n) {
            codec.encode(&message, n, &mut body);
        }
        match dice.below(6) {
            0 => (0..dice.below(200)).map(|_| dice.bits() as u8).collect(),
            1 => {
                let mut datagram = seal(header, &body, key);
                datagram.truncate(dice.below(datagram.len()));
                datagram
            }
            2 => {
                body.resize(MAX_DATAGRAM, 0);
                seal(header, &body, key)
            }
            3 => {
                let mut datagram = seal(header, &body, key);
                let bit = dice.below(datagram.len() * 8);
                datagram[bit / 8] ^= 1 << (bit % 8);
                datagram
            }
            4 => {
                let victim = dice.member(NodeSet::all(n.max(2)) - NodeSet::only(header.from));
                seal(Header { from: victim, ..header }, &body, key)
            }
            _ => seal(header, &[body.as_slice(), &[u8::MAX]].concat(), key),
        }
    }
}
