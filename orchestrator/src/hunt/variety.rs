//! How many different things the correct nodes were made to do.
//!
//! A flaw that needs a rare race moves no margin until the race is won, so margins alone leave
//! the search blind. Counting races, and messages at unusual times, gives it a slope to follow.

use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime, Span, Vocabulary};

use crate::backend::sim::Witness;
use crate::plan::Plan;

const WORDS: usize = 256;

pub struct Variety {
    n: usize,
    kinds: usize,
    correct: NodeSet,
    /// A corrupted start brings about anything at all, so that time does not count.
    from: RealTime,
    phase_step: Span,
    last_pulse: Vec<RealTime>,
    /// By link and kind: when the newest message that has arrived was sent.
    newest: Vec<RealTime>,
    /// A set of hashes.
    seen: [u64; WORDS],
}

impl Variety {
    /// Unless `is_wanted`, it counts nothing and costs next to nothing.
    pub fn new(plan: &Plan, kinds: usize, is_wanted: bool) -> Self {
        Self {
            n: plan.n,
            kinds,
            correct: plan.correct(),
            from: if is_wanted {
                RealTime(0) + plan.spec.converge_within / 2
            } else {
                RealTime::NEVER
            },
            phase_step: plan.d * 2,
            last_pulse: vec![RealTime(0); plan.n],
            newest: vec![RealTime(0); if is_wanted { plan.n * plan.n * kinds } else { 0 }],
            seen: [0; WORDS],
        }
    }

    pub fn count(&self) -> u32 {
        self.seen.iter().map(|word| word.count_ones()).sum()
    }

    fn mark(&mut self, feature: [usize; 4]) {
        let hash = feature.iter().fold(0u64, |hash, &part| {
            (hash ^ part as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23)
        });
        self.seen[(hash >> 6) as usize % WORDS] |= 1 << (hash % 64);
    }
}

impl<M: Vocabulary> Witness<M> for Variety {
    #[inline]
    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        if matches!(entry, Entry::Pulse) {
            self.last_pulse[node.index()] = at;
        }
    }

    #[inline]
    fn sent(&mut self, at: RealTime, from: NodeId, _: NodeSet, message: &M) {
        if at >= self.from && self.correct.contains(from) {
            let phase = (at - self.last_pulse[from.index()]).0 / self.phase_step.0;
            self.mark([1, message.to_parts().kind, phase as usize, 0]);
        }
    }

    #[inline]
    fn delivered(&mut self, sent: RealTime, from: NodeId, to: NodeId, message: &M) {
        if sent < self.from || !self.correct.contains(from) || !self.correct.contains(to) {
            return;
        }
        let (link, kind) =
            ((from.index() * self.n + to.index()) * self.kinds, message.to_parts().kind);
        for other in 0..self.kinds {
            if self.newest[link + other] > sent {
                self.mark([2, kind, other, to.index()]);
            }
        }
        self.newest[link + kind] = self.newest[link + kind].max(sent);
    }
}
