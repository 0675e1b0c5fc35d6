//! Where a run stood outside the model: on purpose throughout, or by accident for a moment.

use pulse_node::{NodeId, NodeSet, Ppm, RealTime, Span};

use super::observed::Observed;
use super::periods::{Upset, allowed_on};
use super::{Assumption, BrokenAssumption, Judgement, Ms, NetworkFindings, Origin};
use crate::history::{Anomaly, Interval};
use crate::plan::{Plan, Shape, links_between};

/// The assumptions that the topology itself breaks for the whole run.
pub fn standing_breaches(plan: &Plan) -> Vec<BrokenAssumption> {
    let standing = |kind, nodes, detail| BrokenAssumption {
        kind,
        planned: true,
        from_ms: Ms(Span::ZERO),
        to_ms: Ms(plan.duration),
        nodes,
        detail,
    };
    let ends = |breaks: &dyn Fn(Shape) -> bool| -> NodeSet {
        let links = links_between(plan.correct(), plan.correct());
        links.filter(|&link| breaks(plan.links[link])).flat_map(|(from, to)| [from, to]).collect()
    };
    let (lossy, slow) =
        (ends(&|shape| shape.loss > Ppm::ZERO), ends(&|shape| shape.longest() > plan.d));
    let mut breaches = Vec::new();
    if plan.adversaries.len() > plan.f {
        let detail = format!("{} adversaries are more than f = {}", plan.adversaries.len(), plan.f);
        breaches.push(standing(Assumption::FaultyNodes, plan.adversaries, detail));
    }
    if !lossy.is_empty() {
        breaches.push(standing(
            Assumption::Loss,
            lossy,
            "links among correct nodes lose packets".to_owned(),
        ));
    }
    if !slow.is_empty() {
        breaches.push(standing(
            Assumption::Delay,
            slow,
            format!("links among correct nodes delay past d = {}", plan.d),
        ));
    }
    breaches
}

#[derive(Clone, Copy)]
struct Breach {
    kind: Assumption,
    during: Interval,
    nodes: NodeSet,
    /// The longest delay or stall.
    longest: Span,
    lost: u64,
}

/// Lists the breaches that no planned fault explains, measures the network, and returns them as upsets.
pub fn unplanned(run: &Observed<'_>, judgement: &mut Judgement) -> Vec<Upset> {
    let mut network = measure_network(run);
    let mut breaches = dead_links(run);
    let mut stalls = Vec::new();
    for (node, log) in run.logs() {
        for &(during, anomaly) in
            log.anomalies.iter().filter(|(during, _)| during.overlaps(run.during))
        {
            let breach = |kind, nodes, lost| Breach {
                kind,
                during,
                nodes,
                longest: during.to - during.from,
                lost,
            };
            let pair = |from| NodeSet::only(from) | NodeSet::only(node);
            match anomaly {
                Anomaly::Slow { from } if !is_planned_delay(run, (from, node), during) => {
                    breaches.push(breach(Assumption::Delay, pair(from), 0));
                }
                Anomaly::Lost { from, count } if !is_planned_loss(run, (from, node), during) => {
                    breaches.push(breach(Assumption::Loss, pair(from), count.into()));
                }
                Anomaly::Stall if !is_disturbed(run, NodeSet::only(node), during) => {
                    stalls.push((breach(Assumption::Stall, NodeSet::only(node), 0), true));
                }
                _ => {}
            }
        }
    }
    // Built-in nodes measure for themselves whatever a stall did to them. Others need the testbed's word.
    let unmeasured: NodeSet =
        run.logs().filter(|(_, log)| log.peers.is_empty()).map(|(node, _)| node).collect();
    for &during in run
        .history
        .record
        .iter()
        .flat_map(|record| &record.stalls)
        .filter(|it| it.overlaps(run.during))
    {
        let stall = Breach {
            kind: Assumption::Stall,
            during,
            nodes: unmeasured,
            longest: during.to - during.from,
            lost: 0,
        };
        stalls.push((stall, !unmeasured.is_empty()));
    }
    if !stalls.is_empty() {
        // A stall breaks d if it does so together with the planned delay.
        let delays = links_between(run.plan.correct(), run.plan.correct())
            .map(|link| run.plan.links[link].longest());
        let headroom =
            run.plan.d - delays.filter(|&delay| delay <= run.plan.d).max().unwrap_or_default();
        network.longest_stall_ms =
            stalls.iter().map(|(stall, _)| Ms(stall.longest)).max().unwrap_or_default();
        breaches.extend(
            stalls
                .iter()
                .filter(|(stall, counts)| *counts && stall.longest > headroom)
                .map(|(stall, _)| *stall),
        );
    }
    network.unplanned_loss = breaches.iter().map(|breach| breach.lost).sum();
    judgement.network = network;

    let breaches = merged(breaches, run.plan.d * 4);
    judgement.broken_assumptions.extend(breaches.iter().map(|breach| describe(run, breach)));
    breaches.iter().map(|breach| Upset { during: breach.during, origin: Origin::Breach }).collect()
}

