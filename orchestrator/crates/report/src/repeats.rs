//! Gathers the violations that tell the same story. One node out of step makes one for each pulse.

use pulse_check::LIVENESS;
use pulse_node::{NodeSet, Span};
use pulse_property::{Ms, Violation};
use pulse_text::nodes;

/// A violation, and those like it that follow with no long calm between.
#[derive(Clone, Debug)]
pub struct Repeats {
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

/// `violations` are in order of time. After `calm` without one, the next is news.
pub fn gather(violations: &[Violation], calm: Span) -> Vec<Repeats> {
    let mut all: Vec<Repeats> = Vec::new();
    for it in violations {
        let is_alike = |known: &&mut Repeats| {
            (known.first.property, known.first.kind) == (it.property, it.kind)
                && it.property != LIVENESS
        };
        match all.iter_mut().rfind(is_alike).filter(|known| it.at_ms.0 - known.until.0 <= calm) {
            Some(known) => {
                (known.more, known.until) = (known.more + 1, it.at_ms);
                known.culprits = known.culprits | it.culprits;
                let both = known.worst.into_iter().chain(it.measured_ms);
                known.worst = both.max_by_key(|&measured| excess(measured, it));
            }
            None => all.push(Repeats {
                first: it.clone(),
                more: 0,
                until: it.at_ms,
                culprits: it.culprits,
                worst: it.measured_ms,
            }),
        }
    }
    all
}

impl Repeats {
    pub fn in_words(&self) -> String {
        let first = self.first.to_string();
        if self.more == 0 {
            return first;
        }
        let worst = self.worst.filter(|&worst| Some(worst) != self.first.measured_ms);
        let worst = worst.map(|worst| format!("; the worst is {worst}")).unwrap_or_default();
        let Self { more, until, culprits, .. } = *self;
        format!("{first}\n  and {more} more like it up to {until}, at {}{worst}", nodes(culprits))
    }
}
