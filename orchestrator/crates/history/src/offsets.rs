//! How far each pulse lies from its wave.

use pulse_node::{NodeId, RealTime, Span};
use pulse_scenario::Plan;

use super::History;

/// The time in `sorted` that is nearest to `at`.
pub fn nearest(sorted: &[RealTime], at: RealTime) -> Option<RealTime> {
    let next = sorted.partition_point(|&time| time < at);
    let around = &sorted[next.saturating_sub(1)..sorted.len().min(next + 1)];
    around.iter().copied().min_by_key(|&time| (time - at).abs())
}

impl History {
    /// Each pulse of `node`, with how much later it is than the median of the correct nodes'
    /// nearest pulses. A pulse with no other within half a cycle has no wave, and is left out.
    pub fn offsets(&self, plan: &Plan, node: NodeId) -> Vec<(RealTime, Span)> {
        let reach = plan.bounds().cycle_max / 2 + plan.bounds().skew;
        let mut wave = Vec::new();
        let offset = |&at: &RealTime| {
            let others = plan.correct().iter().filter_map(|other| nearest(self.pulses(other), at));
            wave.clear();
            wave.extend(others.filter(|&time| (time - at).abs() <= reach));
            let middle = wave.len().checked_sub(2)?.div_ceil(2);
            Some((at, at - *wave.select_nth_unstable(middle).1))
        };
        self.pulses(node).iter().filter_map(offset).collect()
    }
}