/// Whether a planned fault acted on one of `nodes`. A resumed node gets 2d to work off its backlog.
fn is_disturbed(run: &Observed<'_>, nodes: NodeSet, during: Interval) -> bool {
    run.faults().any(|(_, fault, when)| {
        fault.silences()
            && !(fault.targets() & nodes).is_empty()
            && during.overlaps(Interval::new(when.from, when.to + run.plan.d * 2))
    })
}

fn is_planned_delay(run: &Observed<'_>, link: (NodeId, NodeId), during: Interval) -> bool {
    let (longest, _) = allowed_on(run, link, during, false);
    let d = run.plan.d;
    (longest > d && during.to - during.from <= longest + d)
        || is_disturbed(run, [link.0, link.1].into_iter().collect(), during)
}

fn is_planned_loss(run: &Observed<'_>, link: (NodeId, NodeId), during: Interval) -> bool {
    // A datagram reaches the shaper up to d after its stamp, and a hole stays open while one is delayed.
    let during = Interval::new(during.from, during.to + run.plan.d);
    let (longest, is_lossy) = allowed_on(run, link, during, true);
    is_lossy
        || longest > run.plan.d
        || is_disturbed(run, [link.0, link.1].into_iter().collect(), during)
}

/// Loss shows as a hole only when a later datagram arrives. A link that dies for good leaves
/// none, so here the sender's count is held against the receiver's.
fn dead_links(run: &Observed<'_>) -> Vec<Breach> {
    let totals = |node, peer: NodeId| run.history.log(node)?.peers.get(peer.index());
    let dead = |link @ (from, to): (NodeId, NodeId)| {
        let (sender, receiver) = (totals(from, to)?, totals(to, from)?);
        let sent = sender
            .sent_during
            .into_iter()
            .flatten()
            .find(|it| it.to + run.plan.d * 2 < run.during.to)?;
        let heard = receiver
            .last_received_during
            .unwrap_or(Interval::new(run.during.from, RealTime(i64::MIN)));
        let during = Interval::new(heard.from, run.during.to);
        (heard.to < sent.from && !is_planned_loss(run, link, Interval::new(sent.from, during.to)))
            .then(|| Breach {
                kind: Assumption::Loss,
                during,
                nodes: [from, to].into_iter().collect(),
                longest: Span::ZERO,
                lost: sender.sent.saturating_sub(receiver.received),
            })
    };
    links_between(run.plan.correct(), run.plan.correct()).filter_map(dead).collect()
}

/// Joins the breaches of one kind that lie within `gap` of each other.
fn merged(mut breaches: Vec<Breach>, gap: Span) -> Vec<Breach> {
    breaches.sort_by_key(|breach| (breach.kind, breach.during.from));
    breaches.dedup_by(|next, kept| {
        let joins = next.kind == kept.kind && next.during.from <= kept.during.to + gap;
        if joins {
            kept.during.to = kept.during.to.max(next.during.to);
            (kept.nodes, kept.longest, kept.lost) =
                (kept.nodes | next.nodes, kept.longest.max(next.longest), kept.lost + next.lost);
        }
        joins
    });
    breaches.sort_by_key(|breach| breach.during.from);
    breaches
}

fn describe(run: &Observed<'_>, breach: &Breach) -> BrokenAssumption {
    let Breach { kind, during, nodes, longest, lost } = *breach;
    let detail = match kind {
        Assumption::Loss => format!("{lost} datagrams were lost"),
        Assumption::Stall => format!("the host stalled for {longest}, against d = {}", run.plan.d),
        _ => format!("a datagram took {longest}, against d = {}", run.plan.d),
    };
    BrokenAssumption {
        kind,
        planned: false,
        from_ms: run.since_zero(during.from),
        to_ms: run.since_zero(during.to),
        nodes,
        detail,
    }
}

fn measure_network(run: &Observed<'_>) -> NetworkFindings {
    let mut network = NetworkFindings::default();
    let (mut total, mut datagrams) = (Span::ZERO, 0u64);
    for (_, log) in run.logs() {
        let sum = |count: u64, more: u64| count.saturating_add(more);
        network.datagrams_sent =
            log.peers.iter().map(|peer| peer.sent).fold(network.datagrams_sent, sum);
        network.datagrams_received =
            log.peers.iter().map(|peer| peer.received).fold(network.datagrams_received, sum);
        network.datagrams_rejected = sum(network.datagrams_rejected, log.rejected);
        network.bytes_sent = sum(network.bytes_sent, log.sent_bytes);
        // What a fault held back may still arrive in the cycle after it.
        let is_calm = |during: Interval| {
            !run.faults()
                .any(|(.., it)| during.overlaps(Interval::new(it.from, it.to + run.plan.cycle)))
        };
        for window in
            log.delays.iter().filter(|window| window.datagrams > 0 && is_calm(window.during))
        {
            (total, datagrams) = (total + window.total, sum(datagrams, window.datagrams));
            network.max_delay_ms = network.max_delay_ms.max(Some(Ms(window.longest)));
        }
    }
    network.mean_delay_ms =
        i64::try_from(datagrams).ok().filter(|&count| count > 0).map(|count| Ms(total / count));
    network
}
