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
    ValidityEarly,
}

const fn at_most(name: &'static str, words: &'static str) -> Limit {
    Limit { name, words, is_floor: false }
}

pub static LIMITS: [Limit; 8] = [
    at_most("decision-skew", "decision skew"),
    at_most("recording-skew", "recording-time skew"),
    at_most("recording-early", "recorded before invoked"),
    at_most("recording-late", "recorded after invoked"),
    at_most("decision-age", "decided after recorded"),
    at_most("validity", "correct general decided"),
    Limit { name: "separation", words: "gap between agreements", is_floor: true },
    at_most("validity-early", "correct general recorded early"),
];

/// The paper's Δ, in d: the longest that its agreement takes.
pub fn papers_delta(f: usize) -> i64 {
    14 * f as i64 + 21
}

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
    pub validity_early: Span,
}

impl Bounds {
    /// For the nodes that log an agreement. Users' programs and the black box get the paper's bounds,
    /// built-in nodes their own, and a mix of both the looser of each.
    pub fn new(run: &Run<'_>, nodes: NodeSet) -> Self {
        let (params, f) = (run.params, run.params.f as i64);
        let foreign = if run.has_black_box { nodes } else { run.users };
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
            decision_age: bound(Kind::DecisionAge, papers_delta(params.f), 6 * f + 25),
            validity: bound(Kind::Validity, 3, 4),
            separation: given(Kind::Separation).unwrap_or(params.d * 5),
            // Like `decision_skew`, a given `recording_early` also holds on correct generals.
            validity_early: match (given(Kind::ValidityEarly), given(Kind::RecordingEarly)) {
                (None, Some(on_any_general)) => widened(on_any_general),
                _ => bound(Kind::ValidityEarly, 1, 2),
            },
        }
    }
}
