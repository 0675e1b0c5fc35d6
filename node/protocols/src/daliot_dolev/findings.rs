//! What the checks of the agreement saw, for the report and the hunt.

use pulse_node::Span;
use serde_json::json;

use super::limits::{Bounds, LIMITS};
use crate::checks::Figure::{self, Plain};
use crate::checks::{self, Measure, Row};

/// The kind of violation in which some decide and others do not.
pub const ALL_OR_NONE: &str = "all-or-none";

#[derive(Debug)]
pub struct Findings {
    pub instances: u64,
    /// Instances in which some correct nodes decided and others did not.
    pub split_instances: u64,
    /// How many decisions held 0, 1, 2, … accepted claims.
    pub decisions_by_claims: Vec<u64>,
    pub measures: [Measure; LIMITS.len()],
}

impl Findings {
    /// Nothing seen yet, against bounds that are looser by `slack`.
    pub fn new(bounds: &Bounds, slack: Span) -> Self {
        let each = [
            bounds.decision_skew + slack,
            bounds.recording_skew + slack,
            bounds.recording_early + slack,
            bounds.recording_late + slack,
            bounds.decision_age + slack,
            bounds.validity + slack,
            bounds.separation - slack,
            bounds.validity_early + slack,
        ];
        let measures = std::array::from_fn(|index| Measure {
            limit: &LIMITS[index],
            worst: None,
            bound: each[index],
        });
        Self { instances: 0, split_instances: 0, decisions_by_claims: Vec::new(), measures }
    }
}

impl checks::Findings for Findings {
    fn measures(&self) -> &[Measure] {
        &self.measures
    }

    fn figures(&self) -> Figure {
        let property = |Measure { limit, worst, bound }: Measure| {
            Figure::Named(vec![
                ("kind", Plain(json!(limit.name))),
                ("worst_ms", Plain(json!(worst.map(Span::as_millis)))),
                ("bound_ms", Plain(json!(bound.as_millis()))),
            ])
        };
        Figure::Named(vec![
            ("instances", Plain(json!(self.instances))),
            ("split_instances", Plain(json!(self.split_instances))),
            ("decisions_by_claims", Plain(json!(self.decisions_by_claims))),
            ("properties", Figure::List(self.measures.map(property).into())),
        ])
    }

    fn table(&self, show: &dyn Fn(Span) -> String) -> (&'static str, Vec<Row>) {
        let split = format!("{} of {} split", self.split_instances, self.instances);
        let mut rows = vec![(
            Some(ALL_OR_NONE),
            vec!["all decide or none".to_owned(), split, "none".to_owned()],
        )];
        rows.extend(self.measures.map(|Measure { limit, worst, bound }| {
            let bound = format!("{} {}", if limit.is_floor { ">" } else { "<=" }, show(bound));
            (
                Some(limit.name),
                vec![limit.words.to_owned(), worst.map_or("-".to_owned(), show), bound],
            )
        }));
        let most_claims = self.decisions_by_claims.len().saturating_sub(1);
        rows.push((None, vec!["claims held".to_owned(), most_claims.to_string()]));
        ("Agreement", rows)
    }
}
