//! How close a run came to each bound.

use pulse_check::{Judgement, Ms};
use pulse_node::Span;
use pulse_protocols::checks::{Checks, Limit};
use pulse_scenario::Spec;
use serde::{Serialize, Serializer};

/// A bound that the search can press against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    Skew,
    LongestCycle,
    ShortestCycle,
    Stabilization,
    Rejoin,
    /// One of the protocol's own.
    #[serde(untagged, serialize_with = "by_name")]
    Own(&'static Limit),
}

fn by_name<S: Serializer>(limit: &&Limit, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(limit.name)
}

/// The bounds on pulses, and then those of `checks`.
pub fn bounds(checks: Option<&'static Checks>, has_transients: bool) -> Vec<Bound> {
    let on_pulses = [Bound::Skew, Bound::LongestCycle, Bound::ShortestCycle, Bound::Stabilization];
    let own = checks.iter().flat_map(|it| it.limits).map(Bound::Own);
    on_pulses.into_iter().chain(has_transients.then_some(Bound::Rejoin)).chain(own).collect()
}

/// One run's figure beside its bound.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Approach {
    pub bound: Bound,
    pub worst_ms: Ms,
    pub limit_ms: Ms,
}

impl Approach {
    /// What is left before the bound breaks.
    pub fn margin(&self) -> Span {
        let is_floor =
            matches!(self.bound, Bound::ShortestCycle | Bound::Own(Limit { is_floor: true, .. }));
        if is_floor { self.worst_ms.0 - self.limit_ms.0 } else { self.limit_ms.0 - self.worst_ms.0 }
    }
}

/// In the order of [`bounds`]; `None` where the run gave no figure.
pub type Approaches = Vec<Option<Approach>>;

pub fn approaches(bounds: &[Bound], limits: &Spec, judgement: &Judgement) -> Approaches {
    let figures = judgement.periods.last().map(|it| it.after_deadline).unwrap_or_default();
    let approach = |&bound: &Bound| {
        let (worst, limit) = match bound {
            Bound::Skew => (figures.max_skew_ms, limits.skew),
            Bound::LongestCycle => (figures.max_cycle_ms, limits.cycle_max),
            Bound::ShortestCycle => (figures.min_cycle_ms, limits.cycle_min),
            Bound::Stabilization => (judgement.figures.stabilized_after_ms, limits.converge_within),
            Bound::Rejoin => {
                let times = judgement.rejoins.iter().filter_map(|it| it.in_step_after_ms);
                (times.max(), limits.rejoin_within)
            }
            Bound::Own(limit) => {
                let mut measures = judgement.own.all().flat_map(|findings| findings.measures());
                let measure = measures.find(|it| std::ptr::eq(it.limit, limit))?;
                (measure.worst.map(Ms), measure.bound)
            }
        };
        Some(Approach { bound, worst_ms: worst?, limit_ms: Ms(limit) })
    };
    bounds.iter().map(approach).collect()
}

/// The time to stabilize, if it is among `approaches`.
pub fn stabilization(mut approaches: impl Iterator<Item = Approach>) -> Option<Span> {
    approaches.find(|it| it.bound == Bound::Stabilization).map(|it| it.worst_ms.0)
}

/// By how much the skew grew with each of the last waves, if it did so without slowing down.
pub fn creep(skews: &[(Ms, Ms)], cycle: Span) -> Option<Span> {
    let waves = skews.chunk_by(|(first, _), (next, _)| next.0 - first.0 < cycle / 3);
    let widths = waves.filter_map(|wave| wave.iter().map(|(_, skew)| skew.0).max());
    // The end of the run may have cut the last wave short.
    let [.., a, b, c, d, _] = widths.collect::<Vec<_>>()[..] else { return None };
    let keeps_up = |before: Span, after: Span| after * 10 >= before * 9 && after <= before * 3;
    let grows = b > a && keeps_up(b - a, c - b) && keeps_up(c - b, d - c);
    // An attack may begin with a leap. Two gains that are all but equal are no accident either.
    let is_steady = c > b && ((d - c) - (c - b)).0.abs() <= (c - b).0 / 100;
    (grows || is_steady).then_some(d - c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skew_creeps_only_if_it_does_not_settle() {
        let creep = |widths: [i64; 5]| {
            let pulse = |at, skew| (Ms(Span(at)), Ms(Span(skew)));
            let wave = |(index, width): (i64, i64)| {
                [pulse(index * 900, 1), pulse(index * 900 + width, width)]
            };
            creep(&(0..).zip(widths).flat_map(wave).collect::<Vec<_>>(), Span(900))
        };
        let creeping = [[10, 15, 22, 32, 1], [1, 90, 100, 110, 1]];
        assert_eq!(creeping.map(creep), [Some(Span(10)); 2]);
        assert_eq!([[10, 26, 34, 38, 40], [9; 5], [40, 30, 20, 10, 1]].map(creep), [None; 3]);
    }
}
