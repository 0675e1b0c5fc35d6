//! What an agreement is held to: `spec.agreement`, or else the bounds of whoever wrote it.

use pulse_node::{NodeSet, Span};

use crate::plan::Plan;

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// `d` in real time, for a node that stretches its windows by 1 + ρ and times them at 1 − ρ.
    pub d: Span,
    pub decision_skew: Span,
    /// Where all nodes invoked together on a correct general.
    pub valid_decision_skew: Span,
    pub recording_skew: Span,
    pub recording_early: Span,
    pub recording_late: Span,
    pub decision_age: Span,
    pub validity: Span,
    pub separation: Span,
}

impl Bounds {
    /// For the nodes that log an agreement. Users' programs get the paper's bounds, built-in nodes
    /// their own, and a mix of both the looser of each.
    pub fn new(plan: &Plan, nodes: NodeSet) -> Self {
        let (foreign, f) = (plan.foreign_nodes(), plan.f as i64);
        let [has_theirs, has_ours] = [nodes & foreign, nodes - foreign].map(|it| !it.is_empty());
        let widened = |span: Span| match plan.rho.0 {
            0 => span,
            // Two ticks cover the rounding of a drifting timer.
            _ => (span.stretched(plan.rho) + Span(2)).unstretched(-plan.rho),
        };
        let d = widened(plan.d);
        let bound = |given: Option<Span>, paper: i64, ours: i64| {
            let in_d = (i64::from(has_theirs) * paper).max(i64::from(has_ours) * ours);
            given.map_or(d * in_d, widened)
        };
        let spec = plan.agreement;
        Self {
            d,
            decision_skew: bound(spec.decision_skew, 3, 2),
            valid_decision_skew: bound(spec.decision_skew, 2, 2),
            recording_skew: bound(spec.recording_skew, 5, 5),
            recording_early: bound(spec.recording_early, 2, 2),
            recording_late: bound(spec.recording_late, 0, 0),
            decision_age: bound(spec.decision_age, 14 * f + 21, 6 * f + 25),
            validity: bound(spec.validity, 3, 4),
            separation: spec.separation.unwrap_or(plan.d * 5),
        }
    }
}
