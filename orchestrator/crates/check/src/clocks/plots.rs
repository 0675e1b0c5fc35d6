//! Each clock's offset over time, with its bound.

use std::collections::BTreeMap;

use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_property::{Plot, Point, ReportContext};

use super::distance::{Distance, Offset};
use super::violations::STEP_BACK;
use super::windows::{Clocks, Window};

/// The run is cut into so many columns, and each keeps a node's lowest and highest offset.
const COLUMNS: i64 = 500;

/// The plot covers all the time in which a node runs with a valid clock, judged or not.
pub(super) fn of(
    clocks: &Clocks,
    context: &ReportContext<'_>,
    distance: Distance,
    limit: Option<Span>,
) -> Plot {
    let ends =
        clocks.correct.iter().filter_map(|node| clocks.windows(node, Window::Running).last());
    let shown =
        Interval::new(context.zero, ends.map(|window| window.to).max().unwrap_or(context.zero));
    let width = (shown.length() / COLUMNS).max(Span::TICK);
    let mut columns: BTreeMap<NodeId, BTreeMap<i64, [Point; 2]>> = BTreeMap::new();
    let mut note = |at: RealTime, Offset { node, ahead, .. }| {
        let point = (at - context.zero, ahead);
        let [lowest, highest] =
            columns.entry(node).or_default().entry(point.0.0 / width.0).or_insert([point; 2]);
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
    let line = |(node, columns): (NodeId, BTreeMap<i64, [Point; 2]>)| {
        // A node is the slower end of some edges, and what counts is how far it leads on any.
        let kept = if distance == Distance::Local { 1 } else { 0 };
        let mut points: Vec<Point> =
            columns.into_values().flat_map(|extremes| extremes.into_iter().skip(kept)).collect();
        points.sort_unstable();
        points.dedup();
        (Some(node), points)
    };
    let series: Vec<_> = columns.into_iter().map(line).collect();
    let (id, title) = match distance {
        Distance::Precision => ("precision", "Clocks, ahead of the slowest"),
        Distance::Local => ("local-precision", "Clocks, ahead of their slowest neighbour"),
        Distance::Accuracy => ("accuracy", "Clocks, against true time"),
        Distance::Rate => ("rate", "What each clock gained in the last cycle"),
    };
    let is_signed = matches!(distance, Distance::Accuracy | Distance::Rate);
    let kind = if limit.is_some() { distance.kind() } else { STEP_BACK };
    let failed =
        context.violations.iter().find(|violation| violation.kind == kind).and_then(|violation| {
            let (_, points) =
                series.iter().find(|(node, _)| *node == Some(violation.first_node()))?;
            let reach = if limit.is_some() { clocks.cycle } else { width };
            let near = points
                .iter()
                .filter(|(at, _)| (Span::ZERO..=reach).contains(&(*at - violation.at_ms.0)));
            near.copied()
                .max_by_key(|(_, offset)| if limit.is_some() { offset.abs() } else { -*offset })
        });
    let limit = limit.unwrap_or_default();
    let bounds = [if is_signed { -limit } else { Span::ZERO }, limit];
    Plot { id, title, center: Span::ZERO, bounds, series, longest_gap: width * 3, failed }
}
