//! The figures of any property, over the runs of one topology.

use std::collections::{BTreeMap, BTreeSet};

use pulse_check::{Judgement, Ms, Verdict};
use pulse_history::History;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind, BoundRow, Margin, Measurements};
use pulse_scenario::Plan;
use serde::ser::{Serialize, SerializeMap, Serializer};

/// Stands for a figure that is missing because what it measures did not come.
pub(crate) const NEVER: &str = "never";

/// What one run showed for one bound.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub margin: Margin,
    /// Whether the run failed on this bound. With no figure, what it waits for never came.
    pub is_missed: bool,
}

impl Reading {
    /// A margin covers only what a hunt climbs on, and may leave out a violation. The report's
    /// `rows` do not, so in a failed run they have the last word.
    fn of_failure(margin: Margin, rows: &[BoundRow]) -> Self {
        let of_this_bound = rows.iter().filter_map(|row| match *row {
            BoundRow::Time { margin: shown, is_missed, .. } => {
                (shown.bound.name == margin.bound.name).then_some(Self { margin: shown, is_missed })
            }
            BoundRow::Broken { .. } => None,
        });
        match of_this_bound.min_by_key(|row| !row.is_missed) {
            Some(Self { margin: shown, is_missed: true }) => {
                let has_figure =
                    |margin: &Margin| margin.is_exceeded() && margin.worst != Some(Span::FOREVER);
                let worst =
                    [shown, margin].into_iter().find(has_figure).and_then(|past| past.worst);
                Self { margin: Margin { worst, ..shown }, is_missed: true }
            }
            Some(row) if margin.worst.is_none() || margin.is_exceeded() => row,
            Some(_) => Self { margin, is_missed: false },
            None => Self { margin, is_missed: margin.is_exceeded() },
        }
    }
}

/// What one run showed for all its bounds, and what it broke.
#[derive(Clone, Debug, Default)]
pub struct Readings {
    pub(crate) by_bound: Vec<Reading>,
    /// Each property that was violated, with the kind of violation.
    pub(crate) broken: BTreeSet<String>,
}

impl Readings {
    pub fn of(judgement: &Judgement, plan: &Plan, history: &History) -> Self {
        let mut rows = Vec::new();
        if judgement.verdict == Verdict::Fail {
            let context = judgement.report_context(plan, history);
            rows.extend(judgement.measurements.iter().flat_map(|of| of.bound_rows(&context)));
        }
        Self::with_rows(judgement, &rows)
    }

    pub(crate) fn with_rows(judgement: &Judgement, rows: &[BoundRow]) -> Self {
        let margins = judgement.measurements.iter().flat_map(Measurements::margins);
        if judgement.verdict != Verdict::Fail {
            let by_bound = margins.map(|margin| Reading { margin, is_missed: false }).collect();
            return Self { by_bound, broken: BTreeSet::new() };
        }
        let kinds = judgement.violations.iter().map(|found| (found.property.0, found.kind.name));
        let kinds: BTreeSet<_> = kinds.collect();
        Self {
            by_bound: margins.map(|margin| Reading::of_failure(margin, rows)).collect(),
            broken: kinds.iter().map(|(property, kind)| format!("{property} ({kind})")).collect(),
        }
    }
}

/// One figure over many runs.
#[derive(Clone, Debug)]
pub(crate) struct FigureTally {
    pub bound: Bound,
    /// In rising order, once the tally is finished.
    pub values: Vec<Span>,
    /// The runs that failed on this bound.
    pub missed: u64,
    /// Those of them that have no figure.
    pub never: u64,
}

impl FigureTally {
    pub(crate) fn is_empty(&self) -> bool {
        self.values.is_empty() && self.missed == 0
    }

    pub(crate) fn worst(&self) -> Option<Span> {
        if self.bound.is_floor { self.values.first() } else { self.values.last() }.copied()
    }

    pub(crate) fn median(&self) -> Option<Span> {
        Some(self.values[self.values.len().checked_sub(1)? / 2])
    }

    /// Its name, without a unit that a summary does not use.
    pub(crate) fn name(&self) -> &str {
        self.bound.name.strip_suffix("_ns").unwrap_or(self.bound.name)
    }

