//! The bounds that no pulses could have broken in the periods that a run had.

use pulse_node::{Interval, Span};
use pulse_property::{Ms, Period, Run};
use pulse_scenario::Spec;

use super::figures::{PeriodFindings, after_deadlines};

/// Each such bound, in the words of an entry under `unverified`. They quote only the topology's
/// figures, so that a sweep can count its runs by them.
pub(super) fn unbreakable_bounds(
    run: &Run<'_>,
    spec: &Spec,
    agree_on: &[String],
    findings: &[PeriodFindings],
) -> Vec<String> {
    let judged = run.periods.iter().filter(|period| period.deadline < period.during.to);
    if judged.clone().next().is_none() {
        return Vec::new();
    }
    let mut bounds = Vec::new();
    // Every moment lies within half a cycle of one of a node's pulses.
    let longest_cycle = after_deadlines(findings).max_cycle_ms;
    if !judged.clone().any(has_two_judged_nodes) {
        let also = if agree_on.is_empty() { "" } else { " and `agree_on`" };
        bounds.push(format!("`skew`{also}: no two nodes were judged at the same time"));
    } else if longest_cycle.is_some_and(|cycle| spec.skew * 2 >= cycle.0) {
        bounds.push(format!(
            "`skew`: {} is half of the longest cycle or more, so nodes in any phase would meet it",
            Ms(spec.skew)
        ));
    }
    if spec.cycle_min <= Span::ZERO {
        bounds.push("`cycle_min`: no cycle can be shorter than 0".to_owned());
    }
    let mut uptimes = judged.flat_map(|period| period.uptimes.iter().flatten());
    if uptimes.all(|uptime| uptime.during.length() <= spec.cycle_max) {
        bounds.push(format!(
            "`cycle_max`: no node was judged for as long as {}, so even a silent one would meet it",
            Ms(spec.cycle_max)
        ));
    }
    bounds
}

/// If two nodes are ever judged together, they are so when the uptime of one of them ends.
fn has_two_judged_nodes(period: &Period) -> bool {
    let ends = period.uptimes.iter().flatten().map(|uptime| uptime.during.to);
    let mut ends = ends.filter(|&end| end > period.deadline);
    ends.any(|end| period.trusted(Interval::new(end, end)).len() >= 2)
}
