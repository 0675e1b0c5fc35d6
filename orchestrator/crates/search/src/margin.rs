//! How close a run came to each bound.

use std::sync::{Mutex, MutexGuard};

use pulse_check::Judgement;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind, Margin, Measurements, Ms};
use pulse_scenario::Plan;
use serde::ser::{Serialize, SerializeStruct, Serializer};

/// The hunt climbs on so many of a checker's margins.
const MAX_CHECKER_BOUNDS: usize = 64;

/// The bounds that a hunt tries to break. Each keeps its index throughout.
pub(crate) struct Bounds {
    /// Those of the plan's properties. They come first.
    pub planned: Vec<Bound>,
    /// The margins of the user's checker, in the order in which runs have shown their names.
    of_checker: Option<Mutex<Vec<Bound>>>,
}

impl Bounds {
    /// `own_property` names the property whose internal figures the protocol under test logs.
    pub(crate) fn new(plan: &Plan, own_property: Option<&str>, has_transients: bool) -> Self {
        let mut planned = Vec::new();
        for property in pulse_check::properties(plan) {
            planned.extend(property.bounds().into_iter().filter(|bound| match bound.kind {
                BoundKind::Internal => own_property == Some(property.name()),
                BoundKind::Rejoin => has_transients,
                _ => true,
            }));
        }
        Self { planned, of_checker: plan.promises.checker.as_ref().map(|_| Mutex::default()) }
    }

    fn of_checker(&self) -> Option<MutexGuard<'_, Vec<Bound>>> {
        self.of_checker.as_ref()?.lock().ok()
    }

    /// The bounds that are known so far.
    pub(crate) fn all(&self) -> Vec<Bound> {
        let of_checker = self.of_checker();
        self.planned.iter().chain(of_checker.as_deref().into_iter().flatten()).copied().collect()
    }

    /// The approaches in a judged run. Their limits come from the plan's bounds and not from the
    /// judgement, since a run that was cut short had an earlier deadline.
    pub(crate) fn approaches(&self, judgement: &Judgement) -> Approaches {
        let margins: Vec<Margin> =
            judgement.measurements.iter().flat_map(Measurements::margins).collect();
        let mut of_checker = self.of_checker();
        if let Some(known) = &mut of_checker {
            for Margin { bound, worst } in &margins {
                let is_new = bound.kind == BoundKind::Custom
                    && known.len() < MAX_CHECKER_BOUNDS
                    && known.iter().all(|other| other.name != bound.name);
                // Only its figures say on what scale a checker's margin moves.
                let scale = worst.filter(|_| is_new).map(|worst| worst.abs().max(Span::TICK));
                known.extend(scale.map(|scale| Bound { scale, ..*bound }));
            }
        }
        let approach = |&bound: &Bound| {
            let is_it = |margin: &&Margin| {
                margin.bound.kind == bound.kind && margin.bound.name == bound.name
            };
            Some(Approach { bound, worst: margins.iter().find(is_it)?.worst? })
        };
        self.planned
            .iter()
            .chain(of_checker.as_deref().into_iter().flatten())
            .map(approach)
            .collect()
    }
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

/// The figure of a bound that is not on a time.
pub(crate) fn plain_number(millionths: Span) -> f64 {
    millionths.0 as f64 / 1e6
}

impl Serialize for Approach {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Approach", 3)?;
        fields.serialize_field("bound", self.bound.name)?;
        if self.bound.is_time() {
            fields.serialize_field("worst_ms", &Ms(self.worst))?;
            fields.serialize_field("limit_ms", &Ms(self.bound.limit))?;
        } else {
            fields.serialize_field("worst", &plain_number(self.worst))?;
            fields.serialize_field("limit", &plain_number(self.bound.limit))?;
        }
        fields.end()
    }
}

/// One run's approaches in the order of [`Bounds`], with `None` where the run gave no figure. It
/// ends before the bounds that only later runs show.
pub(crate) type Approaches = Vec<Option<Approach>>;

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
