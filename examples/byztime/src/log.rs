//! The lines on stdout, as docs/node-contract.md defines them.

use std::io::{self, Write};

use serde::Serialize;

use crate::clock::HostTime;
use crate::config::{Clock, NodeId};
use crate::pulser::Round;

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum Event {
    Start {
        timer: Clock,
        global_ns: i64,
    },
    Pulse {
        round: Round,
    },
    /// A response that Byztime took. The checker ignores it; `measure.py` reads it.
    Sample {
        peer: NodeId,
        /// The peer's global time as it answered, less ours as the answer came.
        ahead_ns: i64,
        /// Our global time afterwards, and Byztime's bound on its error.
        global_ns: i64,
        error_ns: Option<i64>,
    },
    Traffic(Traffic),
    Stop,
}

#[derive(Default)]
pub struct Log {
    seq: u64,
}

impl Log {
    pub fn print(&mut self, event: Event) -> io::Result<()> {
        #[derive(Serialize)]
        struct Line {
            #[serde(flatten)]
            event: Event,
            t_ns: HostTime,
            seq: u64,
        }
        let line = serde_json::to_string(&Line { event, t_ns: HostTime::now(), seq: self.seq })?;
        self.seq += 1;
        writeln!(io::stdout(), "{line}")
    }
}

/// Datagrams by peer, since the last such line.
#[derive(Serialize)]
pub struct Traffic {
    sent: Vec<u64>,
    received: Vec<u64>,
    min_delay_ns: Vec<i64>,
    max_delay_ns: Vec<i64>,
    total_delay_ns: Vec<i64>,
}

impl Traffic {
    pub fn new(n: usize) -> Self {
        Self {
            sent: vec![0; n],
            received: vec![0; n],
            min_delay_ns: vec![0; n],
            max_delay_ns: vec![0; n],
            total_delay_ns: vec![0; n],
        }
    }

    pub fn count_sent(&mut self, to: NodeId) {
        self.sent[to.index()] += 1;
    }

    pub fn count_received(&mut self, from: NodeId, sent: HostTime) {
        let (at, delay) = (from.index(), HostTime::now().0.saturating_sub(sent.0));
        self.received[at] += 1;
        let is_first = self.received[at] == 1;
        self.min_delay_ns[at] = if is_first { delay } else { self.min_delay_ns[at].min(delay) };
        self.max_delay_ns[at] = self.max_delay_ns[at].max(delay);
        self.total_delay_ns[at] = self.total_delay_ns[at].saturating_add(delay);
    }
}
