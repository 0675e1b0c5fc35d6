//! What the checks of the agreement saw, for the report and the hunt.

use pulse_node::Span;
use pulse_property::Figure::{self, Plain};
use pulse_property::{Bound, BoundRow, Margin, Measurements, Ms, ReportContext, Table};
use serde_json::json;

use super::limits::LIMITS;
use super::violations::ALL_OR_NONE;

#[derive(Debug)]
pub(crate) struct AgreementMeasurements {
    pub instances: u64,
    /// Instances in which some correct nodes decided and others did not.
    pub split_instances: u64,
    /// How many decisions held 0, 1, 2, … accepted claims.
    pub decisions_by_claims: Vec<u64>,
    /// In the order of [`LIMITS`].
    pub margins: [Margin; LIMITS.len()],
}

impl AgreementMeasurements {
    /// Nothing is seen yet.
    pub(crate) fn new(bounds: [Bound; LIMITS.len()]) -> Self {
        let margins = bounds.map(|bound| Margin { bound, worst: None });
        Self { instances: 0, split_instances: 0, decisions_by_claims: Vec::new(), margins }
    }
}

impl Measurements for AgreementMeasurements {
    fn margins(&self) -> Vec<Margin> {
        self.margins.into()
    }

    /// The agreement is an inner part, so its bounds stand in a table of their own.
    fn bound_rows(&self, _: &ReportContext<'_>) -> Vec<BoundRow> {
        Vec::new()
    }

    fn tables(&self, context: &ReportContext<'_>) -> Vec<Table> {
        let show = |span: Span| format!("{} ({:.2}d)", Ms(span), span.in_units_of(context.d));
        let row = |kind: &str, what: &str, worst: String, bound: String| {
            let missed = context.has_violation(kind).then(|| Table::MISSED.to_owned());
            [what.to_owned(), worst, bound].into_iter().chain(missed).collect()
        };
        let split = format!("{} of {} split", self.split_instances, self.instances);
        let mut rows = vec![row(ALL_OR_NONE.name, "all decide or none", split, "none".to_owned())];
        for (limit, Margin { bound, worst }) in LIMITS.iter().zip(self.margins) {
            let bound =
                format!("{} {}", if bound.is_floor { ">" } else { "<=" }, show(bound.limit));
            rows.push(row(limit.name, limit.words, worst.map_or("-".to_owned(), show), bound));
        }
        let most_claims = self.decisions_by_claims.len().saturating_sub(1);
        rows.push(vec!["claims held".to_owned(), most_claims.to_string()]);
        vec![Table { title: "Agreement", head: &["", "worst", "bound"], rows }]
    }

    fn figures(&self) -> Figure {
        Figure::Named(vec![
            ("instances", Plain(json!(self.instances))),
            ("split_instances", Plain(json!(self.split_instances))),
            ("decisions_by_claims", Plain(json!(self.decisions_by_claims))),
            ("properties", Figure::List(self.margins.map(Figure::from).into())),
        ])
    }
}
