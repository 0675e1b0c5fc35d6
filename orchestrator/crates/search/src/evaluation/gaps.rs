//! How far apart the same message from different correct nodes reaches one receiver.
//!
//! A protocol waits for such messages within windows, and its proof bounds each gap. No promise shows a
//! gap until it has outgrown its window, so the search widens gaps for their own sake.

use pulse_node::{NodeId, NodeSet, Ppm, RealTime, Span};
use pulse_scenario::Plan;

/// Gaps are told apart by how many senders came before, up to this many.
const MAX_SENDERS_BEFORE: usize = 3;
/// A message that comes later than a cycle divided by this begins a new burst.
const BURSTS_PER_CYCLE: i64 = 4;

/// The time between two arrivals, on the receiver's timer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Gap {
    pub length: Span,
    pub kind: usize,
    pub earlier: NodeId,
    pub later: NodeId,
    pub receiver: NodeId,
    /// Whether some correct node never sent the message, so that the nodes may be split over it.
    pub is_partial: bool,
}

/// The copies of one message that one receiver has had lately.
#[derive(Clone, Copy, Default)]
struct Burst {
    senders: NodeSet,
    last: NodeId,
    arrived: RealTime,
    is_about_faulty: bool,
    /// By how many senders came before.
    gaps: [Option<Gap>; MAX_SENDERS_BEFORE],
}

pub(crate) struct GapLog {
    correct: NodeSet,
    longest: Span,
    rates: Vec<Ppm>,
    /// By kind, the node that the message is about, and receiver.
    bursts: Vec<Burst>,
    widest: Vec<Option<Gap>>,
}

impl GapLog {
    pub(crate) fn new(plan: &Plan, kinds: usize) -> Self {
        Self {
            correct: plan.correct(),
            longest: plan.cycle / BURSTS_PER_CYCLE,
            rates: plan.nodes.iter().map(|node| node.clock.drift_ppm).collect(),
            bursts: vec![Burst::default(); kinds * plan.n * plan.n],
            widest: vec![None; kinds * 4 * MAX_SENDERS_BEFORE],
        }
    }

    /// Takes in a message between two correct nodes.
    pub(crate) fn delivered(
        &mut self,
        at: RealTime,
        (from, to): (NodeId, NodeId),
        kind: usize,
        about: Option<NodeId>,
    ) {
        let n = self.rates.len();
        let index = (kind * n + about.map_or(0, NodeId::index) % n) * n + to.index();
        let Some(burst) = self.bursts.get_mut(index) else { return };
        if at - burst.arrived > self.longest {
            std::mem::take(burst).add_to(&mut self.widest, self.correct);
        } else if burst.senders.contains(from) {
            return;
        }
        if let Some(before) = burst.senders.len().checked_sub(1) {
            let length = (at - burst.arrived).stretched(self.rates[to.index()]);
            let gap = Gap {
                length,
                kind,
                earlier: burst.last,
                later: from,
                receiver: to,
                is_partial: false,
            };
            keep_wider(&mut burst.gaps[before.min(MAX_SENDERS_BEFORE - 1)], gap);
        }
        burst.senders.insert(from);
        burst.last = from;
        burst.arrived = at;
        burst.is_about_faulty = about.is_some_and(|node| !self.correct.contains(node));
    }

    /// The widest gap of each sort, in a run that ended at the time `end`. Gaps are sorted by their
    /// kind, by whether they are partial or about a faulty node, and by the senders before them.
    pub(crate) fn finish(mut self, end: RealTime) -> Vec<Option<Gap>> {
        // A burst that the end has cut off would pass for a partial one.
        let is_over =
            |burst: &&Burst| burst.senders == self.correct || end - burst.arrived > self.longest;
        self.bursts
            .iter()
            .filter(is_over)
            .for_each(|burst| burst.add_to(&mut self.widest, self.correct));
        self.widest
    }
}

fn keep_wider(widest: &mut Option<Gap>, gap: Gap) {
    if widest.is_none_or(|widest| gap.length > widest.length) {
        *widest = Some(gap);
    }
}

impl Burst {
    fn add_to(&self, widest: &mut [Option<Gap>], correct: NodeSet) {
        let is_partial = self.senders != correct;
        for (before, gap) in
            self.gaps.iter().enumerate().filter_map(|(before, gap)| Some((before, (*gap)?)))
        {
            let sort =
                (gap.kind * 2 + usize::from(is_partial)) * 2 + usize::from(self.is_about_faulty);
            keep_wider(&mut widest[sort * MAX_SENDERS_BEFORE + before], Gap { is_partial, ..gap });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_lies_between_different_senders_in_one_burst_on_the_receivers_timer() {
        let yaml = "{nodes: 4, d: 20ms, drift: 1000ppm, clocks: {0: 1000ppm}}";
        let mut log =
            GapLog::new(&pulse_scenario::Scenario::parse(yaml).unwrap().plan(1).unwrap(), 1);
        for (ms, from) in [(1000, 1), (1010, 1), (1040, 2), (2000, 3), (2005, 1)] {
            log.delivered(RealTime(0) + Span::from_millis(ms), (NodeId(from), NodeId(0)), 0, None);
        }
        let [earlier, later, receiver] = [1, 2, 0].map(NodeId);
        let widest: Vec<Gap> =
            log.finish(RealTime(0) + Span::from_millis(2010)).into_iter().flatten().collect();
        assert_eq!(
            widest,
            [Gap { length: Span(40_040_000), kind: 0, earlier, later, receiver, is_partial: true }]
        );
    }
}
