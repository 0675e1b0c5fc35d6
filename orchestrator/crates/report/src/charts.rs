//! Which charts `report.html` has, and what they show.

use pulse_check::LIVENESS;
use pulse_explain::JudgedRun;
use pulse_node::{NodeId, RealTime, Span};
use pulse_property::{Plot, Point, ReportContext};

use super::chart::{Chart, PAGE_WIDTH, Viewport, has_lines};

/// The raster scrolls, so that pulses stay apart in a long run.
const PIXELS_PER_CYCLE: f64 = 12.0;
const MAX_RASTER_CYCLES: i64 = 2000;

/// `None` for a run that was not observed at all.
fn whole(run: &JudgedRun<'_>, context: &ReportContext<'_>) -> Option<Viewport> {
    let end = run.judgement.observed_ms.0;
    // A node that crashed before time zero has left nothing to show there.
    let has_crashed = run.focus.as_ref().is_some_and(|focus| focus.violation.property == LIVENESS);
    let from = if has_crashed { Span::ZERO } else { context.plots_begin() };
    (end > Span::ZERO).then_some(Viewport { from, to: end, width: PAGE_WIDTH })
}

/// The charts that show the whole run at a glance, and those that follow the account.
pub(crate) fn above_and_below(run: &JudgedRun<'_>) -> (Vec<Chart>, Vec<Chart>) {
    let JudgedRun { plan, history, judgement, .. } = run;
    let context = judgement.report_context(plan, history);
    let Some(whole) = whole(run, &context) else { return Default::default() };
    let plots = judgement.measurements.iter().flat_map(|measured| measured.plots(&context));
    // The charts of pulses do not show where another bound broke.
    let has_other_bounds = plan.promises.local_skew.or(plan.promises.commits_every).is_some();
    let is_leading = |plot: &Plot| match plan.promises.pulses {
        true => plot.failed.is_some() && (has_lines(plot) || has_other_bounds),
        false => has_lines(plot) || plot.failed.is_some(),
    };
    let plots = plots.filter(|plot| {
        plan.promises.pulses || plot.series.iter().any(|(_, points)| !points.is_empty())
    });
    let plots = plots.map(|mut plot| {
        plot.series.sort_by_key(|&(node, _)| node.is_some_and(|node| is_culprit(run, node)));
        plot
    });
    let (mut above, below): (Vec<_>, Vec<_>) = plots.partition(is_leading);
    above.sort_by_key(|plot| (!has_lines(plot), plot.failed.is_none()));
    let enlarged = above.first().and_then(|plot| enlarged(run, whole, plot));
    let chart = |plot| whole.plot_of_a_property(plot, judgement);
    let mut above: Vec<Chart> = above.into_iter().map(chart).collect();
    if let Some(enlarged) = enlarged {
        above.insert(1, enlarged);
    }
    match plan.promises.pulses {
        true => above.extend(of_pulses(run, whole)),
        false => above.extend(of_commits(run, whole)),
    }
    (above, below.into_iter().chain(delays(run)).map(chart).collect())
}

/// The part of a plot around the violation. `None` if the whole run shows that well enough.
fn enlarged(run: &JudgedRun<'_>, whole: Viewport, plot: &Plot) -> Option<Chart> {
    let [from, to] = Plot::close_up(run.focus.as_ref()?.violation.at_ms.0, run.plan.cycle);
    let viewport = Viewport { from: from.max(whole.from), to: to.min(whole.to), ..whole };
    let is_shown = |(at, _): &Point| (viewport.from..=viewport.to).contains(at);
    let is_small = (viewport.to - viewport.from) * 2 < whole.to - whole.from;
    plot.failed.filter(|failed| is_small && has_lines(plot) && is_shown(failed))?;
    let part = |(node, points): &(_, Vec<Point>)| {
        (*node, points.iter().copied().filter(is_shown).collect())
    };
    let series = plot.series.iter().map(part).collect();
    let plot = Plot { id: "enlarged", title: "The same, around the violation", series, ..*plot };
    Some(viewport.plot_of_a_property(plot, &run.judgement))
}

/// The culprit's line lies on top.
fn is_culprit(run: &JudgedRun<'_>, node: NodeId) -> bool {
    run.focus.as_ref().is_some_and(|focus| focus.culprit == node)
}

/// `None` if no node committed anything.
fn of_commits(run: &JudgedRun<'_>, whole: Viewport) -> Option<Chart> {
    let JudgedRun { plan, history, judgement, .. } = run;
    let commits = |node| {
        let claims = history.log(node).and_then(|log| log.claims.as_deref());
        let mut times: Vec<_> =
            claims.iter().flat_map(|claims| &claims.commits).map(|commit| commit.at).collect();
        // One stroke a pixel, however many commits there are.
        times.dedup_by_key(|at| whole.x(*at - judgement.time_zero_ns) as i64);
        times.into_iter()
    };
    let has_commits = plan.correct().iter().any(|node| commits(node).next().is_some());
    has_commits.then(|| whole.raster("commits", "Commits".to_owned(), plan, commits, judgement))
}

fn pulse_raster(run: &JudgedRun<'_>, viewport: Viewport, id: &'static str, title: String) -> Chart {
    let pulses = |node| run.history.pulses(node).iter().copied();
    viewport.raster(id, title, run.plan, pulses, &run.judgement)
}

fn of_pulses(run: &JudgedRun<'_>, whole: Viewport) -> [Chart; 2] {
    let JudgedRun { plan, history, judgement, .. } = run;
    let zero = judgement.time_zero_ns;
    let skew = plan.bounds().skew;
    let offsets = |node| {
        let all = history.offsets(plan, node).into_iter().map(|(at, offset)| (at - zero, offset));
        (Some(node), all.filter(|(at, _)| (whole.from..=whole.to).contains(at)).collect())
    };
    let mut nodes: Vec<_> = plan.correct().iter().collect();
    nodes.sort_by_key(|&node| is_culprit(run, node));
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
    let raster = pulse_raster(run, Viewport { from, to: from + length, width }, "raster", title);
    [whole.plot(offsets, judgement), raster]
}

/// Stands in for the diagram, where scripts are off.
pub(crate) fn closeup(run: &JudgedRun<'_>) -> Option<Chart> {
    let focus = run.focus.as_ref().filter(|_| run.plan.promises.pulses)?;
    let viewport = Viewport {
        from: focus.ms(focus.lead_up.from).0,
        to: focus.ms(focus.window.to).0,
        width: PAGE_WIDTH,
    };
    let title = format!("Pulses around the first violation, at {}", focus.ms(focus.at));
    (viewport.from < viewport.to).then(|| pulse_raster(run, viewport, "zoom", title))
}

fn delays(run: &JudgedRun<'_>) -> Option<Plot> {
    let JudgedRun { plan, history, judgement, .. } = run;
    let since_zero = |at: RealTime| at - judgement.time_zero_ns;
    let logs = plan.correct().iter().filter_map(|node| history.log(node));
    let windows = logs.flat_map(|log| &log.delays).filter(|window| window.datagrams > 0);
    let delays: Vec<_> =
        windows.map(|window| (since_zero(window.during.to), window.longest)).collect();
    (!delays.is_empty()).then(|| Plot {
        id: "delay",
        title: "Longest delay at each node, from send to processed",
        center: Span::ZERO,
        bounds: [Span::ZERO, plan.d],
        series: vec![(None, delays)],
        longest_gap: Span::ZERO,
        failed: None,
    })
}
