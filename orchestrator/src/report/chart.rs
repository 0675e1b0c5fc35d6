//! The geometry of the charts in `report.html`. The template turns it into SVG.

use std::collections::BTreeMap;
use std::fmt::Write;

use pulse_node::Span;
use serde::Serialize;

use super::words;
use crate::check::{Judgement, Ms};
use crate::history::{History, Interval};
use crate::plan::Plan;

pub const PAGE_WIDTH: f64 = 940.0;
const PLOT_HEIGHT: f64 = 130.0;

/// The stretch of time that a chart shows, and the unit in which its axis counts.
#[derive(Clone, Copy)]
pub struct Frame {
    pub from: Span,
    pub to: Span,
    pub width: f64,
    /// The time that the axis calls zero.
    pub origin: Span,
    pub unit: Span,
}

#[derive(Serialize)]
struct Label {
    at: f64,
    text: String,
}

/// A band or an upright line.
#[derive(Serialize)]
struct Mark {
    class: &'static str,
    x: f64,
    width: f64,
    title: String,
}

#[derive(Serialize)]
pub struct Chart {
    id: &'static str,
    title: String,
    width: f64,
    height: f64,
    ticks: Vec<Label>,
    /// On the upright axis.
    labels: Vec<Label>,
    /// The heights of the bounds.
    bounds: Vec<f64>,
    marks: Vec<Mark>,
    path: String,
}

fn rounded(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

impl Frame {
    fn x(&self, time: Span) -> f64 {
        rounded(
            (time.clamp(self.from, self.to) - self.from).in_units_of(self.to - self.from)
                * self.width,
        )
    }

    fn ticks(&self) -> Vec<Label> {
        let [first, last] =
            [self.from, self.to].map(|time| (time - self.origin).in_units_of(self.unit));
        let wanted = (last - first) * 70.0 / self.width;
        let step = (0..18)
            .flat_map(|power| [1, 2, 5].map(|digit| digit * 10i64.pow(power)))
            .find(|&step| step as f64 >= wanted);
        let step = step.unwrap_or(i64::MAX);
        let values = (first / step as f64).ceil() as i64..=(last / step as f64).floor() as i64;
        values
            .map(|index| Label {
                at: self.x(self.origin + self.unit * (index * step)),
                text: (index * step).to_string(),
            })
            .collect()
    }

    fn chart(&self, id: &'static str, title: String, height: f64, judgement: &Judgement) -> Chart {
        let faults = judgement.faults.iter().filter_map(|it| {
            Some(("fault", it.began_ms?, it.ended_ms.unwrap_or(Ms(self.to)), it.what.clone()))
        });
        let breaches = judgement
            .broken_assumptions
            .iter()
            .filter(|it| !it.planned)
            .map(|it| ("breach", it.from_ms, it.to_ms, it.detail.clone()));
        let deadlines = judgement.periods.iter().filter(|it| it.deadline_ms <= it.to_ms);
        let deadlines = deadlines.map(|it| {
            ("deadline", it.deadline_ms, it.deadline_ms, format!("deadline at {}", it.deadline_ms))
        });
        let violations = judgement
            .violations
            .iter()
            .map(|it| ("violation", it.at_ms, it.at_ms, words::violation(it)));
        let marks = faults
            .chain(breaches)
            .chain(deadlines)
            .chain(violations)
            .filter(|(_, from, to, _)| from.0 <= self.to && self.from <= to.0);
        let mark = |(class, from, to, title): (_, Ms, Ms, _)| Mark {
            class,
            x: self.x(from.0),
            width: rounded(self.x(to.0) - self.x(from.0)).max(2.0),
            title,
        };
        let marks = marks.map(mark).collect();
        Chart {
            id,
            title,
            width: self.width,
            height,
            ticks: self.ticks(),
            labels: Vec::new(),
            bounds: Vec::new(),
            marks,
            path: String::new(),
        }
    }

    /// One row for each correct node, and a stroke for each pulse.
    pub fn raster(
        &self,
        id: &'static str,
        title: String,
        plan: &Plan,
        history: &History,
        judgement: &Judgement,
    ) -> Chart {
        let (row, zero) =
            (if plan.correct().len() > 10 { 13.0 } else { 22.0 }, judgement.time_zero_ns);
        let mut chart = self.chart(id, title, row * plan.correct().len() as f64, judgement);
        for (index, node) in plan.correct().iter().enumerate() {
            let top = row * index as f64;
            chart.labels.push(Label { at: top + row / 2.0, text: format!("node {node}") });
            for &pulse in
                Interval::new(zero + self.from, zero + self.to).slice(history.pulses(node))
            {
                let _ = write!(chart.path, "M{} {}v{}", self.x(pulse - zero), top + 2.0, row - 4.0);
            }
        }
        chart
    }

    /// Values in units of `d` against their bounds. A value far outside is drawn at the edge.
    pub fn plot(
        &self,
        id: &'static str,
        title: &str,
        points: impl Iterator<Item = (Span, f64)>,
        bounds: &[f64],
        judgement: &Judgement,
    ) -> Chart {
        let mut chart = self.chart(id, title.to_owned(), PLOT_HEIGHT, judgement);
        let (lowest, highest) = bounds
            .iter()
            .fold((0.0f64, 0.0f64), |(low, high), &bound| (low.min(bound), high.max(bound)));
        let (bottom, top) = (lowest * 1.4, (highest * 1.4).max(0.1));
        let y = |value: f64| {
            rounded((top - value.clamp(bottom, top)) / (top - bottom) * (PLOT_HEIGHT - 6.0) + 3.0)
        };
        chart.bounds = bounds.iter().map(|&bound| y(bound)).collect();
        chart.labels = bounds
            .iter()
            .chain([&0.0])
            .map(|&value| Label { at: y(value), text: format!("{}d", rounded(value)) })
            .collect();
        // One stroke a column, from its least value to its greatest, however long the run.
        let mut columns = BTreeMap::<i64, (f64, f64)>::new();
        for (time, value) in points {
            let (low, high) = columns.entry((self.x(time) / 2.0) as i64).or_insert((value, value));
            (*low, *high) = (low.min(value), high.max(value));
        }
        if columns.values().any(|&(_, high)| high > top) {
            chart.labels.push(Label { at: y(top) + 3.0, text: format!("> {}d", top.floor()) });
        }
        if columns.values().any(|&(low, _)| low < bottom) {
            chart.labels.push(Label { at: y(bottom), text: format!("< {}d", bottom.ceil()) });
        }
        for (column, (low, high)) in columns {
            let _ = write!(chart.path, "M{} {}V{}", column * 2 + 1, y(low), y(high));
        }
        chart
    }
}
