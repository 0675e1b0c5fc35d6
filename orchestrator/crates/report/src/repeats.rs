//! Gathers the violations that repeat each other. A node that is out of step makes one for each pulse.

use pulse_check::LIVENESS;
use pulse_node::{NodeSet, Span};
use pulse_property::{Ms, Violation};
use pulse_text::nodes;

/// A violation, and those like it that follow with no long calm between.
#[derive(Clone, Debug)]
pub(crate) struct Repeats {
    first: Violation,
    more: usize,
    until: Ms,
    culprits: NodeSet,
    worst: Option<Ms>,
}

/// How far a violation lies from its bound.
fn excess(measured: Ms, violation: &Violation) -> Span {
    (measured.0 - violation.bound_ms.unwrap_or_default().0).abs()
}

/// `violations` are in order of time. After `calm` without one, the next starts a new group.
pub(crate) fn gather(violations: &[Violation], calm: Span) -> Vec<Repeats> {
    let mut all: Vec<Repeats> = Vec::new();
    for violation in violations {
        let is_alike = |known: &&mut Repeats| {
            (known.first.property, known.first.kind) == (violation.property, violation.kind)
                && violation.property != LIVENESS
        };
        match all
            .iter_mut()
            .rfind(is_alike)
            .filter(|known| violation.at_ms.0 - known.until.0 <= calm)
        {
            Some(known) => {
                known.more += 1;
                known.until = violation.at_ms;
                known.culprits = known.culprits | violation.culprits;
                let both = known.worst.into_iter().chain(violation.measured_ms);
                known.worst = both.max_by_key(|&measured| excess(measured, violation));
            }
            None => all.push(Repeats {
                first: violation.clone(),
                more: 0,
                until: violation.at_ms,
                culprits: violation.culprits,
                worst: violation.measured_ms,
            }),
        }
    }
    all
}

impl Repeats {
    /// A line for the first violation, and one for the others if there are any.
    pub(crate) fn lines(&self) -> Vec<String> {
        let Self { more, until, culprits, .. } = *self;
        let mut lines = vec![self.first.to_string()];
        if more > 0 {
            let worst = self.worst.filter(|&worst| Some(worst) != self.first.measured_ms);
            let worst = worst.map(|worst| format!("; the worst is {worst}")).unwrap_or_default();
            lines.push(format!(
                "  and {more} more like it up to {until}, at {}{worst}",
                nodes(culprits)
            ));
        }
        lines
    }
}
