//! How close a run came to each bound.

use pulse_node::Span;
use serde::Serialize;

use crate::check::{Judgement, Kind, Ms};
use crate::plan::Spec;

/// A bound that the search can press against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    Skew,
    LongestCycle,
    ShortestCycle,
    Stabilization,
    #[serde(untagged)]
    Agreement(Kind),
}

pub const BOUNDS: [Bound; 11] = [
    Bound::Skew,
    Bound::LongestCycle,
    Bound::ShortestCycle,
    Bound::Stabilization,
    Bound::Agreement(Kind::DecisionSkew),
    Bound::Agreement(Kind::RecordingSkew),
    Bound::Agreement(Kind::RecordingEarly),
    Bound::Agreement(Kind::RecordingLate),
    Bound::Agreement(Kind::DecisionAge),
    Bound::Agreement(Kind::Validity),
    Bound::Agreement(Kind::Separation),
];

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
            matches!(self.bound, Bound::ShortestCycle | Bound::Agreement(Kind::Separation));
        if is_floor { self.worst_ms.0 - self.limit_ms.0 } else { self.limit_ms.0 - self.worst_ms.0 }
    }
}

/// In the order of [`BOUNDS`]; `None` where the run gave no figure.
pub type Approaches = [Option<Approach>; BOUNDS.len()];

pub fn approaches(limits: &Spec, judgement: &Judgement) -> Approaches {
    let figures = judgement.periods.last().map(|it| it.after_deadline).unwrap_or_default();
    BOUNDS.map(|bound| {
        let (worst, limit) = match bound {
            Bound::Skew => (figures.max_skew_ms, limits.skew),
            Bound::LongestCycle => (figures.max_cycle_ms, limits.cycle_max),
            Bound::ShortestCycle => (figures.min_cycle_ms, limits.cycle_min),
            Bound::Stabilization => (judgement.figures.stabilized_after_ms, limits.converge_within),
            Bound::Agreement(kind) => {
                let property =
                    judgement.agreement.as_ref()?.properties.iter().find(|it| it.kind == kind)?;
                (property.worst_ms, property.bound_ms.0)
            }
        };
        Some(Approach { bound, worst_ms: worst?, limit_ms: Ms(limit) })
    })
}

/// The time to stabilize, if it is among `approaches`.
pub fn stabilization(mut approaches: impl Iterator<Item = Approach>) -> Option<Span> {
    approaches.find(|it| it.bound == Bound::Stabilization).map(|it| it.worst_ms.0)
}
