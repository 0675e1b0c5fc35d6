//! Gives each datagram of a replay the luck that it had in the run.
//!
//! All links draw from one sequence. A replay with one draw fewer would give every later datagram
//! another delay, and whatever it left out would seem to matter.

use std::collections::HashMap;

use pulse_node::{NodeId, RealTime, Span};
use pulse_scenario::{Draw, Link};
use pulse_sim::Crossing;

/// A run with more draws is too long for any replay in the budget.
const MAX_DRAWS: usize = 8_000_000;

/// One decision about the datagrams of one kind on one link.
type Series = (Link, Option<(usize, Option<NodeId>)>, Draw);

/// The draws of a run, each series in order of time.
#[derive(Default)]
pub(crate) struct RecordedDraws {
    series: HashMap<Series, Vec<(RealTime, u64)>>,
    count: usize,
}

impl RecordedDraws {
    pub(crate) fn record(
        &mut self,
        Crossing { link, sent, kind }: Crossing,
        draw: Draw,
        bits: u64,
    ) {
        if self.count < MAX_DRAWS {
            self.count += 1;
            self.series.entry((link, kind, draw)).or_default().push((sent, bits));
        }
    }
}

/// Hands out recorded draws during one replay.
pub(crate) struct RepeatedDraws<'a> {
    recorded: &'a RecordedDraws,
    /// A datagram that is sent this much sooner or later than one in the run is still the same one.
    tolerance: Span,
    /// For each series, the time of its last datagram, and how many it has had at that time.
    latest: HashMap<Series, (RealTime, usize)>,
}

impl<'a> RepeatedDraws<'a> {
    pub(crate) fn new(recorded: &'a RecordedDraws, tolerance: Span) -> Self {
        Self { recorded, tolerance, latest: HashMap::new() }
    }

    /// What the nearest such datagram of the run drew. `None` if the run had none.
    pub(crate) fn of(
        &mut self,
        Crossing { link, sent, kind }: Crossing,
        draw: Draw,
    ) -> Option<u64> {
        let series = (link, kind, draw);
        let draws = self.recorded.series.get(&series)?;
        let latest = self.latest.entry(series).or_insert((sent, 0));
        let earlier_at_once = if latest.0 == sent { latest.1 } else { 0 };
        *latest = (sent, earlier_at_once + 1);

        let next = draws.partition_point(|&(at, _)| at < sent);
        let around = draws[next.saturating_sub(1)..].iter().take(2);
        let nearest = around.map(|&(at, _)| at).min_by_key(|&at| (at - sent).abs())?;
        let first = draws.partition_point(|&(at, _)| at < nearest);
        let &(at, bits) = draws.get(first + earlier_at_once)?;
        (at == nearest && (at - sent).abs() <= self.tolerance).then_some(bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_keeps_its_draw_when_others_come_or_go_and_when_it_is_a_little_late() {
        let at = |sent| Crossing { link: (NodeId(0), NodeId(1)), sent: RealTime(sent), kind: None };
        let mut recorded = RecordedDraws::default();
        for (sent, bits) in [(0, 1), (100, 2), (100, 3), (200, 4), (300, 5)] {
            recorded.record(at(sent), Draw::Loss, bits);
        }
        let mut repeated = RepeatedDraws::new(&recorded, Span(10));
        let drawn = [100, 100, 100, 150, 210, 300].map(|sent| repeated.of(at(sent), Draw::Loss));
        assert_eq!(drawn, [Some(2), Some(3), None, None, Some(4), Some(5)]);
        assert_eq!(repeated.of(at(300), Draw::Reordering), None);
    }
}
