//! The breaches that nodes report, and whether the testbed's evidence confirms them.

use pulse_history::{Anomaly, Interval};
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Link;

use super::kinds::{Breach, Location};
use super::planned::{allowed_on, is_held};
use super::seen;
use crate::assumptions::Assumption;
use crate::observed::ObservedRun;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Confirmation {
    Confirmed,
    Unconfirmed,
    Refuted,
}

/// The `slow`, `lost` and `stall` lines, and the dead links, that neither a planned fault nor
/// the relay's own account of its drops explains.
pub(crate) fn of_nodes(run: &ObservedRun<'_>) -> Vec<Breach> {
    let lines = run.logs().flat_map(|(node, log)| {
        let during_the_run = log.anomalies.iter().filter(|(during, _)| during.overlaps(run.during));
        during_the_run.filter_map(move |&(during, anomaly)| unplanned(run, node, during, anomaly))
    });
    let links = run.plan.links_among(run.plan.correct());
    let is_known = |report: &Breach| {
        let nodes = report.location.nodes();
        let is_the_same = |drop: Breach| {
            drop.during.overlaps(report.during) && (drop.location.nodes() - nodes).is_empty()
        };
        report.kind == Assumption::Loss && seen::drops(run).any(is_the_same)
    };
    lines
        .chain(links.filter_map(|link| dead_link(run, link)))
        .filter(|report| !is_known(report))
        .collect()
}

fn unplanned(
    run: &ObservedRun<'_>,
    node: NodeId,
    during: Interval,
    what: Anomaly,
) -> Option<Breach> {
    let own = NodeSet::only(node);
    let longest = during.length();
    let location = |from| {
        if from == node { Location::Nodes(own) } else { Location::Links(vec![(from, node)]) }
    };
    match what {
        Anomaly::Slow { from } | Anomaly::Lost { from, .. }
            if !run.plan.model.graph.has((from, node)) =>
        {
            None
        }
        Anomaly::Stall => (!is_held(run, own, during)).then(|| Breach::stall(own, during, longest)),
        Anomaly::Slow { from } => {
            let is_breach = longest > run.plan.d && !is_planned_delay(run, (from, node), during);
            let kind = Assumption::Delay;
            is_breach.then(|| Breach { kind, during, location: location(from), longest, lost: 0 })
        }
        Anomaly::Lost { from, count } => (!is_planned_loss(run, (from, node), during))
            .then(|| Breach::loss(location(from), during, count.into())),
    }
}

fn is_planned_delay(run: &ObservedRun<'_>, link: Link, during: Interval) -> bool {
    let (longest, _) = allowed_on(run, link, during);
    let d = run.plan.d;
    (longest > d && during.length() <= longest + d)
        || is_held(run, [link.0, link.1].into_iter().collect(), during)
}

fn is_planned_loss(run: &ObservedRun<'_>, link: Link, during: Interval) -> bool {
    // A datagram reaches the shaper up to d after its stamp, and a hole stays open while one is delayed.
    let during = Interval::new(during.from, during.to + run.plan.d);
    let (longest, is_lossy) = allowed_on(run, link, during);
    is_lossy || longest > run.plan.d || is_held(run, [link.0, link.1].into_iter().collect(), during)
}

/// Loss shows as a hole only when a later datagram arrives. A link that dies for good leaves
/// none, so here the sender's count is held against the receiver's.
fn dead_link(run: &ObservedRun<'_>, link @ (from, to): Link) -> Option<Breach> {
    let totals = |node, peer: NodeId| run.history.log(node)?.peers.get(peer.index());
    let sender = totals(from, to)?;
    let receiver = totals(to, from)?;
    run.history.log(to).filter(|log| log.lists.received)?;
    let mut windows = sender.sent_during.into_iter().flatten();
    let sent = windows.find(|window| window.to + run.plan.d * 2 < run.during.to)?;
    let never = Interval::new(run.during.from, RealTime(i64::MIN));
    let heard = receiver.last_received_during.unwrap_or(never);
    let during = Interval::new(heard.from, run.during.to);
    let lost = sender.sent.saturating_sub(receiver.received);
    (heard.to < sent.from && !is_planned_loss(run, link, Interval::new(sent.from, during.to)))
        .then(|| Breach::loss(Location::Links(vec![link]), during, lost))
}

/// Holds a node's report of a breach against what the testbed saw.
pub(crate) fn confirmation(run: &ObservedRun<'_>, report: &Breach, headroom: Span) -> Confirmation {
    let nodes = report.location.nodes();
    // Built-in nodes have no bug of the user's that could make them slow or deaf.
    let are_built_in = (nodes & run.plan.users_nodes()).is_empty();
    let were_watched = run.record().is_some_and(|record| record.hosts.is_empty())
        && (nodes & run.uncounted()).is_empty();
    let is_supported = match report.kind {
        Assumption::Loss => was_dropped(run, report),
        Assumption::Stall => was_held_up(run, report, headroom, are_built_in),
        _ => was_held_up(run, report, run.plan.d, are_built_in),
    };
    if predates_the_nodes(run, report) {
        Confirmation::Refuted
    } else if is_supported {
        Confirmation::Confirmed
    } else if were_watched && !are_built_in {
        Confirmation::Refuted
    } else {
        Confirmation::Unconfirmed
    }
}

/// Whether the breach is said to have begun before any correct node started.
pub(crate) fn predates_the_nodes(run: &ObservedRun<'_>, report: &Breach) -> bool {
    run.logs().all(|(_, log)| report.during.from + run.clock_error() < log.starts[0])
}

/// Whether a stall or delay would have stayed within `allowed`, had the host not held it up.
fn was_held_up(run: &ObservedRun<'_>, report: &Breach, allowed: Span, are_built_in: bool) -> bool {
    let during = report.during;
    let nodes = report.location.nodes();
    let is_busy_enough = are_built_in || !(nodes & run.uncounted()).is_empty();
    let stalls = run.stalls().chain(run.busy_times().filter(|_| is_busy_enough));
    let waits = run.watch().into_iter().flat_map(|watch| &watch.waits);
    let waits = waits.filter(|wait| nodes.contains(wait.node) && wait.during.overlaps(during));
    let waited = waits.map(|wait| wait.waited_ns.min(wait.during.within(during).length()));
    let of_host = during.covered_by(stalls);
    let of_nodes = waited.fold(Span::ZERO, |sum, wait| sum + wait);
    // The record leaves out the briefest waits. The two kinds may be one stall, seen twice.
    let explained = if are_built_in { (of_host + of_nodes) * 2 } else { of_host.max(of_nodes) };
    explained > Span::ZERO && report.longest - explained <= allowed
}

/// Whether the shaper counted drops, or the receiver's socket overflowed and it waited for a CPU.
/// Neither count has a time, so the report's own must be no vaguer than a quiet link makes it.
fn was_dropped(run: &ObservedRun<'_>, report: &Breach) -> bool {
    let receiver = report.location.links().first().map(|&(_, to)| NodeSet::only(to));
    let receiver = receiver.unwrap_or(report.location.nodes());
    let has_overflowed = run.watch().is_some_and(|watch| {
        let mut waits = watch.waits.iter().filter(|wait| receiver.contains(wait.node));
        waits.any(|wait| {
            wait.during.overlaps(report.during) && watch.overflows.contains_key(&wait.node)
        })
    });
    (has_overflowed || seen::untimed_drops(run).is_some())
        && report.during.length() <= run.plan.bounds().cycle_max * 2
}
