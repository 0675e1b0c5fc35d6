//! The property of pulse synchronization: correct nodes pulse together, about once a cycle.
//!
//! [`deviations`] finds each missed bound, and [`deadlines`] decides which of them count. Those
//! before a deadline are forgiven; later ones break convergence, closure or rejoin.

mod breakable;
mod deadlines;
mod deviations;
mod figures;
mod local_skew;
mod measurements;
mod values;
pub(crate) mod violations;

use std::sync::Arc;

pub(crate) use deadlines::forgiven_by_default;
pub use figures::Figures;
pub(crate) use figures::{BoundOutcome, PeriodFindings, Rejoin, after_deadlines, worst_figures};
pub(crate) use local_skew::LocalSkew;
use measurements::PulseBounds;
pub(crate) use measurements::PulseMeasurements;
use pulse_node::Span;
use pulse_property::{Assessment, Bound, Origin, Property, Run};
use pulse_scenario::{Plan, Spec};
pub(crate) use violations::{NAME, missing_time};

/// `spec` with each bound looser by `slack`.
pub(crate) fn loosened(spec: Spec, slack: Span) -> Spec {
    Spec {
        skew: spec.skew + slack,
        converge_within: spec.converge_within + slack,
        cycle_min: spec.cycle_min - slack,
        cycle_max: spec.cycle_max + slack,
        rejoin_within: spec.rejoin_within + slack,
        ..spec
    }
}

pub(crate) struct PulseProperty<'a> {
    /// The bounds, widened by the drift.
    spec: Spec,
    /// The values of a pulse that must be equal throughout its wave.
    agree_on: &'a [String],
    /// See [`Plan::forgives_by_default`].
    forgives_by_default: bool,
}

impl<'a> PulseProperty<'a> {
    pub(crate) fn new(plan: &'a Plan) -> Self {
        let forgives_by_default = plan.forgives_by_default();
        Self { spec: plan.bounds(), agree_on: &plan.agree_on, forgives_by_default }
    }
}

impl Property for PulseProperty<'_> {
    fn name(&self) -> &'static str {
        NAME
    }

    fn bounds(&self) -> Vec<Bound> {
        let PulseBounds { skew, longest_cycle, shortest_cycle, stabilization, rejoin } =
            PulseBounds::new(&self.spec);
        vec![skew, longest_cycle, shortest_cycle, stabilization, rejoin]
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let spec = loosened(self.spec, run.slack);
        let mut violations = Vec::new();
        let mut measurements = PulseMeasurements::new(&self.spec, run.params.cycle);
        let mut unverified = Vec::new();
        for period in run.periods {
            let pulses = deviations::find(run, &spec, self.agree_on, period);
            if self.forgives_by_default && period.origin == Origin::Start {
                unverified.extend(deadlines::forgiven_after_a_clean_start(&pulses));
            }
            let judged = deadlines::judge(&pulses);
            violations.extend(judged.violations);
            measurements.rejoins.extend(judged.rejoins);
            measurements.periods.push(judged.period);
            measurements.skews.extend(pulses.skews());
        }
        let unbreakable =
            breakable::unbreakable_bounds(run, &self.spec, self.agree_on, &measurements.periods);
        Assessment {
            violations,
            measurements: Some(Arc::new(measurements)),
            unverified,
            unbreakable,
        }
    }
}
