//! The geometry of the charts in `report.html`. The template turns it into SVG.

use std::collections::BTreeMap;
use std::fmt::Write;

use pulse_check::{Judgement, Ms};
use pulse_node::{NodeId, RealTime, Span};
use pulse_property::{Plot, Point};
use pulse_scenario::Plan;
use serde::Serialize;

use super::scale::Scale;

pub(crate) const PAGE_WIDTH: f64 = 910.0;
const PLOT_HEIGHT: f64 = 150.0;
const MAX_VIOLATIONS_MARKED: usize = 200;
/// The pixels that a label needs, along the time axis and along the vertical one.
const TICK_WIDTH: f64 = 80.0;
const LABEL_HEIGHT: f64 = 12.0;

/// The stretch of time that a chart shows, and its width in pixels.
#[derive(Clone, Copy)]
pub(crate) struct Viewport {
    pub from: Span,
    pub to: Span,
    pub width: f64,
}

/// Which way the stroke of each column runs.
#[derive(Clone, Copy, PartialEq)]
enum Strokes {
    Upwards,
    /// For points in order of time. A step down would otherwise look like a spike.
    AlongTheLine,
}

#[derive(Serialize)]
struct Series {
    node: Option<NodeId>,
    path: String,
}

#[derive(Serialize)]
struct Callout {
    x: f64,
    y: f64,
    text: String,
}

#[derive(Serialize)]
pub(crate) struct Label {
    pub at: f64,
    pub text: String,
}

/// A band for a stretch of time, or a vertical line for a moment.
#[derive(Serialize)]
struct TimeMarker {
    class: &'static str,
    x: f64,
    width: f64,
    title: String,
}

#[derive(Serialize)]
pub(crate) struct Chart {
    id: &'static str,
    title: String,
    width: f64,
    height: f64,
    ticks: Vec<Label>,
    /// The labels of the vertical axis.
    labels: Vec<Label>,
    /// The heights of the bounds.
    bounds: Vec<f64>,
    marks: Vec<TimeMarker>,
    series: Vec<Series>,
    callout: Option<Callout>,
}

/// The least step of 1, 2 or 5 times a power of ten that is at least `wanted`.
pub(crate) fn round_step(wanted: f64) -> f64 {
    let power = 10f64.powf(wanted.log10().floor());
    let steps = [1.0, 2.0, 5.0, 10.0].map(|digit| digit * power);
    steps.into_iter().find(|&step| step >= wanted).unwrap_or(wanted)
}

