//! How close a run came to each bound.

use pulse_check::Judgement;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind, Margin, Measurements, Ms};
use pulse_scenario::Plan;
use serde::ser::{Serialize, SerializeStruct, Serializer};

/// The bounds of the plan's properties that this hunt tries to break. `own_property` names the
/// property whose internal figures the protocol under test logs.
pub(crate) fn bounds(plan: &Plan, own_property: Option<&str>, has_transients: bool) -> Vec<Bound> {
    let mut bounds = Vec::new();
    for property in pulse_check::properties(plan) {
        bounds.extend(property.bounds().into_iter().filter(|bound| match bound.kind {
            BoundKind::Internal => own_property == Some(property.name()),
            BoundKind::Rejoin => has_transients,
            _ => true,
        }));
    }
    bounds
}

/// One run's worst figure beside its bound.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Approach {
    pub bound: Bound,
    pub worst: Span,
}

impl Approach {
    /// What is left before the bound breaks.
    pub(crate) fn margin(&self) -> Span {
        self.bound.left_by(self.worst)
    }
}

impl Serialize for Approach {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Approach", 3)?;
        fields.serialize_field("bound", self.bound.name)?;
        fields.serialize_field("worst_ms", &Ms(self.worst))?;
        fields.serialize_field("limit_ms", &Ms(self.bound.limit))?;
        fields.end()
    }
}

/// One run's approaches in the order of [`bounds`], with `None` where the run gave no figure.
pub(crate) type Approaches = Vec<Option<Approach>>;

/// The approaches in a judged run. Their limits come from `bounds` and not from the judgement,
/// since a run that was cut short had an earlier deadline.
pub(crate) fn approaches(bounds: &[Bound], judgement: &Judgement) -> Approaches {
    let margins: Vec<Margin> =
        judgement.measurements.iter().flat_map(Measurements::margins).collect();
    let approach = |&bound: &Bound| {
        let worst = margins.iter().find(|margin| margin.bound.name == bound.name)?.worst?;
        Some(Approach { bound, worst })
    };
    bounds.iter().map(approach).collect()
}

/// The time to stabilize, if it is among `approaches`.
pub(crate) fn stabilization(mut approaches: impl Iterator<Item = Approach>) -> Option<Span> {
    Some(approaches.find(|approach| approach.bound.kind == BoundKind::Stabilization)?.worst)
}

/// How many more cycles the run needs for a figure to break its bound, if it keeps growing as it
/// did.
pub(crate) fn cycles_to_a_bound(approaches: &Approaches, judgement: &Judgement) -> Option<i64> {
    approaches.iter().flatten().find_map(|approach| {
        let Approach { bound, .. } = approach;
        let creep = judgement.measurements.iter().find_map(|measured| measured.creep(bound))?;
        Some(approach.margin().clamp(Span::ZERO, bound.scale).0 / creep.0 + 2)
    })
}
