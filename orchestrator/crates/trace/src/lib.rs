//! The messages of a run, whichever backend carried them. docs/explain.md gives the formats.
//!
//! Start reading at [`TracedMessage`], which is one line of `trace.jsonl`. [`TraceWriter`] and [`read`]
//! write and read such files, and [`PcapWriter`] writes the same datagrams for Wireshark.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod datagram;
mod file;
mod pcap;
mod roles;

use std::sync::Arc;

pub use datagram::Datagram;
pub use file::{TraceWriter, read, room_in};
pub use pcap::PcapWriter;
use pulse_node::wire::Rejection;
use pulse_node::{NodeId, RealTime};
pub use roles::Roles;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// Which messages a run keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tracing {
    Off,
    /// Those around the first violation, if there is one.
    #[default]
    OnViolation,
    All,
}

/// One copy of a message, on one link: a line of `trace.jsonl`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TracedMessage {
    pub from: NodeId,
    pub to: NodeId,
    pub sent_ns: RealTime,
    /// `None` if a link dropped it, or the run ended first.
    pub arrived_ns: Option<RealTime>,
    /// The size of its datagram.
    pub bytes: u32,
    /// Its content, as it was written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<Arc<RawValue>>,
    /// Content that is text, but no JSON object.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<Arc<str>>,
    /// Whether it is known never to have reached the protocol.
    pub dropped: bool,
    /// Whether no correct node sent it: an adversary did, or corruption planted it.
    pub forged: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub why: Option<Loss>,
    /// The number of its datagram in `trace.pcap`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frame: Option<u64>,
}

/// Why a message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Loss {
    Link,
    /// No process ran at the receiver.
    Down,
    /// The socket of a frozen receiver was full, or that of the relay.
    Overflow,
    Truncated,
    Oversized,
    Unsigned,
    Malformed,
}

impl From<Rejection> for Loss {
    fn from(why: Rejection) -> Self {
        match why {
            Rejection::Truncated => Self::Truncated,
            Rejection::Oversized => Self::Oversized,
            Rejection::Forged => Self::Unsigned,
            Rejection::Malformed => Self::Malformed,
        }
    }
}

/// All that is known of a message but its content.
#[derive(Clone, Copy, Debug)]
pub struct Passage {
    pub from: NodeId,
    pub to: NodeId,
    pub sent: RealTime,
    pub arrived: Option<RealTime>,
    pub loss: Option<Loss>,
}

impl Passage {
    /// When its fate was settled, which is the time that places it in a trace.
    pub fn at(&self) -> RealTime {
        self.arrived.unwrap_or(self.sent)
    }
}

impl TracedMessage {
    /// With no content yet.
    pub fn new(passage: Passage, bytes: usize, forged: bool) -> Self {
        Self {
            from: passage.from,
            to: passage.to,
            sent_ns: passage.sent,
            arrived_ns: passage.arrived,
            bytes: bytes.try_into().unwrap_or(u32::MAX),
            message: None,
            text: None,
            dropped: passage.loss.is_some(),
            forged,
            why: passage.loss,
            frame: None,
        }
    }

    pub fn with_json(self, json: String) -> Self {
        Self { message: RawValue::from_string(json).ok().map(Arc::from), ..self }
    }

    /// As [`Passage::at`].
    pub fn at(&self) -> RealTime {
        self.arrived_ns.unwrap_or(self.sent_ns)
    }
}
