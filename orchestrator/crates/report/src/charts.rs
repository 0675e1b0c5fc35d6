//! Which charts `report.html` has, and what they show.

use pulse_explain::JudgedRun;
use pulse_node::{RealTime, Span};
use pulse_property::Plot;

use super::chart::{Chart, PAGE_WIDTH, Viewport};

/// The raster scrolls, so that pulses stay apart in a long run.
const PIXELS_PER_CYCLE: f64 = 12.0;
const MAX_RASTER_CYCLES: i64 = 2000;

/// `None` for a run that was not observed at all.
fn whole(run: &JudgedRun<'_>) -> Option<Viewport> {
    let end = run.judgement.observed_ms.0;
    (end > Span::ZERO).then_some(Viewport { from: Span::ZERO, to: end, width: PAGE_WIDTH })
}

/// The whole run at a glance.
pub(crate) fn overview(run: &JudgedRun<'_>) -> Vec<Chart> {
    let JudgedRun { plan, history, judgement, .. } = run;
    let Some(whole) = whole(run) else {
        return Vec::new();
    };
    let zero = judgement.time_zero_ns;
    let skew = plan.bounds().skew;
    let offsets = |node| {
        let all = history.offsets(plan, node).into_iter().map(|(at, offset)| (at - zero, offset));
        (Some(node), all.filter(|(at, _)| (whole.from..=whole.to).contains(at)).collect())
    };
    // The culprit's line lies on top.
    let mut nodes: Vec<_> = plan.correct().iter().collect();
    nodes.sort_by_key(|&node| run.focus.as_ref().is_some_and(|focus| focus.culprit == node));
    let offsets = Plot {
        id: "offset",
        title: "How much later than its wave each node pulsed",
        center: Span::ZERO,
        bounds: [-skew, skew],
        series: nodes.into_iter().map(offsets).collect(),
        longest_gap: plan.cycle * 2,
        failed: None,
    };

    let length = whole.to.min(plan.cycle * MAX_RASTER_CYCLES);
    let around = run.focus.as_ref().map_or(Span::ZERO, |focus| focus.at - zero - length / 2);
    let from = around.clamp(Span::ZERO, whole.to - length);
    let width = (length.in_units_of(plan.cycle) * PIXELS_PER_CYCLE).round().max(PAGE_WIDTH);
    let title = format!("Pulses{}", if width > PAGE_WIDTH { " (scroll sideways)" } else { "" });
    let raster = Viewport { from, to: from + length, width }
        .raster("raster", title, plan, history, judgement);
    vec![whole.plot(offsets, judgement), raster]
}

/// Stands in for the diagram, where scripts are off.
pub(crate) fn closeup(run: &JudgedRun<'_>) -> Option<Chart> {
    let focus = run.focus.as_ref()?;
    let viewport = Viewport {
        from: focus.ms(focus.lead_up.from).0,
        to: focus.ms(focus.window.to).0,
        width: PAGE_WIDTH,
    };
    let title = format!("Pulses around the first violation, at {}", focus.ms(focus.at));
    (viewport.from < viewport.to)
        .then(|| viewport.raster("zoom", title, run.plan, run.history, &run.judgement))
}

pub(crate) fn against_bounds(run: &JudgedRun<'_>) -> Vec<Chart> {
    let JudgedRun { plan, history, judgement, .. } = run;
    let Some(whole) = whole(run) else {
        return Vec::new();
    };
    let since_zero = |at: RealTime| at - judgement.time_zero_ns;
    let logs = plan.correct().iter().filter_map(|node| history.log(node));
    let windows = logs.flat_map(|log| &log.delays).filter(|window| window.datagrams > 0);
    let delays: Vec<_> =
        windows.map(|window| (since_zero(window.during.to), window.longest)).collect();
    let delay = (!delays.is_empty()).then(|| Plot {
        id: "delay",
        title: "Longest delay at each node, from send to processed",
        center: Span::ZERO,
        bounds: [Span::ZERO, plan.d],
        series: vec![(None, delays)],
        longest_gap: Span::ZERO,
        failed: None,
    });
    let context = judgement.report_context(plan, history);
    let of_properties = judgement.measurements.iter().flat_map(|measured| measured.plots(&context));
    of_properties.chain(delay).map(|plot| whole.plot(plot, judgement)).collect()
}
