//! The table that holds a run's worst figures against their bounds.

use pulse_history::Shaper;
use pulse_node::Span;
use pulse_property::{BoundKind, BoundRow, Margin, Ms, Table};
use pulse_text::in_d;

use crate::Report;

const OUTSIDE_THE_MODEL: &str = "outside the model";

/// The cells for a figure and its bound. Each gives the time again in `relative` terms.
fn figure_cells(
    measured: Option<Span>,
    sign: &str,
    limit: Span,
    relative: impl Fn(Span) -> String,
) -> [String; 2] {
    let decimals = Ms(measured.unwrap_or(limit)).decimals_beside(Ms(limit));
    let shown = |span| format!("{:.decimals$} ({})", Ms(span), relative(span));
    [measured.map_or("none".to_owned(), shown), format!("{sign} {}", shown(limit))]
}

/// A figure that the model assumes to be at most `limit`. It is no promise of the protocol's.
fn assumption_cells(
    what: &str,
    measured: Option<Ms>,
    limit: Span,
    relative: impl Fn(Span) -> String,
) -> Vec<String> {
    let outcome = if measured > Some(Ms(limit)) { OUTSIDE_THE_MODEL } else { "" };
    let [measured, bound] = figure_cells(measured.map(|time| time.0), "<=", limit, relative);
    vec![what.to_owned(), measured, bound, outcome.to_owned()]
}

impl Report {
    /// The properties' times, then the model's assumptions, and then what has no figure.
    pub(crate) fn bounds_table(&self) -> Vec<Vec<String>> {
        let (times, others): (Vec<_>, Vec<_>) =
            self.bound_rows.iter().partition(|row| matches!(row, BoundRow::Time { .. }));
        let cells = |row: &BoundRow| self.cells(*row);
        let rows = times.into_iter().map(cells).chain(self.assumption_rows());
        rows.chain(others.into_iter().map(cells)).collect()
    }

    fn cells(&self, row: BoundRow) -> Vec<String> {
        match row {
            BoundRow::Broken { what, found, expected } => {
                [what, found, expected, Table::MISSED].map(String::from).into()
            }
            BoundRow::Time { what, margin, is_missed, if_never } => {
                let Margin { bound, worst } = margin;
                let sign = if bound.is_floor { ">=" } else { "<=" };
                let relative = |span| self.in_the_unit_of(bound.kind, span);
                let [measured, bound] = figure_cells(worst, sign, bound.limit, relative);
                let (measured, outcome) = match (is_missed, margin.is_exceeded()) {
                    (true, true) => (measured, Table::MISSED),
                    // What was awaited did not come, so there is no figure for it.
                    (true, false) => (if_never.to_owned(), Table::MISSED),
                    (false, true) => (measured, "not judged"),
                    (false, false) => (measured, ""),
                };
                vec![what.to_owned(), measured, bound, outcome.to_owned()]
            }
        }
    }

    fn in_the_unit_of(&self, kind: BoundKind, span: Span) -> String {
        let Self { d_ms: Ms(d), cycle_ms: Ms(cycle), .. } = *self;
        match kind {
            BoundKind::Stabilization | BoundKind::Rejoin | BoundKind::Progress => {
                format!("{:.2} cycles", span.in_units_of(cycle))
            }
            BoundKind::Recurrence => format!("Cycle{:+.2}d", (span - cycle).in_units_of(d)),
            BoundKind::Spread | BoundKind::Accuracy | BoundKind::Custom | BoundKind::Internal => {
                in_d(span, d)
            }
        }
    }

    fn assumption_rows(&self) -> Vec<Vec<String>> {
        let d = self.d_ms.0;
        let network = self.judgement.network;
        let mut rows =
            vec![assumption_cells("longest delay", network.max_delay_ms, d, |span| in_d(span, d))];
        if self.shaper.is_some_and(|shaper| shaper != Shaper::Model) {
            let relative = |span| match span == self.headroom && span != d {
                true => "d, less the links' delay".to_owned(),
                false => in_d(span, d),
            };
            let stall = Some(network.longest_stall_ms);
            rows.push(assumption_cells("longest stall", stall, self.headroom, relative));
            let lost = format!("{} datagrams", network.unplanned_loss);
            let outcome = if network.unplanned_loss > 0 { OUTSIDE_THE_MODEL } else { "" };
            rows.push(["unplanned loss", &lost, "none", outcome].map(String::from).into());
        }
        rows
    }
}