    /// `ms`, or nothing for a plain number.
    pub(crate) fn unit(&self) -> Option<&'static str> {
        self.bound.is_time().then_some("ms")
    }

    pub(crate) fn is_internal(&self) -> bool {
        self.bound.kind == BoundKind::Internal
    }

    /// The sign that holds between a sound figure and its limit.
    pub(crate) fn sign(&self) -> &'static str {
        if self.bound.is_floor { ">=" } else { "<=" }
    }

    /// A value without its unit, with the decimals that it takes to tell it from the limit and from 0.
    pub(crate) fn shown(&self, value: Span) -> String {
        let decimals = |other| Ms(value).decimals_beside(Ms(other));
        let decimals = decimals(self.bound.limit).max(decimals(Span::ZERO));
        let text = format!("{:.decimals$}", number(value));
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    }

    pub(crate) fn with_unit(&self, value: Span) -> String {
        self.shown(value) + &self.unit().map(|unit| format!(" {unit}")).unwrap_or_default()
    }

    /// The worst figure beside its limit, as in `12.5 <= 40` or `41 > 40 MISSED`.
    pub(crate) fn against_bound(&self) -> String {
        let worst = self.worst().filter(|_| self.never == 0);
        let limit = self.shown(self.bound.limit);
        let is_exceeded = self.never > 0 || Margin { bound: self.bound, worst }.is_exceeded();
        let sign = match (is_exceeded, self.bound.is_floor) {
            (false, _) => self.sign(),
            (true, false) => ">",
            (true, true) => "<",
        };
        let outcome = if self.missed > 0 { pulse_property::Table::MISSED } else { "" };
        let worst = worst.map_or(NEVER.to_owned(), |worst| self.shown(worst));
        format!("{worst} {sign} {limit} {outcome}").trim_end().to_owned()
    }
}

impl Serialize for FigureTally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("name", self.bound.name)?;
        map.serialize_entry("unit", &self.unit())?;
        map.serialize_entry("worst", &self.worst().map(number))?;
        map.serialize_entry("median", &self.median().map(number))?;
        map.serialize_entry("bound", &number(self.bound.limit))?;
        map.serialize_entry("missed", &self.missed)?;
        map.end()
    }
}

/// A time in milliseconds. A plain number is held in millionths, so it converts alike.
pub(crate) fn number(value: Span) -> f64 {
    value.as_millis()
}

/// All figures over many runs, and what those runs broke.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub(crate) struct FigureTallies {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub figures: Vec<FigureTally>,
    /// The number of runs with each kind of violation.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub broken: BTreeMap<String, u64>,
}

impl FigureTallies {
    pub(crate) fn count(&mut self, Readings { by_bound, broken }: Readings) {
        for Reading { margin: Margin { bound, worst }, is_missed } in by_bound {
            let known = self.figures.iter().position(|figure| figure.bound.name == bound.name);
            let index = known.unwrap_or_else(|| {
                self.figures.push(FigureTally { bound, values: Vec::new(), missed: 0, never: 0 });
                self.figures.len() - 1
            });
            let figure = &mut self.figures[index];
            let worst = worst.filter(|&worst| worst != Span::FOREVER);
            figure.values.extend(worst);
            figure.missed += u64::from(is_missed);
            figure.never += u64::from(is_missed && worst.is_none());
        }
        for kind in broken {
            *self.broken.entry(kind).or_default() += 1;
        }
    }

    pub(crate) fn finish(&mut self) {
        self.figures.retain(|figure| !figure.is_empty());
        self.figures.iter_mut().for_each(|figure| figure.values.sort_unstable());
    }

    pub(crate) fn named(&self, name: &str) -> Option<&FigureTally> {
        self.figures.iter().find(|figure| figure.bound.name == name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tallied(readings: impl IntoIterator<Item = Reading>) -> FigureTally {
        let mut tallies = FigureTallies::default();
        tallies.count(Readings { by_bound: readings.into_iter().collect(), ..Readings::default() });
        tallies.finish();
        tallies.figures.remove(0)
    }

    #[test]
    fn a_checkers_margin_is_a_plain_number_unless_its_name_ends_in_ns() {
        for (name, shown, unit) in [("slack", "slack", None), ("lead_ns", "lead", Some("ms"))] {
            let bound = Bound::at_most(name, BoundKind::Custom, Span::ZERO);
            let bound = Bound { is_floor: true, ..bound };
            let run = |left| Reading::of_failure(Margin { bound, worst: Some(Span(left)) }, &[]);
            let figure = tallied([2_500_000, -1, 0].map(run));
            assert_eq!((figure.name(), figure.unit(), figure.missed), (shown, unit, 1));
            assert_eq!(figure.against_bound(), "-0.000001 < 0 MISSED");
        }
    }

    #[test]
    fn a_failure_shows_the_figure_that_broke_the_bound_though_its_margin_holds() {
        let bound = Bound::at_most("gap", BoundKind::Spread, Span::from_millis(10));
        let margin = |millis| Margin { bound, worst: Some(Span::from_millis(millis)) };
        let shown = |millis, is_missed| {
            let row = BoundRow::Time { what: "", margin: margin(millis), is_missed, if_never: "" };
            tallied([Reading::of_failure(margin(3), &[row])]).against_bound()
        };
        assert_eq!(shown(12, true), "12 > 10 MISSED");
        assert_eq!(shown(9, true), "never > 10 MISSED");
        assert_eq!(shown(9, false), "3 <= 10");
    }
}
