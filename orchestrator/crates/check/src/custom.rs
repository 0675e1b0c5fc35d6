//! The promise that the user's own checker judges. Its answer is part of the run's record.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use pulse_history::MAX_MARGINS;
use pulse_node::{NodeId, Span};
use pulse_property::{
    Assessment, Bound, BoundKind, BoundRow, CheckerViolation, Figure, Margin, Measurements,
    Property, PropertyName, ReportContext, Run, Table, Violation, ViolationKind,
};
use pulse_text::printable;
use serde_json::json;

/// The property of what the user's own checker finds.
pub const CUSTOM: PropertyName = PropertyName("custom");
/// `detail` has the checker's words.
const REPORTED: &ViolationKind = &ViolationKind::new("checker", |violation| {
    printable(violation.detail.as_deref().unwrap_or_default())
});
const MAX_SHOWN_CHARS: usize = 500;
/// A checker may name other margins in each run of a sweep, and each name is kept for good.
const MAX_NAMES: usize = 64 * MAX_MARGINS;

pub(crate) struct UsersChecker;

impl Property for UsersChecker {
    fn name(&self) -> &'static str {
        CUSTOM.0
    }

    fn bounds(&self) -> Vec<Bound> {
        Vec::new()
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let Some(answer) = run.checker else { return Assessment::default() };
        let margins: Vec<(String, Option<f64>)> = answer.margins.clone().into_iter().collect();
        let used_up = margins.iter().filter_map(|(name, left)| {
            let left = shown(name, left.filter(|&left| left < 0.0)?);
            let what = format!("the checker's margin `{name}` is {left}, below 0");
            Some(CheckerViolation { what, t_ns: None, nodes: Vec::new(), safety: false })
        });
        let reported = if answer.violations.is_empty() {
            used_up.collect()
        } else {
            answer.violations.clone()
        };
        let is_excused = |violation: &CheckerViolation| {
            let mut unsettled = run.unsettled.iter();
            !violation.safety
                && unsettled
                    .any(|during| violation.t_ns.is_none_or(|at| during.contains(run.zero + at)))
        };
        let violation = |CheckerViolation { what, t_ns, nodes, .. }| {
            let at = t_ns.map_or(run.during.to, |at| run.zero + at);
            // A stored answer may name any node.
            let mut nodes: Vec<NodeId> =
                nodes.into_iter().filter(|node| node.index() < run.params.n).collect();
            if nodes.is_empty() {
                nodes.extend(run.correct.iter());
            }
            Violation {
                detail: Some(what.chars().take(MAX_SHOWN_CHARS).collect()),
                ..Violation::new(CUSTOM, REPORTED, run.since_zero(at), nodes)
            }
        };
        Assessment {
            violations: reported
                .into_iter()
                .filter(|reported| !is_excused(reported))
                .map(violation)
                .collect(),
            measurements: Some(Arc::new(CheckerMargins { margins, d: run.params.d })),
            ..Assessment::default()
        }
    }
}

fn shown(name: &str, left: f64) -> String {
    if name.ends_with("_ns") {
        format!("{:.6}", Span(left.floor() as i64).in_millis())
    } else {
        left.to_string()
    }
}

/// A bound's name lives as long as the program. `None` once there are too many.
fn lasting_name(name: &str) -> Option<&'static str> {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    // The prefix keeps it apart from the names of other properties' bounds.
    let name = format!("checker.{}", printable(name));
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    if !names.contains(name.as_str()) && names.len() < MAX_NAMES {
        names.insert(name.clone().leak());
    }
    names.get(name.as_str()).copied()
}

#[derive(Debug)]
struct CheckerMargins {
    margins: Vec<(String, Option<f64>)>,
    d: Span,
}

impl Measurements for CheckerMargins {
    fn margins(&self) -> Vec<Margin> {
        let margin = |(name, left): &(String, Option<f64>)| {
            let plain = Bound {
                name: lasting_name(name)?,
                kind: BoundKind::Custom,
                limit: Span::ZERO,
                is_floor: true,
                scale: self.d,
            };
            let unit = if plain.is_time() { Span::TICK } else { Span::from_millis(1) };
            let bound = if plain.is_time() { plain } else { Bound { scale: unit, ..plain } };
            Some(Margin {
                bound,
                worst: left.map(|left| Span((left * unit.0 as f64).floor() as i64)),
            })
        };
        self.margins.iter().filter_map(margin).collect()
    }

    fn summary(&self) -> Option<String> {
        Some("Your checker found no violation.".to_owned())
    }

    fn bound_rows(&self, context: &ReportContext<'_>) -> Vec<BoundRow> {
        let row = BoundRow::Broken { what: "your checker", found: "a violation", expected: "none" };
        context.has_violation(REPORTED.name).then_some(row).into_iter().collect()
    }

    fn tables(&self, _: &ReportContext<'_>) -> Vec<Table> {
        let row = |(name, left): &(String, Option<f64>)| {
            let outcome = if left.is_some_and(|left| left < 0.0) { Table::MISSED } else { "" };
            vec![
                printable(name),
                left.map_or("no figure".to_owned(), |left| shown(name, left)),
                outcome.to_owned(),
            ]
        };
        vec![Table {
            title: "Your checker's margins",
            head: &["margin", "left", ""],
            rows: self.margins.iter().map(row).collect(),
        }]
    }

    fn figures(&self) -> Figure {
        Figure::Plain(self.margins.iter().map(|(name, left)| (name.clone(), json!(left))).collect())
    }
}
