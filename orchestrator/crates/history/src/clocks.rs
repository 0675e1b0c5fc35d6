//! How another host's clock relates to the orchestrator's.

use pulse_node::log::Entry;
use pulse_node::{NodeSet, Ppm, RealTime, Span};
use serde::{Deserialize, Serialize};

use super::Interval;

/// How far two hosts' clock rates are assumed to differ at most. Linux slews a clock by up to
/// 500 ppm, and two hosts may slew in opposite directions.
const MAX_RELATIVE_DRIFT: Ppm = Ppm(1000);

fn possible_drift(over: Span) -> Span {
    over.stretched(MAX_RELATIVE_DRIFT) - over
}

/// One reading of the other clock, taken between two of ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClockSample {
    /// The other host's reading.
    pub host_ns: RealTime,
    /// How far it was ahead of the middle of the round trip.
    pub ahead_ns: Span,
    /// Half of the round trip: `ahead_ns` is wrong by no more, however uneven the two ways were.
    pub error_ns: Span,
}

impl ClockSample {
    pub fn new(asked: RealTime, host_ns: RealTime, answered: RealTime) -> Self {
        let error_ns = (answered - asked + Span::TICK) / 2;
        Self { host_ns, ahead_ns: host_ns - (asked + error_ns), error_ns }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostClock {
    pub nodes: NodeSet,
    /// In order of time.
    pub samples: Vec<ClockSample>,
}

impl HostClock {
    /// How far the host is ahead when its clock reads `time`: a straight line between samples.
    pub fn ahead(&self, time: RealTime) -> Span {
        self.ahead_by(|sample| sample.host_ns, time)
    }

    /// What the host's clock read for a time that was moved to ours, to within a tick.
    pub fn own_reading(&self, ours: RealTime) -> RealTime {
        ours + self.ahead_by(|sample| sample.host_ns - sample.ahead_ns, ours)
    }

    fn ahead_by(&self, taken: fn(&ClockSample) -> RealTime, time: RealTime) -> Span {
        let next = self.samples.partition_point(|sample| taken(sample) <= time);
        match (
            next.checked_sub(1).map(|index| self.samples[index]),
            self.samples.get(next).copied(),
        ) {
            (Some(before), Some(after)) => {
                let share = (time - taken(&before)).in_units_of(taken(&after) - taken(&before));
                before.ahead_ns + Span(((after.ahead_ns - before.ahead_ns).0 as f64 * share) as i64)
            }
            (Some(only), None) | (None, Some(only)) => only.ahead_ns,
            (None, None) => Span::ZERO,
        }
    }

    /// The most by which [`Self::ahead`] can be wrong between the first sample and the last.
    pub fn error(&self) -> Span {
        let between = |pair: &[ClockSample]| {
            pair[0].error_ns.max(pair[1].error_ns)
                + possible_drift((pair[1].host_ns - pair[0].host_ns) / 2)
        };
        self.samples
            .windows(2)
            .map(between)
            .chain(self.samples.first().map(|sample| sample.error_ns))
            .max()
            .unwrap_or_default()
    }

    /// Whether a new sample says more than the last one still does, after the drift since.
    pub fn gains_from(&self, sample: &ClockSample) -> bool {
        self.samples.last().is_none_or(|last| {
            sample.error_ns <= last.error_ns + possible_drift(sample.host_ns - last.host_ns)
        })
    }

    /// The host's rate against ours, and the error of that, in ppm.
    pub fn drift_ppm(&self) -> Option<(f64, f64)> {
        let [first, .., last] = self.samples[..] else { return None };
        let per_million = |span: Span| span.in_units_of(last.host_ns - first.host_ns) * 1e6;
        Some((
            per_million(last.ahead_ns - first.ahead_ns),
            per_million(last.error_ns + first.error_ns),
        ))
    }

    /// Moves a stretch of the host's time to the orchestrator's clock.
    pub fn translate(&self, Interval { from, to }: Interval) -> Interval {
        Interval::new(from - self.ahead(from), to - self.ahead(to))
    }

    /// Moves every time of a line to the orchestrator's clock, and returns the line's own.
    pub(super) fn translate_line(&self, at: RealTime, entry: &mut Entry) -> RealTime {
        let translate = |time: &mut RealTime| *time = *time - self.ahead(*time);
        match entry {
            Entry::Own(event) => {
                *event = event.with_moments(|time| (RealTime(time) - self.ahead(RealTime(time))).0)
            }
            Entry::Lost { after_ns: first, before_ns: second, .. } => {
                [first, second].into_iter().for_each(translate)
            }
            Entry::Slow { sent_ns: time, .. } | Entry::Stall { due_ns: time } => translate(time),
            _ => {}
        }
        at - self.ahead(at)
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::Dice;

    use super::*;

    #[test]
    fn the_estimate_of_a_drifting_clock_stays_within_its_stated_error() {
        let dice = &mut Dice::new(1);
        let host = |ours: RealTime| RealTime(7_000_000_000) + Span(ours.0).stretched(Ppm(400));
        let sample = |index: i64| {
            let asked = RealTime(0) + Span::from_millis(200) * index;
            // The way there is far slower than the way back.
            let read = asked + dice.span(Span::ZERO, Span::from_millis(2));
            ClockSample::new(asked, host(read), read + Span(10_000))
        };
        let clock = HostClock { nodes: NodeSet::EMPTY, samples: (0..100).map(sample).collect() };
        let miss = |millis| {
            let ours = RealTime(0) + Span::from_millis(millis);
            Span((host(ours) - clock.ahead(host(ours)) - ours).0.abs())
        };
        let worst = (10..19_000).map(miss).max().unwrap();
        assert!(
            clock.error() / 2 < worst && worst <= clock.error(),
            "{worst} against {}",
            clock.error()
        );
        for read in (0..20_000).map(|millis| host(RealTime(0) + Span::from_millis(millis))) {
            assert!((clock.own_reading(read - clock.ahead(read)) - read).0.abs() <= 1);
        }
        let (drift, error) = clock.drift_ppm().unwrap();
        assert!((drift - 400.0).abs() <= error && error < 110.0, "{drift} ± {error}");
    }
}
