//! The lines that a node prints. docs/node-contract.md explains each.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use crate::claim::Claim;
use crate::corruption::{Corruption, CorruptionFailure};
use crate::node::Snapshot;
use crate::timer::Timer;
use crate::wire::Rejection;
use crate::{Event, Failure, Fields, NodeId, NodeSet, OwnEvent, Ppm, RealTime, Span, long_numbers};

/// One line of a log.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Line {
    /// What happened.
    #[serde(flatten)]
    pub entry: Entry,
    /// When.
    pub t_ns: RealTime,
    /// Counts the lines of one process, so that a reader can tell a gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
}

impl Line {
    /// Writes the line, with its end.
    pub fn write_to(&self, output: &mut impl Write) -> io::Result<()> {
        match &self.entry {
            // Only these hold a user's own JSON.
            Entry::Pulse(_)
            | Entry::State { .. }
            | Entry::Snapshot(_)
            | Entry::Log { .. }
            | Entry::Claim(_) => output.write_all(long_numbers::to_json(self).as_bytes())?,
            _ => serde_json::to_writer(&mut *output, self)?,
        }
        output.write_all(b"\n")
    }
}

/// What a line says. Only `start`, `pulse` and `stop` are obligatory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub enum Entry {
    /// A held node is listening, and waits for its release.
    Ready,
    /// A held node has had a probe from these peers.
    Probed {
        heard: NodeSet,
    },
    Start,
    /// With its values, under their [`logged_name`]s.
    Pulse(Fields),
    Stop,
    /// The memory, at the start and after each corruption.
    State {
        corrupt: Option<Corruption>,
        state: serde_json::Value,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        missed: Option<CorruptionFailure>,
    },
    /// The memory, for a trace.
    Snapshot(Box<Snapshot>),
    /// The timer jumped or changed its rate.
    Clock {
        jump_ns: Span,
        drift_ppm: Ppm,
    },
    /// A datagram took longer than `d` from send to processed.
    Slow {
        from: NodeId,
        sent_ns: RealTime,
    },
    /// Datagrams sent between the two times never came.
    Lost {
        from: NodeId,
        count: u32,
        after_ns: RealTime,
        before_ns: RealTime,
    },
    /// A wake-up came well after it was due.
    Stall {
        due_ns: RealTime,
    },
    Traffic(Box<Traffic>),
    /// What a core answered under `log`.
    Log {
        log: serde_json::Value,
    },
    /// The node's core cannot go on.
    Failed(Box<Failure>),
    /// This adversary runs the user's own program, and works on its datagrams.
    Wrapping,
    /// This adversary has done what no correct node would.
    Deviated,
    Unknown,
    #[serde(untagged, skip_deserializing)]
    Own(OwnEvent),
    #[serde(untagged, skip_deserializing)]
    Claim(Box<Claim>),
}

/// The keys that a line has for itself.
pub const LINE_KEYS: [&str; 3] = ["event", "t_ns", "seq"];

/// The key under which a line shows a value of a pulse.
pub fn logged_name(name: &str) -> String {
    if LINE_KEYS.contains(&name) { format!("pulse_{name}") } else { name.to_owned() }
}

impl Entry {
    /// The line for an event, if it has one, with its ages turned into real times.
    #[inline]
    pub fn of(event: Event, now: RealTime, timer: &Timer) -> Option<Self> {
        Some(match event {
            Event::Pulse(values) if values.is_empty() => Self::Pulse(values),
            Event::Pulse(values) => Self::Pulse(
                values.into_iter().map(|(name, value)| (logged_name(&name), value)).collect(),
            ),
            Event::Own(own) => Self::Own(in_real_time(own, now, timer)),
            Event::Log(log) => Self::Log { log },
            Event::Claim(claim) => Self::Claim(claim),
            Event::Deviated => Self::Deviated,
            Event::Failed(failure) => Self::Failed(failure),
            Event::Stderr(_) => return None,
        })
    }
}

/// Turns the ages of an event into real times.
#[inline(always)]
pub fn in_real_time(event: OwnEvent, now: RealTime, timer: &Timer) -> OwnEvent {
    event.with_moments(|age| timer.before(now, Span(age)).0)
}

/// The datagrams since the last such line. Each list has one entry per peer, or is left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Traffic {
    /// Datagrams sent.
    pub sent: Vec<u64>,
    /// Datagrams accepted.
    pub received: Vec<u64>,
    /// The shortest delay from send to processed, or 0 with no datagram.
    pub min_delay_ns: Vec<Span>,
    /// The longest.
    pub max_delay_ns: Vec<Span>,
    /// The sum of the delays.
    pub total_delay_ns: Vec<Span>,
    /// The payload of the datagrams sent.
    pub sent_bytes: u64,
    /// Datagrams dropped, by cause.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rejected: BTreeMap<Rejection, u64>,
}

#[derive(Clone, Copy, Debug)]
struct PeerCounts {
    sent: u64,
    received: u64,
    shortest: Span,
    longest: Span,
    total: Span,
}

/// Counts datagrams for the next [`Traffic`] line.
#[derive(Clone, Debug)]
pub struct TrafficMeter {
    all: NodeSet,
    peers: Vec<PeerCounts>,
    /// Datagrams sent to each peer alike.
    broadcasts: u64,
    /// The payload of the datagrams sent.
    pub sent_bytes: u64,
    rejected: BTreeMap<Rejection, u64>,
}

impl TrafficMeter {
    /// Zero counters for `n` peers.
    pub fn new(n: usize) -> Self {
        let zero = PeerCounts {
            sent: 0,
            received: 0,
            shortest: Span::FOREVER,
            longest: Span::ZERO,
            total: Span::ZERO,
        };
        Self {
            all: NodeSet::all(n),
            peers: vec![zero; n],
            broadcasts: 0,
            sent_bytes: 0,
            rejected: BTreeMap::new(),
        }
    }

    /// Counts one datagram to each of `to`.
    #[inline]
    pub fn count_sent(&mut self, to: NodeSet) {
        if to == self.all {
            self.broadcasts += 1;
        } else {
            to.iter().for_each(|peer| self.peers[peer.index()].sent += 1);
        }
    }

    /// Counts an accepted datagram.
    #[inline(always)]
    pub fn count_received(&mut self, from: NodeId, delay: Span) {
        let peer = &mut self.peers[from.index()];
        peer.received += 1;
        peer.shortest = peer.shortest.min(delay);
        peer.longest = peer.longest.max(delay);
        peer.total = peer.total + delay;
    }

    /// Counts a dropped datagram.
    pub fn count_rejected(&mut self, why: Rejection) {
        *self.rejected.entry(why).or_default() += 1;
    }

    /// The line for these counters, which start again from zero.
    pub fn take_entry(&mut self) -> Entry {
        let Self { peers, broadcasts, sent_bytes, rejected, .. } =
            std::mem::replace(self, Self::new(self.peers.len()));
        Entry::Traffic(Box::new(Traffic {
            sent: peers.iter().map(|peer| peer.sent + broadcasts).collect(),
            received: peers.iter().map(|peer| peer.received).collect(),
            min_delay_ns: peers.iter().map(|peer| peer.shortest.min(peer.longest)).collect(),
            max_delay_ns: peers.iter().map(|peer| peer.longest).collect(),
            total_delay_ns: peers.iter().map(|peer| peer.total).collect(),
            sent_bytes,
            rejected,
        }))
    }
}
