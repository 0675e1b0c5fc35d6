//! How close a run came to each bound.

use pulse_node::Span;
use pulse_protocols::checks::{Checks, Limit};
use serde::{Serialize, Serializer};

use crate::check::{Judgement, Ms};
use crate::plan::Spec;

/// A bound that the search can press against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    Skew,
    LongestCycle,
    ShortestCycle,
    Stabilization,
    /// One of the protocol's own.
    #[serde(untagged, serialize_with = "by_name")]
    Own(&'static Limit),
}

fn by_name<S: Serializer>(limit: &&Limit, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(limit.name)
}

/// The bounds on pulses, and then those of `checks`.
pub fn bounds(checks: Option<&'static Checks>) -> Vec<Bound> {
    let on_pulses = [Bound::Skew, Bound::LongestCycle, Bound::ShortestCycle, Bound::Stabilization];
    on_pulses.into_iter().chain(checks.iter().flat_map(|it| it.limits).map(Bound::Own)).collect()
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
