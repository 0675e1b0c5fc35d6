//! When the nodes of a run acted, so that a later candidate can aim a fault at such a moment.

use pulse_node::{NodeId, NodeSet, RealTime, Span};

use crate::candidate::Candidate;
use crate::timed_fault::{TimedEffect, TimedFault};

/// Later moments are not recorded.
const MAX_MOMENTS: usize = 50_000;

/// A node sent a message, or else it pulsed, committed or stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Moment {
    /// Counted from time zero.
    pub at: Span,
    pub node: NodeId,
    pub to: NodeSet,
    /// The kind of the message, if it is one.
    pub kind: Option<usize>,
}

/// A crash that keeps a broadcast from some receivers. A topology can only say that they miss all
/// that the node sends at that instant, so the run must show that this was one broadcast.
struct CutBroadcast {
    at: Span,
    node: NodeId,
    missed: NodeSet,
    progress: CutProgress,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum CutProgress {
    NotBegun,
    /// Messages of this kind are being cut.
    Begun(Option<usize>),
    /// The node has heard a message since, and so has outlived the broadcast.
    Over,
}

pub(crate) struct MomentLog {
    zero: RealTime,
    pub moments: Vec<Moment>,
    cuts: Vec<CutBroadcast>,
    /// Whether a node was heard after the broadcast in which it was to crash. That is an omission.
    pub has_outlived_a_crash: bool,
}

impl MomentLog {
    pub(crate) fn new(zero: RealTime, candidate: &Candidate) -> Self {
        let cut = |&TimedFault { at, effect }: &TimedFault| match effect {
            TimedEffect::Crash { node, missed } => {
                Some(CutBroadcast { at, node, missed, progress: CutProgress::NotBegun })
            }
            _ => None,
        };
        let cuts = candidate.timed_faults.iter().filter_map(cut).collect();
        Self { zero, moments: Vec::new(), cuts, has_outlived_a_crash: false }
    }

    pub(crate) fn acted(&mut self, at: RealTime, node: NodeId, to: NodeSet, kind: Option<usize>) {
        let at = at - self.zero;
        let is_alike = |last: &&mut Moment| (last.at, last.node, last.kind) == (at, node, kind);
        let has_room = self.moments.len() < MAX_MOMENTS;
        match self.moments.last_mut().filter(is_alike) {
            Some(last) => last.to = last.to | to,
            None if has_room && at >= Span::ZERO => {
                self.moments.push(Moment { at, node, to, kind })
            }
            None => {}
        }
    }

    pub(crate) fn sent(&mut self, at: RealTime, node: NodeId, to: NodeSet, kind: Option<usize>) {
        self.acted(at, node, to, kind);
        let at = at - self.zero;
        for cut in self.cuts.iter_mut().filter(|cut| cut.node == node && cut.at <= at) {
            let is_within = cut.at == at && cut.progress == CutProgress::Begun(kind);
            if cut.progress != CutProgress::NotBegun {
                let reached = to - cut.missed - NodeSet::only(node);
                self.has_outlived_a_crash |= !is_within && (cut.at < at || !reached.is_empty());
            } else if cut.at == at && !(to & cut.missed).is_empty() {
                cut.progress = CutProgress::Begun(kind);
            }
        }
    }

    pub(crate) fn delivered(&mut self, node: NodeId) {
        for cut in &mut self.cuts {
            if cut.node == node && cut.progress != CutProgress::NotBegun {
                cut.progress = CutProgress::Over;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::candidate::Tactic;

    const CRASHING: NodeId = NodeId(0);

    /// Node 0 crashes at time 5, and node 1 misses its last broadcast.
    fn outlives(run: impl FnOnce(&mut MomentLog)) -> bool {
        let mut candidate = Candidate::plain(Tactic::Faults, 3, NodeSet::only(CRASHING));
        let effect = TimedEffect::Crash { node: CRASHING, missed: NodeSet::only(NodeId(1)) };
        candidate.timed_faults.push(TimedFault { at: Span(5), effect });
        let mut log = MomentLog::new(RealTime(0), &candidate);
        log.sent(RealTime(4), CRASHING, NodeSet::all(3), Some(1));
        log.sent(RealTime(5), CRASHING, NodeSet::only(NodeId(1)), Some(0));
        run(&mut log);
        log.has_outlived_a_crash
    }

    #[test]
    fn a_crash_may_cut_one_broadcast_and_nothing_may_follow_it() {
        let send = |log: &mut MomentLog, at, kind| {
            log.sent(RealTime(at), CRASHING, NodeSet::only(NodeId(2)), Some(kind))
        };
        assert!(!outlives(|log| send(log, 5, 0)));
        assert!(outlives(|log| send(log, 5, 1)));
        assert!(outlives(|log| send(log, 6, 0)));
        assert!(outlives(|log| {
            log.delivered(CRASHING);
            send(log, 5, 0);
        }));
    }
}
