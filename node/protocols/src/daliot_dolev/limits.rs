//! What an agreement is held to: `spec.agreement`, or else the bounds of whoever wrote it.

use pulse_node::Span;
use pulse_property::{Bound, BoundKind};

use crate::checks::{CheckSettings, Limit};

/// An index into [`LIMITS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LimitId {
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

pub(crate) static LIMITS: [Limit; 8] = [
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
pub(crate) fn papers_delta(f: usize) -> i64 {
    14 * f as i64 + 21
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct AgreementBounds {
    /// `d` in real time, for a node that stretches its windows by 1 + ρ and times them at 1 − ρ.
    pub d: Span,
    pub decision_skew: Span,
    /// The decision skew where all nodes invoked together on a correct general.
    pub valid_decision_skew: Span,
    pub recording_skew: Span,
    pub recording_early: Span,
    pub recording_late: Span,
    pub decision_age: Span,
    pub validity: Span,
    pub separation: Span,
    pub validity_early: Span,
}

impl AgreementBounds {
    /// Users' programs and the ideal agreement are held to the paper's bounds, and built-in nodes to
    /// those of the built-in agreement. A mix of both gets the looser of each.
    pub(crate) fn new(
        settings: &CheckSettings,
        has_users_nodes: bool,
        has_built_in_nodes: bool,
    ) -> Self {
        let params = settings.params;
        let f = params.f as i64;
        let widened = |span: Span| match params.rho.0 {
            0 => span,
            // Two ticks cover the rounding of a drifting timer.
            _ => (span.stretched(params.rho) + Span(2)).unstretched(-params.rho),
        };
        let d = widened(params.d);
        let given = |id: LimitId| settings.given.get(LIMITS[id as usize].name).copied();
        let bound = |id, paper: i64, built_in: i64| {
            let in_d =
                (i64::from(has_users_nodes) * paper).max(i64::from(has_built_in_nodes) * built_in);
            given(id).map_or(d * in_d, widened)
        };
        Self {
            d,
            decision_skew: bound(LimitId::DecisionSkew, 3, 2),
            valid_decision_skew: bound(LimitId::DecisionSkew, 2, 2),
            recording_skew: bound(LimitId::RecordingSkew, 5, 5),
            recording_early: bound(LimitId::RecordingEarly, 2, 2),
            recording_late: bound(LimitId::RecordingLate, 0, 0),
            decision_age: bound(LimitId::DecisionAge, papers_delta(params.f), 6 * f + 25),
            validity: bound(LimitId::Validity, 3, 4),
            separation: given(LimitId::Separation).unwrap_or(params.d * 5),
            // Like `decision_skew`, a given `recording_early` also holds on correct generals.
            validity_early: match (given(LimitId::ValidityEarly), given(LimitId::RecordingEarly)) {
                (None, Some(on_any_general)) => widened(on_any_general),
                _ => bound(LimitId::ValidityEarly, 1, 2),
            },
        }
    }

    /// The bound of each of [`LIMITS`], made looser by `slack`.
    pub(crate) fn each(&self, slack: Span, scale: Span) -> [Bound; LIMITS.len()] {
        let limits = [
            self.decision_skew,
            self.recording_skew,
            self.recording_early,
            self.recording_late,
            self.decision_age,
            self.validity,
            self.separation,
            self.validity_early,
        ];
        std::array::from_fn(|index| {
            let Limit { name, is_floor, .. } = LIMITS[index];
            let limit = if is_floor { limits[index] - slack } else { limits[index] + slack };
            Bound { name, kind: BoundKind::Internal, limit, is_floor, scale }
        })
    }
}
