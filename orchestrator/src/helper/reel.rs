//! Holds the datagrams that a shaper has seen, until the orchestrator fetches them.

use std::collections::VecDeque;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use pulse_node::{Interval, Span};
use serde::{Deserialize, Serialize};

use crate::trace::{Datagram, Passage};

const CHUNK_BYTES: usize = 256 << 10;
const MAX_CHUNKS: usize = 64;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CaptureOptions {
    /// How many bytes of each datagram are kept.
    pub snap_length: usize,
    /// No link holds a datagram longer.
    pub longest_delay: Span,
}

pub struct Reel {
    snap_length: usize,
    chunks: VecDeque<Vec<u8>>,
    missed: Option<Interval>,
}

/// What one request fetches.
#[derive(Default, Serialize, Deserialize)]
pub struct Footage {
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    pub packed: Vec<u8>,
    /// When some datagrams were not kept.
    pub missed: Option<Interval>,
    pub has_more: bool,
}

fn to_base64<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
}

fn from_base64<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

impl Reel {
    pub fn new(options: CaptureOptions) -> Self {
        Self { snap_length: options.snap_length, chunks: VecDeque::new(), missed: None }
    }

    /// `bytes` are the start of a datagram of that `length`.
    pub fn note(&mut self, passage: Passage, length: usize, bytes: &[u8]) {
        if self.chunks.back().is_none_or(|chunk| chunk.len() >= CHUNK_BYTES) {
            if self.chunks.len() == MAX_CHUNKS {
                return self.miss(Interval::new(passage.at(), passage.at()));
            }
            self.chunks.push_back(Vec::new());
        }
        let datagram =
            Datagram { passage, length, bytes: &bytes[..bytes.len().min(self.snap_length)] };
        self.chunks.back_mut().into_iter().for_each(|chunk| datagram.pack(chunk));
    }

    pub fn miss(&mut self, during: Interval) {
        let missed = self.missed.get_or_insert(during);
        *missed = Interval::new(missed.from.min(during.from), missed.to.max(during.to));
    }

    pub fn take(&mut self) -> Footage {
        let packed = self.chunks.pop_front().unwrap_or_default();
        Footage { packed, missed: self.missed.take(), has_more: !self.chunks.is_empty() }
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::{NodeId, RealTime};

    use super::*;

    #[test]
    fn a_reel_that_nobody_fetches_stays_bounded_and_says_what_it_missed() {
        let mut reel = Reel::new(CaptureOptions { snap_length: 2000, longest_delay: Span::ZERO });
        for time in (0..20_000).map(RealTime) {
            let passage = Passage {
                from: NodeId(1),
                to: NodeId(2),
                sent: time,
                arrived: Some(time),
                loss: None,
            };
            reel.note(passage, 3000, &[7; 3000]);
        }
        let all: Vec<Footage> = (0..MAX_CHUNKS).map(|_| reel.take()).collect();
        let kept: Vec<_> = all.iter().flat_map(|it| Datagram::unpack_all(&it.packed)).collect();
        assert!(!all[MAX_CHUNKS - 1].has_more && kept.len() < 9000);
        assert!(kept.iter().all(|it| (it.length, it.bytes) == (3000, &[7; 2000])));
        assert_eq!(
            all[0].missed,
            Some(Interval::new(RealTime(kept.len() as i64), RealTime(19_999)))
        );
    }
}
