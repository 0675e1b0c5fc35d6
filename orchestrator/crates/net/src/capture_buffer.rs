//! Holds the datagrams that a shaper has seen, until the orchestrator fetches them.

use std::collections::VecDeque;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use pulse_node::{Interval, RealTime, Span};
use pulse_trace::{Datagram, Passage};
use serde::{Deserialize, Serialize};

const CHUNK_BYTES: usize = 256 << 10;
const MAX_CHUNKS: usize = 64;
/// Handing over takes CPU time, which within a wave would show in the delays. So it waits for such
/// a quiet time, but not for ever.
const QUIET_TIME: Span = Span::from_millis(30);
const LONGEST_WAIT: Span = Span::from_millis(5000);

pub(crate) struct CaptureBuffer {
    snap_length: usize,
    chunks: VecDeque<Vec<u8>>,
    missed: Option<Interval>,
    last_datagram: RealTime,
    /// When the oldest datagram came that it holds.
    filled_since: RealTime,
}

/// What one request fetches.
#[derive(Default, Serialize, Deserialize)]
pub struct CaptureBatch {
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    pub packed: Vec<u8>,
    /// When some datagrams were not kept.
    pub missed: Option<Interval>,
    pub has_more: bool,
}

impl CaptureBatch {
    /// The datagrams of several helpers' batches, in order of time.
    pub fn datagrams(all: &[Self]) -> Vec<Datagram<'_>> {
        let mut datagrams: Vec<_> =
            all.iter().flat_map(|batch| Datagram::unpack_all(&batch.packed)).collect();
        datagrams.sort_by_key(|datagram| datagram.passage.at());
        datagrams
    }
}

fn to_base64<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
}

fn from_base64<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

impl CaptureBuffer {
    pub(crate) fn new(snap_length: usize) -> Self {
        Self {
            snap_length,
            chunks: VecDeque::new(),
            missed: None,
            last_datagram: RealTime(0),
            filled_since: RealTime(0),
        }
    }

    /// `bytes` are the start of a datagram of that `length`.
    pub(crate) fn note(&mut self, passage: Passage, length: usize, bytes: &[u8]) {
        self.last_datagram = self.last_datagram.max(passage.at());
        if self.chunks.is_empty() {
            self.filled_since = passage.at();
        }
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

    pub(crate) fn miss(&mut self, during: Interval) {
        self.missed = Some(during.spanning(self.missed));
    }

    pub(crate) fn take(&mut self, now: RealTime, is_end: bool) -> CaptureBatch {
        let is_pressing =
            now - self.filled_since > LONGEST_WAIT || self.chunks.len() > MAX_CHUNKS / 2;
        if !is_end && !is_pressing && now - self.last_datagram < QUIET_TIME {
            return CaptureBatch::default();
        }
        let packed = self.chunks.pop_front().unwrap_or_default();
        CaptureBatch { packed, missed: self.missed.take(), has_more: !self.chunks.is_empty() }
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::NodeId;

    use super::*;

    #[test]
    fn it_hands_over_in_a_lull_or_after_a_long_wait() {
        let at = |millis| RealTime(0) + Span::from_millis(millis);
        let is_handed_over = |last: i64, now: i64| {
            let mut captured = CaptureBuffer::new(0);
            for sent in [0, last].map(at) {
                captured.note(
                    Passage { from: NodeId(1), to: NodeId(2), sent, arrived: None, loss: None },
                    0,
                    &[],
                );
            }
            !captured.take(at(now), false).packed.is_empty()
        };
        assert_eq!(
            [(100, 101), (100, 200), (6000, 6001)].map(|(last, now)| is_handed_over(last, now)),
            [false, true, true]
        );
    }

    #[test]
    fn a_buffer_that_nobody_fetches_stays_bounded_and_says_what_it_missed() {
        let mut captured = CaptureBuffer::new(2000);
        for time in (0..20_000).map(RealTime) {
            let passage = Passage {
                from: NodeId(1),
                to: NodeId(2),
                sent: time,
                arrived: Some(time),
                loss: None,
            };
            captured.note(passage, 3000, &[7; 3000]);
        }
        let all: Vec<CaptureBatch> =
            (0..MAX_CHUNKS).map(|_| captured.take(RealTime(20_000), true)).collect();
        let kept: Vec<_> =
            all.iter().flat_map(|batch| Datagram::unpack_all(&batch.packed)).collect();
        assert!(!all[MAX_CHUNKS - 1].has_more && kept.len() < 9000);
        assert!(
            kept.iter().all(|datagram| (datagram.length, datagram.bytes) == (3000, &[7; 2000]))
        );
        assert_eq!(
            all[0].missed,
            Some(Interval::new(RealTime(kept.len() as i64), RealTime(19_999)))
        );
    }
}
