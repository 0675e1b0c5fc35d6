//! Each clock's offset over time, with its bound.

use std::collections::{BTreeMap, BTreeSet};

use pulse_node::{Interval, NodeId, RealTime, Span, WallTime};
use pulse_property::{Plot, Point, ReportContext};

use super::distance::{Distance, Offset};
use super::violations::STEP_BACK;
use super::windows::{Clocks, Window};

/// The run is cut into so many columns, and each keeps a node's lowest and highest offset.
const COLUMNS: i64 = 500;

/// Each node's offsets within `shown`, thinned to two points in each column of that `width`.
fn thinned(
    clocks: &Clocks,
    context: &ReportContext<'_>,
    distance: Distance,
    shown: Interval,
    width: Span,
) -> impl Iterator<Item = (NodeId, Point)> {
    let mut columns: BTreeMap<(NodeId, i64), [Point; 2]> = BTreeMap::new();
    let mut note = |at: RealTime, Offset { node, ahead, .. }| {
        let point = (at - context.zero, ahead);
        let [lowest, highest] =
            columns.entry((node, (at - shown.from).0 / width.0)).or_insert([point; 2]);
        *lowest = std::cmp::min_by_key(*lowest, point, |point| point.1);
        *highest = std::cmp::max_by_key(point, *highest, |point| point.1);
    };
    distance.follow(clocks, &context.logs, Window::Running, &mut |during, offsets| {
        let during = during.within(shown);
        let first_edge = shown.from + width * ((during.from - shown.from).0 / width.0 + 1);
        let edges = std::iter::successors(Some(first_edge), |&edge| Some(edge + width));
        // The next breakpoint has the last instant, and a step must keep its direction.
        let last = during.to - Span::TICK;
        for at in
            [during.from].into_iter().chain(edges.take_while(|&edge| edge < last)).chain([last])
        {
            if during.from <= last {
                offsets(at, &mut |offset| note(at, offset));
            }
        }
    });
    // A node is the slower end of some edges, and what counts is how far it leads on any.
    let skipped = usize::from(distance == Distance::Local);
    columns.into_iter().flat_map(move |((node, _), extremes)| {
        extremes.into_iter().skip(skipped).map(move |point| (node, point))
    })
}

fn column_width(shown: Interval) -> Span {
    (shown.length() / COLUMNS).max(Span::TICK)
}

/// The plot covers all the time in which a node runs with a valid clock, judged or not.
pub(super) fn of(
    clocks: &Clocks,
    context: &ReportContext<'_>,
    distance: Distance,
    limit: Option<Span>,
) -> Plot {
    let ends =
        clocks.correct.iter().filter_map(|node| clocks.windows(node, Window::Running).last());
    let end = ends.map(|window| window.to).max().unwrap_or(context.zero);
    let whole = Interval::new(context.zero + context.plots_begin(), end);
    let kind = if limit.is_some() { distance.kind() } else { STEP_BACK };
    let violation = context.violations.iter().find(|violation| violation.kind == kind);
    // The report shows the time around the violation once more, and larger.
    let near = violation.map(|violation| {
        let [from, to] = Plot::close_up(violation.at_ms.0, clocks.cycle);
        Interval::new(context.zero + from, context.zero + to).within(whole)
    });
    let mut lines: BTreeMap<NodeId, BTreeSet<Point>> = BTreeMap::new();
    for shown in [whole].into_iter().chain(near) {
        for (node, point) in thinned(clocks, context, distance, shown, column_width(shown)) {
            lines.entry(node).or_default().insert(point);
        }
    }
    let mut series: Vec<(_, Vec<Point>)> =
        lines.into_iter().map(|(node, points)| (Some(node), Vec::from_iter(points))).collect();
    // With no bound against true time, clocks may count from an origin of their own.
    let first = series.first().and_then(|(_, points)| points.first()).map(|&(_, ahead)| ahead);
    let origin = first.filter(|ahead| limit.is_none() && ahead.abs() > WallTime::MAX_OFFSET);
    for (_, ahead) in series.iter_mut().flat_map(|(_, points)| points) {
        *ahead = *ahead - origin.unwrap_or_default();
    }
    let (id, title) = match distance {
        Distance::Precision => ("precision", "How far each clock was ahead of the slowest"),
        Distance::Local => {
            ("local-precision", "How far each clock was ahead of its slowest neighbour")
        }
        Distance::Accuracy if origin.is_some() => {
            ("accuracy", "What each clock had gained on true time")
        }
        Distance::Accuracy => ("accuracy", "How far each clock was ahead of true time"),
        Distance::Rate => ("rate", "What each clock gained in the last cycle"),
    };
    let is_signed = matches!(distance, Distance::Accuracy | Distance::Rate);
    let failed = violation.zip(near).and_then(|(violation, near)| {
        let (_, points) = series.iter().find(|(node, _)| *node == Some(violation.first_node()))?;
        // A column keeps only its extremes, which may lie just before the violation.
        let width = column_width(near);
        let reach = -width..=if limit.is_some() { clocks.cycle } else { width };
        let close =
            points.iter().copied().filter(|(at, _)| reach.contains(&(*at - violation.at_ms.0)));
        let Some(limit) = limit else { return close.min_by_key(|&(_, offset)| offset) };
        // The peak of this stretch past the bound, and not that of a later one.
        let is_past = |&(_, offset): &Point| offset.abs() > limit;
        let stretch = close.skip_while(|point| !is_past(point)).take_while(is_past);
        stretch.max_by_key(|&(at, offset)| (offset.abs(), -at))
    });
    let limit = limit.unwrap_or_default();
    let bounds = [if is_signed { -limit } else { Span::ZERO }, limit];
    let longest_gap = column_width(whole) * 3;
    Plot { id, title, center: Span::ZERO, bounds, series, longest_gap, failed }
}
