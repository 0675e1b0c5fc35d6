//! The promises about logical clocks.
//!
//! A clock is a straight line between its breakpoints, and so is the difference of two. Each figure
//! is therefore at its worst at a breakpoint, and looking at those judges every instant.

mod distance;
mod measurements;
mod monotonic;
mod plots;
mod sweep;
mod trail;
mod validity;
pub(crate) mod violations;
mod windows;

use std::sync::Arc;

use pulse_node::Span;
use pulse_property::{Assessment, Bound, BoundKind, Margin, Property, Run};
use pulse_scenario::{ClockPromise, Plan};

use self::distance::Distance;
use self::measurements::ClockMeasurements;
pub(crate) use self::violations::{CLOCK, NAME};
use self::windows::Clocks;
use crate::pulses::forgiven_by_default;

/// No more are listed of one kind, for one node or one edge.
const MAX_VIOLATIONS: usize = 200;

pub(crate) struct ClockProperty<'a> {
    pub plan: &'a Plan,
    pub promise: ClockPromise,
}

impl ClockProperty<'_> {
    fn distances(&self) -> impl Iterator<Item = (Distance, Bound)> {
        let ClockPromise { precision, local, accuracy, rate, .. } = self.promise;
        let gain_in_a_cycle = rate.map(|rate| self.plan.cycle.stretched(rate) - self.plan.cycle);
        let limits = [
            (Distance::Precision, precision),
            (Distance::Local, local),
            (Distance::Accuracy, accuracy),
            (Distance::Rate, gain_in_a_cycle),
        ];
        limits.into_iter().filter_map(|(distance, limit)| {
            Some((distance, self.bound(distance.name(), distance.bound_kind(), limit?)))
        })
    }

    fn step_back(&self) -> Option<Bound> {
        self.promise.monotonic.then(|| self.bound("step-back", BoundKind::Accuracy, Span::ZERO))
    }

    fn bound(&self, name: &'static str, kind: BoundKind, limit: Span) -> Bound {
        Bound {
            scale: if limit > Span::ZERO { limit } else { self.plan.d },
            ..Bound::at_most(name, kind, limit)
        }
    }
}

impl Property for ClockProperty<'_> {
    fn name(&self) -> &'static str {
        NAME
    }

    fn bounds(&self) -> Vec<Bound> {
        self.distances().map(|(_, bound)| bound).chain(self.step_back()).collect()
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let clocks = Clocks::new(self.plan, run, self.promise.always);
        let mut assessment =
            Assessment { violations: validity::judge(run, &clocks), ..Assessment::default() };
        let mut distances = Vec::new();
        let may_forgive = self.plan.forgives_by_default() && !self.promise.always;
        let mut forgiven = Vec::new();
        for (distance, bound) in self.distances() {
            let (worst, violations) =
                distance::judge(run, &clocks, distance, bound.limit + run.slack);
            assessment.violations.extend(violations);
            if worst.is_none() && !run.periods.is_empty() {
                assessment.unbreakable.push(format!(
                    "{}: {}",
                    distance.key(),
                    distance.why_unbreakable()
                ));
            }
            if may_forgive
                && distance::is_missed_at_first(run, &clocks, distance, bound.limit + run.slack)
            {
                forgiven.push(distance.key());
            }
            distances.push((distance, Margin { bound, worst }));
        }
        assessment.unverified.extend(forgiven_by_default(&forgiven));
        let step_back = self.step_back().map(|bound| {
            let (worst, violations) =
                monotonic::judge(self.plan, run, &clocks, self.promise.always);
            assessment.violations.extend(violations);
            if run.has_other_hosts {
                assessment.unverified.push(
                    "steps back that are smaller than the error between the hosts' clocks"
                        .to_owned(),
                );
            }
            Margin { bound, worst }
        });
        assessment.measurements =
            Some(Arc::new(ClockMeasurements { distances, step_back, clocks }));
        assessment
    }
}
