//! `summary.csv`: one row for each combination.

use pulse_node::Span;
use pulse_text::printable;

use super::axis::is_quantity;
use super::{Row, Study};
use crate::figures::{FigureTally, number};

impl Study<'_> {
    pub(crate) fn to_csv(&self) -> anyhow::Result<String> {
        let figures = self.figures();
        let mut writer = csv::Writer::from_writer(Vec::new());
        for (index, row) in self.0.iter().enumerate() {
            let columns = columns(row, &figures);
            if index == 0 {
                writer.write_record(columns.iter().map(|(name, _)| inert(name)))?;
            }
            writer.write_record(columns.iter().map(|(_, cell)| inert(cell)))?;
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    }
}

/// Each column's name, with its cell in this row.
fn columns(row: &Row<'_>, figures: &[&FigureTally]) -> Vec<(String, String)> {
    let mut columns = row.varied.0.clone();
    columns.push(("topology".to_owned(), row.topology.clone()));
    columns.extend(row.outcome.iter().map(|(name, cell)| (name.to_string(), cell.clone())));
    let broken: Vec<_> = row.tallies.broken.keys().map(String::as_str).collect();
    columns.push(("broken".to_owned(), broken.join("; ")));
    for figure in figures {
        let name = figure.name().replace('-', "_");
        let unit = figure.unit().map(|unit| format!("_{unit}")).unwrap_or_default();
        let tally = row.tallies.named(figure.bound.name);
        let cell = |value: Option<Span>| value.map(|value| number(value).to_string());
        let cells = [
            (format!("{name}{unit}"), cell(tally.and_then(FigureTally::worst))),
            (format!("{name}_median{unit}"), cell(tally.and_then(FigureTally::median))),
            (format!("{name}_bound{unit}"), cell(tally.map(|tally| tally.bound.limit))),
            (format!("{name}_missed"), tally.map(|tally| tally.missed.to_string())),
        ];
        columns.extend(cells.map(|(name, cell)| (name, cell.unwrap_or_default())));
    }
    columns
}

/// A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first.
fn inert(text: &str) -> String {
    let text = printable(text);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && !is_quantity(&text);
    if is_formula { format!("'{text}") } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formula_becomes_text_and_a_negative_number_stays_one() {
        for formula in ["=1+1", " @SUM(A1)", "-1+cmd|x", "+A1", "-inf"] {
            assert_eq!(inert(formula), format!("'{formula}"));
        }
        for harmless in ["-0.5", "-1e3", "-5ms", "+100ppm", "a=b", ""] {
            assert_eq!(inert(harmless), harmless);
        }
    }
}
