//! Datagrams: JSON, and then a keyed BLAKE2s tag that stands in for Byztime's NTS.

use blake2::Blake2sMac;
use blake2::digest::consts::U16;
use blake2::digest::{KeyInit, Mac};
use byztime::Era;
use byztimed::core::{Query, Response, UniqueId};
use serde::{Deserialize, Serialize};

use crate::clock::{HostTime, to_ns, to_stamp};
use crate::config::{Key, NodeId};

const TAG_BYTES: usize = 16;

/// Times are 64 bits of nanoseconds, too few to overflow Byztime's 64 bits of seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Message {
    Query { id: UniqueId },
    Response { id: UniqueId, era: [u8; 16], local_clock_ns: i64, global_offset_ns: i64 },
}

/// A message in Byztime's own types.
pub enum Incoming {
    Query(Query),
    Response(Response),
}

impl From<Query> for Message {
    fn from(query: Query) -> Self {
        Self::Query { id: query.unique_id }
    }
}

impl From<Response> for Message {
    fn from(response: Response) -> Self {
        Self::Response {
            id: response.unique_id,
            era: response.era.0,
            local_clock_ns: to_ns(response.local_clock),
            global_offset_ns: to_ns(response.global_offset),
        }
    }
}

impl From<Message> for Incoming {
    fn from(message: Message) -> Self {
        match message {
            Message::Query { id } => Self::Query(Query { unique_id: id }),
            Message::Response { id, era, local_clock_ns, global_offset_ns } => {
                Self::Response(Response {
                    unique_id: id,
                    era: Era(era),
                    local_clock: to_stamp(local_clock_ns),
                    global_offset: to_stamp(global_offset_ns),
                })
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Datagram {
    /// Both ends hold the key, so without this a node would accept its own datagrams back.
    pub from: NodeId,
    /// For the log of delays.
    pub sent: HostTime,
    pub message: Message,
}

impl Datagram {
    pub fn seal(&self, key: &Key) -> Vec<u8> {
        let mut bytes = serde_json::to_vec(self).expect("numbers always serialize");
        bytes.extend(mac(key, &bytes).finalize().into_bytes());
        bytes
    }

    /// `None` if it is truncated, forged or malformed.
    pub fn open(bytes: &[u8], key: &Key) -> Option<Self> {
        let (body, tag) = bytes.split_last_chunk::<TAG_BYTES>()?;
        mac(key, body).verify_slice(tag).ok()?;
        serde_json::from_slice(body).ok()
    }
}

fn mac(key: &Key, body: &[u8]) -> Blake2sMac<U16> {
    Blake2sMac::new(&key.0.into()).chain_update(body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_datagram_under_its_own_key_opens() {
        let message = Message::Query { id: [7; 16] };
        let (datagram, key) =
            (Datagram { from: NodeId(1), sent: HostTime(2), message }, Key([3; 32]));
        let bytes = datagram.seal(&key);
        assert_eq!(Datagram::open(&bytes, &key), Some(datagram));
        assert_eq!(Datagram::open(&bytes, &Key([4; 32])), None);
        for at in 0..bytes.len() {
            assert_eq!(Datagram::open(&bytes[..at], &key), None);
            let mut flipped = bytes.clone();
            flipped[at] ^= 1;
            assert_eq!(Datagram::open(&flipped, &key), None);
        }
    }
}