pub(crate) fn rounded(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

/// Whether a plot has a line for each node, and not dots.
pub(crate) fn has_lines(plot: &Plot) -> bool {
    plot.series.iter().any(|(node, _)| node.is_some())
}

/// The least and the greatest value.
fn extremes(Plot { center, series, failed, .. }: &Plot) -> [Span; 2] {
    let values =
        series.iter().flat_map(|(_, points)| points).chain(failed).map(|&(_, value)| value);
    values.fold([*center; 2], |[least, most], value| [least.min(value), most.max(value)])
}

impl Viewport {
    pub(crate) fn x(&self, time: Span) -> f64 {
        rounded(
            (time.clamp(self.from, self.to) - self.from).in_units_of(self.to - self.from)
                * self.width,
        )
    }

    fn ticks(&self) -> Vec<Label> {
        let wanted = (self.to - self.from).0 as f64 * TICK_WIDTH / self.width;
        let mut steps = (3..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10i64.pow(power)));
        let step = steps.find(|&step| step as f64 >= wanted).unwrap_or(i64::MAX);
        let times = (self.from.0.div_euclid(step)..=self.to.0.div_euclid(step))
            .map(|index| Span(step) * index);
        let tick = |time| Label { at: self.x(time), text: Ms(time).to_string() };
        times.filter(|&time| time >= self.from).map(tick).collect()
    }

    fn chart(&self, id: &'static str, title: String, height: f64, judgement: &Judgement) -> Chart {
        let faults = judgement.faults.iter().filter_map(|fault| {
            Some((
                "fault",
                fault.began_ms?,
                fault.ended_ms.unwrap_or(Ms(self.to)),
                fault.what.clone(),
            ))
        });
        let breaches = judgement
            .broken_assumptions
            .iter()
            .filter(|broken| !broken.planned)
            .map(|broken| ("breach", broken.from_ms, broken.to_ms, broken.detail.clone()));
        let deadlines =
            judgement.deadlines().map(|at| ("deadline", at, at, format!("deadline at {at}")));
        let violations = judgement.violations.iter().take(MAX_VIOLATIONS_MARKED).map(|violation| {
            ("violation", violation.at_ms, violation.at_ms, violation.to_string())
        });
        let marks = faults
            .chain(breaches)
            .chain(deadlines)
            .chain(violations)
            .filter(|(_, from, to, _)| from.0 <= self.to && self.from <= to.0);
        let mark = |(class, from, to, title): (_, Ms, Ms, _)| TimeMarker {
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
            series: Vec::new(),
            callout: None,
        }
    }

    /// One row for each correct node, and a stroke for each of its `times`.
    pub(crate) fn raster<Times: Iterator<Item = RealTime>>(
        &self,
        id: &'static str,
        title: String,
        plan: &Plan,
        times: impl Fn(NodeId) -> Times,
        judgement: &Judgement,
    ) -> Chart {
        let row = if plan.correct().len() > 10 { 13.0 } else { 22.0 };
        let zero = judgement.time_zero_ns;
        let mut chart = self.chart(id, title, row * plan.correct().len() as f64, judgement);
        let mut path = String::new();
        for (index, node) in plan.correct().iter().enumerate() {
            let top = row * index as f64;
            chart.labels.push(Label { at: top + row / 2.0, text: format!("node {node}") });
            for time in
                times(node).map(|at| at - zero).filter(|time| (self.from..=self.to).contains(time))
            {
                let _ = write!(path, "M{} {}v{}", self.x(time), top + 2.0, row - 4.0);
            }
        }
        chart.series.push(Series { node: None, path });
        chart
    }

    /// For a property's plot, whose lines may have no bound.
    pub(crate) fn plot_of_a_property(&self, plot: Plot, judgement: &Judgement) -> Chart {
        if !has_lines(&plot) {
            return self.plot(plot, judgement);
        } else if plot.bounds != [plot.center; 2] {
            return self.draw(plot, judgement, Strokes::AlongTheLine);
        }
        // The axis is linear between bounds that lie equally far from the center.
        let any = plot.series.iter().find_map(|(_, points)| points.first());
        let plot = Plot { center: any.map_or(plot.center, |&(_, value)| value), ..plot };
        let bounds @ [least, most] = extremes(&plot);
        let plot = Plot { center: least + (most - least) / 2, bounds, ..plot };
        let chart = self.draw(plot, judgement, Strokes::AlongTheLine);
        let callout = chart.callout.map(|at| Callout { text: "violation".to_owned(), ..at });
        Chart { bounds: Vec::new(), callout, ..chart }
    }

    pub(crate) fn plot(&self, plot: Plot, judgement: &Judgement) -> Chart {
        self.draw(plot, judgement, Strokes::Upwards)
    }

    fn draw(&self, plot: Plot, judgement: &Judgement, strokes: Strokes) -> Chart {
        let extremes = extremes(&plot);
        let Plot { id, title, center, bounds, series, longest_gap, failed } = plot;
        let scale = Scale::new(center, bounds, extremes, PLOT_HEIGHT);
        let y = |value| rounded(scale.y(value));
        let hint = if scale.is_logarithmic() { " (logarithmic past the bounds)" } else { "" };
        let mut chart = self.chart(id, format!("{title}{hint}"), PLOT_HEIGHT, judgement);
        chart.bounds = bounds.into_iter().filter(|&bound| bound != center).map(y).collect();
        let outside = extremes.into_iter().filter(|value| !(bounds[0]..=bounds[1]).contains(value));
        for value in bounds.into_iter().chain(outside).chain([center]) {
            if chart.labels.iter().all(|other| (other.at - y(value)).abs() >= LABEL_HEIGHT) {
                let decimals = if value.abs() < Span::from_millis(10) { 3 } else { 1 };
                chart
                    .labels
                    .push(Label { at: y(value), text: format!("{:.decimals$}", Ms(value)) });
            }
        }
        let drawn = |(node, points): &(Option<NodeId>, Vec<_>)| Series {
            node: *node,
            path: self.path(points, longest_gap, strokes, y),
        };
        chart.series = series.iter().map(drawn).collect();
        chart.callout = failed.map(|(time, value)| Callout {
            x: self.x(time),
            y: y(value),
            text: Ms(value).to_string(),
        });
        chart
    }

    /// One stroke a column, between its least value and its greatest, however long the run.
    fn path(
        &self,
        points: &[Point],
        longest_gap: Span,
        strokes: Strokes,
        y: impl Fn(Span) -> f64,
    ) -> String {
        // With the values that came first and last.
        let mut columns = BTreeMap::<i64, ([Point; 2], [Span; 2])>::new();
        for &point @ (time, value) in points {
            let ([(first, low), (last, high)], [_, latest]) =
                columns.entry((self.x(time) / 2.0) as i64).or_insert(([point; 2], [value; 2]));
            *latest = value;
            *first = time.min(*first);
            *low = value.min(*low);
            *last = time.max(*last);
            *high = value.max(*high);
        }
        let mut path = String::new();
        let mut before = None;
        for (column, ([(first, low), (last, high)], [earliest, latest])) in columns {
            let is_falling = strokes == Strokes::AlongTheLine && latest < earliest;
            let [from, to] = if is_falling { [high, low] } else { [low, high] };
            let is_joined =
                before.replace(last).is_some_and(|before| first - before <= longest_gap);
            let _ = write!(
                path,
                "{}{} {}V{}",
                if is_joined { 'L' } else { 'M' },
                column * 2 + 1,
                y(from),
                y(to)
            );
        }
        path
    }
}
