//! The geometry of a study's plots. `study.html` turns it into SVG.

use pulse_property::BoundKind;
use pulse_text::printable;
use serde::Serialize;

use super::axis::{Axis, extremes};
use super::{Row, Study, Varied, heading};
use crate::chart::{Label, round_step, rounded};
use crate::figures::{FigureTally, NEVER, number};

const WIDTH: f64 = 420.0;
const HEIGHT: f64 = 180.0;
/// The room between the frame and the outermost points.
const PADDING: f64 = 14.0;
/// The height of the strip for what is off the scale: a distant bound, or a figure that never came.
const STRIP: f64 = 24.0;
/// Lines stand this far apart sideways, so that one does not hide another with the same figures.
const LINE_OFFSET: f64 = 2.5;
const CHARACTER_WIDTH: f64 = 6.5;
const MAX_LABEL_CHARACTERS: usize = 24;
/// With more lines than colours there is no legend, and a point names its line when it is pointed at.
const COLOURS: usize = 10;
/// A bound is off the scale if it lies farther from the figures than so many times their range.
const MAX_DISTANCE_TO_BOUND: f64 = 3.0;
const WANTED_LABELS: f64 = 5.0;

/// Every figure against one key.
#[derive(Serialize)]
pub(super) struct Section {
    key: String,
    is_logarithmic: bool,
    /// The name of each line, in the order of the colours.
    legend: Vec<String>,
    ticks: Vec<Label>,
    plots: Vec<Plot>,
}

#[derive(Serialize)]
struct Plot {
    title: String,
    is_prominent: bool,
    width: f64,
    height: f64,
    labels: Vec<Label>,
    /// The bound in words.
    bound: String,
    /// Its height, if it is the same everywhere. Otherwise each line has its own.
    level: Option<f64>,
    /// The height at which the scale breaks, before a distant bound.
    gap: Option<f64>,
    lines: Vec<Line>,
}

#[derive(Serialize)]
struct Line {
    colour: usize,
    path: String,
    bound_path: String,
    points: Vec<Point>,
}

#[derive(Serialize)]
struct Point {
    x: f64,
    y: f64,
    /// Whether a run failed on this figure, and whether one failed at all.
    is_missed: bool,
    has_failed: bool,
    title: String,
}

/// The rows that differ only in the plotted key, each with its place, from left to right.
struct Series<'a> {
    others: Varied,
    rows: Vec<(f64, &'a Row<'a>)>,
}

pub(super) fn sections(study: &Study<'_>) -> Vec<Section> {
    let coordinates = study.coordinates();
    let all = coordinates.first().map_or(0, |first| first.0.len());
    // Files come first among the coordinates, and are only ever lines.
    let varied = study.0.first().map_or(0, |row| row.varied.0.len());
    (all - varied..all).map(|key| section(study, &coordinates, key)).collect()
}

fn section(study: &Study<'_>, coordinates: &[Varied], key: usize) -> Section {
    let mut values: Vec<&str> = Vec::new();
    let indices: Vec<usize> =
        coordinates.iter().map(|varied| index_in(&mut values, &varied.0[key].1)).collect();
    let axis = Axis::of(&values);
    let x = |index: usize| rounded(PADDING + axis.places[index] * (WIDTH - 2.0 * PADDING));
    let mut series: Vec<Series<'_>> = Vec::new();
    for ((row, varied), index) in study.0.iter().zip(coordinates).zip(indices) {
        let mut others = varied.clone();
        others.0.remove(key);
        match series.iter_mut().find(|known| known.others == others) {
            Some(known) => known.rows.push((x(index), row)),
            None => series.push(Series { others, rows: vec![(x(index), row)] }),
        }
    }
    series.iter_mut().for_each(|line| line.rows.sort_by(|left, right| left.0.total_cmp(&right.0)));
    let has_legend = (2..=COLOURS).contains(&series.len());
    let legend = series.iter().filter(|_| has_legend).map(|line| printable(&line.others.words()));
    let ticks =
        values.iter().enumerate().map(|(index, value)| Label { at: x(index), text: cut(value) });
    Section {
        key: printable(&coordinates[0].0[key].0),
        is_logarithmic: axis.is_logarithmic,
        legend: legend.collect(),
        ticks: without_overlap(ticks.collect()),
        plots: study.figures().into_iter().map(|figure| plot(study, figure, &series)).collect(),
    }
}

/// The index of `value`, which is added if it is not there.
fn index_in<'a>(values: &mut Vec<&'a str>, value: &'a str) -> usize {
    values.iter().position(|known| *known == value).unwrap_or_else(|| {
        values.push(value);
        values.len() - 1
    })
}

fn cut(value: &str) -> String {
    let value = printable(value);
    match value.char_indices().nth(MAX_LABEL_CHARACTERS) {
        Some((end, _)) => format!("{}…", &value[..end]),
        None => value,
    }
}

fn without_overlap(mut ticks: Vec<Label>) -> Vec<Label> {
    ticks.sort_by(|left, right| left.at.total_cmp(&right.at));
    let half = |tick: &Label| (tick.text.chars().count() + 1) as f64 * CHARACTER_WIDTH / 2.0;
    ticks.dedup_by(|next, kept| next.at - kept.at < half(next) + half(kept));
    ticks
}

/// The vertical axis of one plot.
struct Scale {
    low: f64,
    high: f64,
    /// The heights of `high` and `low`.
    top: f64,
    bottom: f64,
    /// The height of the bound, if it is off the scale.
    distant_bound: Option<f64>,
    /// The height of the figures that never came.
    never: Option<f64>,
}

