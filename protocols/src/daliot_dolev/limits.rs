//! What an agreement is held to: `spec.agreement`, or else the bounds of whoever wrote it.

use pulse_node::{NodeSet, Span};

use crate::checks::{Limit, Run};

/// An index into [`LIMITS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    DecisionSkew,
    RecordingSkew,
    RecordingEarly,
    RecordingLate,
    DecisionAge,
    Validity,
    Separation,
}

const fn at_most(name: &'static str, words: &'static str) -> Limit {
    Limit { name, words, is_floor: false }
}

pub static LIMITS: [Limit; 7] = [
    at_most("decision-skew", "decision skew"),
    at_most("recording-skew", "recording-time skew"),
    at_most("recording-early", "recorded before invoked"),
    at_most("recording-late", "recorded after invoked"),
    at_most("decision-age", "decided after recorded"),
    at_most("validity", "correct general decided"),
    Limit { name: "separation", words: "gap between agreements", is_floor: true },
];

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
    pub fn new(run: &Run<'_>, nodes: NodeSet) -> Self {
        let (params, foreign, f) = (run.params, run.users, run.params.f as i64);
        let [has_theirs, has_ours] = [nodes & foreign, nodes - foreign].map(|it| !it.is_empty());
        let widened = |span: Span| match params.rho.0 {
            0 => span,
            // Two ticks cover the rounding of a drifting timer.
            _ => (span.stretched(params.rho) + Span(2)).unstretched(-params.rho),
        };
        let d = widened(params.d);
        let given = |kind: Kind| run.given.get(LIMITS[kind as usize].name).copied();
        let bound = |kind, paper: i64, ours: i64| {
            let in_d = (i64::from(has_theirs) * paper).max(i64::from(has_ours) * ours);
            given(kind).map_or(d * in_d, widened)
        };
        Self {
            d,
            decision_skew: bound(Kind::DecisionSkew, 3, 2),
            valid_decision_skew: bound(Kind::DecisionSkew, 2, 2),
            recording_skew: bound(Kind::RecordingSkew, 5, 5),
            recording_early: bound(Kind::RecordingEarly, 2, 2),
            recording_late: bound(Kind::RecordingLate, 0, 0),
            decision_age: bound(Kind::DecisionAge, 14 * f + 21, 6 * f + 25),
            validity: bound(Kind::Validity, 3, 4),
            separation: given(Kind::Separation).unwrap_or(params.d * 5),
        }
    }
}
