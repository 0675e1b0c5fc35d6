//! `report.html`: one file with no script and nothing to fetch.

use minijinja::Environment;
use minijinja::value::Serde;
use pulse_node::Span;
use serde_json::json;

use super::Report;
use super::chart::{Chart, Frame, PAGE_WIDTH};
use crate::history::History;
use crate::plan::Plan;
use crate::text::printable;

/// The raster scrolls, so that pulses stay apart in a long run.
const PIXELS_PER_CYCLE: f64 = 12.0;
const MAX_RASTER_CYCLES: i64 = 2000;
const MAX_ROWS: usize = 50;

/// Renders a template. Those named `.html` escape every value.
pub fn fill(template: &str, view: &serde_json::Value) -> anyhow::Result<String> {
    let mut environment = Environment::new();
    environment.add_template("page.html", include_str!("templates/page.html"))?;
    environment.add_template("report.html", include_str!("templates/report.html"))?;
    environment.add_template("summary.html", include_str!("templates/summary.html"))?;
    environment.add_template("summary.md", include_str!("templates/summary.md"))?;
    environment.add_filter("markdown", |text: &str| {
        text.chars()
            .flat_map(|c| "\\`*_[]<>|&#!~$@:".contains(c).then_some('\\').into_iter().chain([c]))
            .collect::<String>()
    });
    Ok(environment.get_template(template)?.render(Serde(view))? + "\n")
}

pub fn render(report: &Report, plan: &Plan, history: &History) -> anyhow::Result<String> {
    let view = json!({
        "name": printable(&report.name),
        "verdict": report.verdict(),
        "headline": report.headline(),
        "reason": report.reason,
        "unverified": report.left_unverified(),
        "reproduce": report.reproduce,
        "sections": report.sections(MAX_ROWS),
        "charts": charts(report, plan, history),
    });
    fill("report.html", &view)
}

fn charts(report: &Report, plan: &Plan, history: &History) -> Vec<Chart> {
    let (judgement, bounds, d, cycle) = (&report.judgement, plan.bounds(), plan.d, plan.cycle);
    let (zero, end) = (judgement.time_zero_ns, judgement.observed_ms.0);
    if end <= Span::ZERO {
        return Vec::new();
    }
    let whole =
        Frame { from: Span::ZERO, to: end, width: PAGE_WIDTH, origin: Span::ZERO, unit: cycle };
    let first_violation = judgement.violations.first();

    let length = end.min(cycle * MAX_RASTER_CYCLES);
    let from = first_violation
        .map_or(Span::ZERO, |it| it.at_ms.0 - length / 2)
        .clamp(Span::ZERO, end - length);
    let raster = Frame {
        from,
        to: from + length,
        width: (length.in_units_of(cycle) * PIXELS_PER_CYCLE).round().max(PAGE_WIDTH),
        ..whole
    };
    let hint = if raster.width > PAGE_WIDTH { " (scroll sideways)" } else { "" };
    let mut charts =
        vec![raster.raster("raster", format!("Pulses, by cycle{hint}"), plan, history, judgement)];

    let skews = judgement.skews.iter().map(|(at, skew)| (at.0, skew.0.in_units_of(d)));
    charts.push(whole.plot("skew", "Skew", skews, &[bounds.skew.in_units_of(d)], judgement));

    let off_cycle = |span: Span| (span - cycle).in_units_of(d);
    let pairs = plan.correct().iter().flat_map(|node| history.pulses(node).windows(2));
    let cycles = pairs.map(|pair| (pair[1] - zero, off_cycle(pair[1] - pair[0])));
    charts.push(whole.plot(
        "cycle",
        "Cycle length, less Cycle",
        cycles,
        &[bounds.cycle_min, bounds.cycle_max].map(off_cycle),
        judgement,
    ));

    let windows = plan
        .correct()
        .iter()
        .filter_map(|node| history.log(node))
        .flat_map(|log| &log.delays)
        .filter(|it| it.datagrams > 0);
    if windows.clone().next().is_some() {
        let delays = windows.map(|window| (window.during.to - zero, window.longest.in_units_of(d)));
        charts.push(whole.plot(
            "delay",
            "Longest delay at each node, from send to processed",
            delays,
            &[1.0],
            judgement,
        ));
    }
    if let Some(first) = first_violation {
        let reach = (first.measured_ms.map_or(cycle, |it| it.0) + d * 4)
            .clamp(d * 8, (cycle * 2).max(d * 8));
        let zoom = Frame {
            from: first.at_ms.0 - reach,
            to: first.at_ms.0 + reach,
            origin: first.at_ms.0,
            unit: d,
            ..whole
        };
        charts.push(zoom.raster(
            "zoom",
            format!("The first violation, at {}, in units of d", first.at_ms),
            plan,
            history,
            judgement,
        ));
    }
    charts
}
