//! Which charts `report.html` has, and what they show.

use pulse_explain::JudgedRun;
use pulse_node::{RealTime, Span};
use pulse_property::Plot;

use super::chart::{Chart, Frame, PAGE_WIDTH};

/// The raster scrolls, so that pulses stay apart in a long run.
const PIXELS_PER_CYCLE: f64 = 12.0;
const MAX_RASTER_CYCLES: i64 = 2000;

/// `None` for a run that was not observed at all.
fn whole(case: &JudgedRun<'_>) -> Option<Frame> {
    let end = case.judgement.observed_ms.0;
    (end > Span::ZERO).then_some(Frame { from: Span::ZERO, to: end, width: PAGE_WIDTH })
}

/// The whole run at a glance.
pub fn overview(case: &JudgedRun<'_>) -> Vec<Chart> {
    let (JudgedRun { plan, history, judgement, .. }, Some(whole)) = (case, whole(case)) else {
        return Vec::new();
    };
    let (zero, skew) = (judgement.time_zero_ns, plan.bounds().skew);
    let offsets = |node| {
        let all = history.offsets(plan, node).into_iter().map(|(at, offset)| (at - zero, offset));
        (Some(node), all.filter(|(at, _)| (whole.from..=whole.to).contains(at)).collect())
    };
    // The culprit's line lies on top.
    let mut nodes: Vec<_> = plan.correct().iter().collect();
    nodes.sort_by_key(|&node| case.focus.as_ref().is_some_and(|focus| focus.culprit == node));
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
    let around = case.focus.as_ref().map_or(Span::ZERO, |focus| focus.at - zero - length / 2);
    let from = around.clamp(Span::ZERO, whole.to - length);
    let width = (length.in_units_of(plan.cycle) * PIXELS_PER_CYCLE).round().max(PAGE_WIDTH);
    let title = format!("Pulses{}", if width > PAGE_WIDTH { " (scroll sideways)" } else { "" });
    let raster =
        Frame { from, to: from + length, width }.raster("raster", title, plan, history, judgement);
    vec![whole.plot(offsets, judgement), raster]
}

/// Stands in for the diagram, where scripts are off.
pub fn closeup(case: &JudgedRun<'_>) -> Option<Chart> {
    let focus = case.focus.as_ref()?;
    let frame = Frame {
        from: focus.ms(focus.lead_up.from).0,
        to: focus.ms(focus.window.to).0,
        width: PAGE_WIDTH,
    };
    let title = format!("Pulses around the first violation, at {}", focus.ms(focus.at));
    (frame.from < frame.to)
        .then(|| frame.raster("zoom", title, case.plan, case.history, &case.judgement))
}

pub fn against_bounds(case: &JudgedRun<'_>) -> Vec<Chart> {
    let (JudgedRun { plan, history, judgement, .. }, Some(whole)) = (case, whole(case)) else {
        return Vec::new();
    };
    let since_zero = |at: RealTime| at - judgement.time_zero_ns;
    let logs = plan.correct().iter().filter_map(|node| history.log(node));
    let windows = logs.flat_map(|log| &log.delays).filter(|it| it.datagrams > 0);
    let delays: Vec<_> = windows.map(|it| (since_zero(it.during.to), it.longest)).collect();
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
