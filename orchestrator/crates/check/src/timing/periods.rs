//! Splits a run where more than f nodes are out, and says which nodes are judged when.

use pulse_history::Interval;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_property::{Origin, Period, Uptime};
use pulse_scenario::{Plan, Spec};

use crate::trouble::Outage;

/// The periods of the time `run`. The last is empty if a system-wide fault lasts to the end.
pub(crate) fn split(plan: &Plan, run: Interval, bounds: &Spec, outages: &[Outage]) -> Vec<Period> {
    let unplanned = outages
        .iter()
        .filter(|outage| outage.origin == Origin::Breach && outage.during.to > run.to);
    // When an unplanned outage that outlasts the run would let its nodes be judged again.
    let out_until = unplanned.map(|outage| outage.during.to + bounds.rejoin_within).max();
    let period = |origin, from: RealTime, to: RealTime| {
        let during = Interval::new(from.min(to), to);
        let deadline = during.from + bounds.converge_within;
        let uptimes = |node| match plan.adversaries.contains(node) {
            true => Vec::new(),
            false => uptimes(node, during, deadline, outages, bounds),
        };
        let uptimes: Vec<Vec<Uptime>> = plan.all().iter().map(uptimes).collect();
        let rejoins = uptimes.iter().flatten().filter_map(|uptime| uptime.rejoin_deadline);
        let last_deadline = rejoins.chain(out_until).fold(deadline, RealTime::max);
        Period { origin, during, deadline, last_deadline, uptimes }
    };
    let mut periods = Vec::new();
    let mut origin = Origin::Start;
    let mut from = run.from;
    for fault in
        system_wide(plan, bounds, outages).iter().filter(|outage| outage.during.overlaps(run))
    {
        if fault.during.from > from {
            // A pulse at the very instant of a fault may be its doing.
            periods.push(period(origin, from, fault.during.from - Span::TICK));
        }
        if fault.during.to >= from {
            origin = fault.origin;
            from = fault.during.to;
        }
    }
    periods.push(period(origin, from, run.to));
    periods
}

/// The times at which adversaries and disturbed nodes together are more than f.
fn system_wide(plan: &Plan, bounds: &Spec, outages: &[Outage]) -> Vec<Outage> {
    let is_too_many = |counts: &dyn Fn(&Outage) -> bool| {
        let out = outages.iter().filter(|outage| counts(outage));
        out.fold(NodeSet::EMPTY, |all, outage| all | outage.nodes).len() > plan.spare_faults()
    };
    let mut found: Vec<Outage> = Vec::new();
    for outage in outages {
        let now = outage.during.from;
        let is_on = |other: &Outage| other.during.contains(now);
        // A node is not correct until it has had its time to rejoin, unless all converge anew anyway.
        let is_recovering = |other: &Outage| {
            let since = Interval::new(other.during.to, now);
            since.from <= now
                && since.length() < bounds.rejoin_within
                && !found.iter().any(|earlier| earlier.during.overlaps(since))
        };
        if !is_too_many(&|other| is_on(other) || is_recovering(other)) {
            continue;
        }
        let is_over =
            |&time: &RealTime| !is_too_many(&|other| is_on(other) && other.during.to > time);
        let ends = outages.iter().filter(|other| is_on(other)).map(|other| other.during.to);
        let to = ends.chain([now]).filter(is_over).min().unwrap_or(now);
        found.push(Outage { nodes: plan.correct(), during: Interval::new(now, to), ..*outage });
    }
    found
}

fn uptimes(
    node: NodeId,
    period: Interval,
    deadline: RealTime,
    outages: &[Outage],
    bounds: &Spec,
) -> Vec<Uptime> {
    let mut uptimes = Vec::new();
    let mut next = Uptime { during: period, rejoin_deadline: None };
    for Outage { during, .. } in outages
        .iter()
        .filter(|outage| outage.nodes.contains(node) && outage.during.from < period.to)
    {
        if during.to <= next.during.from {
            continue;
        }
        if during.from > next.during.from {
            let until_then = Interval::new(next.during.from, during.from - Span::TICK);
            uptimes.push(Uptime { during: until_then, ..next });
        }
        let rejoin_deadline = Some((during.to + bounds.rejoin_within).max(deadline));
        next = Uptime { during: Interval::new(during.to, period.to), rejoin_deadline };
    }
    uptimes.extend((next.during.from <= period.to).then_some(next));
    uptimes
}
