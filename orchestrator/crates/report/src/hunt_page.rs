//! `hunt.html`: how one hunt's search went over time. It is made from that hunt's `hunt.json`.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use pulse_history::write_files;
use pulse_text::{counted, printable};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::chart::{Label, round_step, rounded};
use crate::{HuntOutcome, templates};

const WIDTH: f64 = 400.0;
const HEIGHT: f64 = 120.0;
/// An axis has at most so many steps.
const MAX_STEPS: f64 = 5.0;

#[derive(Deserialize)]
struct HuntJson {
    name: String,
    seed: u64,
    runs: usize,
    judged_runs: usize,
    branches: usize,
    search_seconds: f64,
    counterexample: Option<Counterexample>,
    closest: Vec<Closest>,
    inconclusive: Option<String>,
    conclusion: String,
    resumed_from: Option<String>,
    sometimes: BTreeMap<String, bool>,
    tried: Vec<Item>,
    not_tried: Vec<Item>,
    timeline: Timeline,
}

#[derive(Deserialize)]
struct Counterexample {
    account: String,
}

#[derive(Deserialize)]
struct Closest {
    bound: String,
    file: String,
}

#[derive(Deserialize)]
struct Item {
    kind: String,
    what: String,
    widen: Option<String>,
}

#[derive(Deserialize)]
struct Timeline {
    seconds: Vec<f64>,
    runs: Vec<f64>,
    states: Vec<f64>,
    margins: Vec<Margin>,
}

#[derive(Deserialize)]
struct Margin {
    bound: String,
    is_time: bool,
    values: Vec<Option<f64>>,
}

/// One figure against the time of the search.
#[derive(Serialize)]
struct Plot {
    title: String,
    last: String,
    /// The topology that came closest, for a margin.
    file: Option<String>,
    labels: Vec<Label>,
    path: String,
    /// The height at which a bound breaks.
    level: Option<f64>,
}

/// A range that holds zero and `values`, from one round number to another.
struct Axis {
    steps: std::ops::RangeInclusive<i64>,
    step: f64,
}

impl Axis {
    fn around(values: impl Iterator<Item = f64>) -> Self {
        let [least, most] =
            values.fold([0.0f64; 2], |[least, most], value| [least.min(value), most.max(value)]);
        let step = if least < most { round_step((most - least) / MAX_STEPS) } else { 1.0 };
        let first = (least / step).floor() as i64;
        Self { steps: first..=((most / step).ceil() as i64).max(first + 1), step }
    }

    /// From 0 to 1.
    fn place(&self, value: f64) -> f64 {
        (value / self.step - *self.steps.start() as f64)
            / (self.steps.end() - self.steps.start()) as f64
    }

    fn labels(&self, at: impl Fn(f64) -> f64) -> Vec<Label> {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let values = self.steps.clone().map(|count| count as f64 * self.step);
        values.map(|value| Label { at: at(value), text: format!("{value:.decimals$}") }).collect()
    }
}

impl Plot {
    /// Each value holds until the next sample.
    fn new(
        title: String,
        unit: &str,
        seconds: &[f64],
        time: &Axis,
        values: &[Option<f64>],
    ) -> (Self, f64) {
        let axis = Axis::around(values.iter().flatten().copied());
        let y = |value| rounded((1.0 - axis.place(value)) * HEIGHT);
        let mut path = String::new();
        for (&at, value) in
            seconds.iter().zip(values).filter_map(|(at, value)| Some((at, (*value)?)))
        {
            let x = rounded(time.place(at) * WIDTH);
            let _ = if path.is_empty() {
                write!(path, "M{x} {}", y(value))
            } else {
                write!(path, "H{x}V{}", y(value))
            };
        }
        // A margin of a few nanoseconds must not read as zero.
        let shown = |last: f64| if last.abs() < 1.0 { last } else { (last * 1e3).round() / 1e3 };
        let last = values
            .iter()
            .flatten()
            .last()
            .map(|&last| format!("{}{unit}", shown(last)))
            .unwrap_or_default();
        (Self { title, last, file: None, labels: axis.labels(y), path, level: None }, y(0.0))
    }
}

/// The names of each kind, with the way to widen the search for them.
fn rows(items: &[Item]) -> Vec<[String; 3]> {
    let mut rows: Vec<[String; 3]> = Vec::new();
    for Item { kind, what, widen } in items.iter().filter(|item| item.kind != "sometimes") {
        let widen = widen.clone().unwrap_or_default();
        match rows.iter_mut().find(|[own, _, way]| (own, way) == (kind, &widen)) {
            Some([_, names, _]) => *names += &format!(", {}", printable(what)),
            None => rows.push([kind.clone(), printable(what), widen]),
        }
    }
    rows
}

/// Writes the page of the hunt whose `hunt.json` is `json`.
pub fn save_hunt_page(folder: &Path, json: &str, outcome: HuntOutcome) -> anyhow::Result<()> {
    let hunt: HuntJson = serde_json::from_str(json)?;
    let Timeline { seconds, runs, states, margins } = &hunt.timeline;
    let time = Axis::around(seconds.iter().copied());
    let count = |title: &str, counts: &[f64]| {
        let values: Vec<_> = counts.iter().copied().map(Some).collect();
        Plot::new(title.to_owned(), "", seconds, &time, &values).0
    };
    let margin = |Margin { bound, is_time, values }: &Margin| {
        let unit = if *is_time { " ms" } else { "" };
        let title = format!("margin of {bound}{}", if *is_time { ", in ms" } else { "" });
        let (plot, zero) = Plot::new(title, unit, seconds, &time, values);
        let closest = hunt.closest.iter().find(|closest| printable(&closest.bound) == *bound);
        Plot { level: Some(zero), file: closest.map(|closest| closest.file.clone()), ..plot }
    };
    let sometimes: Vec<_> =
        hunt.sometimes.iter().map(|(name, &is_reached)| (printable(name), is_reached)).collect();
    let view = json!({
        "name": printable(&hunt.name),
        "outcome": outcome,
        "effort": format!(
            "{} in {:.1} s, with seed {}, of which {} got a verdict and could have failed. The search also tried {} of runs.",
            counted(hunt.runs, "run"), hunt.search_seconds, hunt.seed, hunt.judged_runs, counted(hunt.branches, "short piece"),
        ),
        "inconclusive": hunt.inconclusive.as_deref().map(printable),
        "conclusion": hunt.conclusion,
        "resumed_from": hunt.resumed_from,
        "account": hunt.counterexample.map(|found| found.account.lines().map(printable).collect::<Vec<_>>().join("\n")),
        "size": [WIDTH, HEIGHT],
        "ticks": time.labels(|at| rounded(time.place(at) * WIDTH)),
        "counts": (!seconds.is_empty()).then(|| [count("distinct states", states), count("runs", runs)]),
        "margins": margins.iter().map(margin).collect::<Vec<_>>(),
        "sometimes": sometimes,
        "tried": rows(&hunt.tried),
        "not_tried": rows(&hunt.not_tried),
    });
    write_files(folder, [("hunt.html", templates::fill("hunt.html", &view)?)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_holds_zero_and_every_value_between_round_numbers() {
        let labels = |values: &[f64]| {
            let labels = Axis::around(values.iter().copied()).labels(|value| value);
            labels.into_iter().map(|label| label.text).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(labels(&[3.0, 740.0]), "0 200 400 600 800");
        assert_eq!(labels(&[-0.01, 0.12]), "-0.05 0.00 0.05 0.10 0.15");
        assert_eq!([labels(&[]), labels(&[0.0])], ["0 1", "0 1"]);
    }
}
