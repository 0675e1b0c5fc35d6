//! What the correct nodes were made to do, apart from any bound.
//!
//! A flaw that needs a rare race moves no margin until the race is won, so margins alone leave
//! the search blind. How near each kind of message came to overtaking another gives it a slope
//! to follow, and so does the count of things done at unusual times.

use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime, Span, Vocabulary};

use crate::backend::sim::Witness;
use crate::plan::Plan;

/// One kind of message against a later one, on the links among correct nodes.
#[derive(Clone, Copy)]
pub struct Race {
    /// How often the later one arrived first.
    pub wins: u32,
    /// Otherwise, the least by which it lost.
    pub gap: Span,
}

#[derive(Clone, Copy)]
struct Delivery {
    sent: RealTime,
    arrived: RealTime,
}

pub struct Behaviour {
    n: usize,
    kinds: usize,
    correct: NodeSet,
    /// A corrupted start brings about anything at all, so only what follows this counts.
    settled: RealTime,
    phase_step: Span,
    last_pulse: Vec<RealTime>,
    /// By link and kind: of the messages that have arrived, the one that was sent last.
    newest: Vec<Option<Delivery>>,
    /// By kind: one bit for each time after its sender's pulse at which it was sent.
    phases: Vec<u64>,
    /// By the earlier kind, then the later.
    pub races: Vec<Race>,
}

impl Behaviour {
    /// Unless `is_wanted`, it counts nothing and costs next to nothing.
    pub fn new(plan: &Plan, kinds: usize, is_wanted: bool) -> Self {
        let kinds = if is_wanted { kinds } else { 0 };
        Self {
            n: plan.n,
            kinds,
            correct: plan.correct(),
            settled: if is_wanted {
                RealTime(0) + plan.spec.converge_within
            } else {
                RealTime::NEVER
            },
            phase_step: plan.cycle / 32,
            last_pulse: vec![RealTime(0); plan.n],
            newest: vec![None; plan.n * plan.n * kinds],
            phases: vec![0; kinds],
            races: vec![Race { wins: 0, gap: Span::FOREVER }; kinds * kinds],
        }
    }

    /// How many different things happened.
    pub fn variety(&self) -> u32 {
        self.phases.iter().map(|bits| bits.count_ones()).sum::<u32>()
            + self.races.iter().filter(|race| race.wins > 0).count() as u32
    }
}

impl<M: Vocabulary> Witness<M> for Behaviour {
    #[inline]
    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        if matches!(entry, Entry::Pulse) {
            self.last_pulse[node.index()] = at;
        }
    }

    #[inline]
    fn sent(&mut self, at: RealTime, from: NodeId, _: NodeSet, message: &M) {
        if at >= self.settled && self.correct.contains(from) {
            let phase = (at - self.last_pulse[from.index()]).0 / self.phase_step.0;
            self.phases[message.to_parts().kind] |= 1 << phase.min(63);
        }
    }

    #[inline]
    fn delivered(
        &mut self,
        sent: RealTime,
        arrived: RealTime,
        (from, to): (NodeId, NodeId),
        message: &M,
    ) {
        if sent < self.settled || !self.correct.contains(from) || !self.correct.contains(to) {
            return;
        }
        let kind = message.to_parts().kind;
        let newest =
            &mut self.newest[(from.index() * self.n + to.index()) * self.kinds..][..self.kinds];
        for (other, before) in
            newest.iter().enumerate().filter_map(|(other, before)| Some((other, (*before)?)))
        {
            if before.sent > sent {
                self.races[kind * self.kinds + other].wins += 1;
            } else if before.sent < sent {
                let gap = &mut self.races[other * self.kinds + kind].gap;
                *gap = (arrived - before.arrived).min(*gap);
            }
        }
        if newest[kind].is_none_or(|before| before.sent <= sent) {
            newest[kind] = Some(Delivery { sent, arrived });
        }
    }
}