impl Scale {
    fn new(figure: &FigureTally, tallies: &[&FigureTally]) -> Self {
        let values = tallies.iter().filter_map(|tally| tally.worst()).map(number);
        // A cycle varies by little beside its length. Other figures are best seen from zero.
        let zero = (figure.bound.kind != BoundKind::Recurrence).then_some(0.0);
        let [low, high] = extremes(values.chain(zero));
        let [least, most] = extremes(tallies.iter().map(|tally| number(tally.bound.limit)));
        let reach = (high - low) * MAX_DISTANCE_TO_BOUND;
        let is_above = high > low && least > high + reach;
        let is_below = high > low && most < low - reach;
        let has_never = tallies.iter().any(|tally| tally.never > 0);
        let strips = |count: u8| PADDING + STRIP * f64::from(count);
        let top = strips(u8::from(is_above) + u8::from(has_never));
        let bottom = HEIGHT - strips(is_below.into());
        let distant_bound = is_above.then_some(top - STRIP).or(is_below.then_some(bottom + STRIP));
        let [low, high] =
            if distant_bound.is_some() { [low, high] } else { [low.min(least), high.max(most)] };
        let slack = if high > low { 0.0 } else { 1.0 };
        let never = has_never.then_some(PADDING);
        Self { low: low - slack, high: high + slack, top, bottom, distant_bound, never }
    }

    fn y(&self, value: f64) -> f64 {
        rounded(
            self.bottom - (value - self.low) / (self.high - self.low) * (self.bottom - self.top),
        )
    }

    fn labels(&self) -> Vec<Label> {
        let step = round_step((self.high - self.low) / WANTED_LABELS);
        let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
        let indices = (self.low / step).ceil() as i64..=(self.high / step + 1e-9).floor() as i64;
        let label = |value: f64| Label { at: self.y(value), text: format!("{value:.decimals$}") };
        let never = self.never.map(|at| Label { at, text: NEVER.to_owned() });
        indices.map(|index| label(index as f64 * step)).chain(never).collect()
    }
}

fn plot(study: &Study<'_>, figure: &FigureTally, series: &[Series<'_>]) -> Plot {
    let name = figure.bound.name;
    let tallies: Vec<_> = study.0.iter().filter_map(|row| row.tallies.named(name)).collect();
    let scale = Scale::new(figure, &tallies);
    let limits = tallies.iter().map(|tally| tally.bound.limit);
    let least = limits.clone().min().unwrap_or_default();
    let most = limits.max().unwrap_or_default();
    let is_level = scale.y(number(least)) - scale.y(number(most)) < 1.0;
    let level = scale.distant_bound.or(is_level.then(|| scale.y(number(least))));
    let from = if least == most { String::new() } else { format!("{} to ", figure.shown(least)) };
    let distance = if scale.distant_bound.is_some() { ", off the scale" } else { "" };
    let line = |(index, one): (usize, &Series<'_>)| {
        let (colour, count) = if series.len() > COLOURS { (0, 1) } else { (index, series.len()) };
        let offset = (colour as f64 - (count - 1) as f64 / 2.0) * LINE_OFFSET;
        let tallies =
            one.rows.iter().map(|&(x, row)| (rounded(x + offset), row, row.tallies.named(name)));
        let points: Vec<_> =
            tallies.clone().map(|(x, row, tally)| point(x, row, tally?, &scale)).collect();
        let bounds = tallies.map(|(x, _, tally)| Some((x, scale.y(number(tally?.bound.limit)))));
        Line {
            colour,
            path: path(points.iter().map(|point| point.as_ref().map(|point| (point.x, point.y)))),
            bound_path: path(bounds.filter(|_| level.is_none())),
            points: points.into_iter().flatten().collect(),
        }
    };
    let mut labels = scale.labels();
    labels.extend(scale.distant_bound.map(|at| {
        let nearest = if at < scale.top { least } else { most };
        Label { at, text: figure.shown(nearest) }
    }));
    Plot {
        title: printable(&heading(figure)),
        is_prominent: study.is_prominent(figure),
        width: WIDTH,
        height: HEIGHT,
        labels,
        bound: format!("{} {from}{}{distance}", figure.sign(), figure.with_unit(most)),
        level,
        gap: scale.distant_bound.map(|at| (at + at.clamp(scale.top, scale.bottom)) / 2.0),
        lines: series.iter().enumerate().map(line).collect(),
    }
}

fn point(x: f64, row: &Row<'_>, tally: &FigureTally, scale: &Scale) -> Option<Point> {
    let never = scale.never.filter(|_| tally.never > 0);
    let y = never.or_else(|| Some(scale.y(number(tally.worst()?))))?;
    let title = format!("{}: {}", row.varied.title(&row.topology), tally.against_bound());
    let is_missed = tally.missed > 0;
    Some(Point { x, y, is_missed, has_failed: row.has_failed, title: printable(&title) })
}

/// Joins the points, and leaves a gap where one is missing. A point by itself is a short dash.
fn path(points: impl Iterator<Item = Option<(f64, f64)>>) -> String {
    let points: Vec<_> = points.collect();
    let stretch = |stretch: &[Option<(f64, f64)>]| match stretch {
        [] => String::new(),
        [Some((x, y))] => format!("M{} {y}h12", rounded(x - 6.0)),
        _ => {
            let pairs: Vec<_> = stretch.iter().flatten().map(|(x, y)| format!("{x} {y}")).collect();
            format!("M{}", pairs.join("L"))
        }
    };
    points.split(Option::is_none).map(stretch).collect()
}
