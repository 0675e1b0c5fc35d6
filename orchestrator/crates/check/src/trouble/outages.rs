//! The one rule for all trouble: count it against as few nodes as possible, and against all if
//! those are more than f.

use std::collections::BTreeSet;

use pulse_history::Interval;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_property::Origin;
use pulse_scenario::{Link, Plan};

use super::cover::{covers, smallest_cover};
use super::kinds::{Location, Trouble};
use super::model;

/// A time in which some nodes do not count as correct.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outage {
    pub nodes: NodeSet,
    pub during: Interval,
    pub origin: Origin,
}

/// What some troubles amount to.
#[derive(Default)]
pub(crate) struct Outages {
    /// In order of their beginnings.
    pub list: Vec<Outage>,
    /// The beginning of each trouble for whose sake an earlier bad link is blamed on other nodes.
    pub reblamed_at: BTreeSet<RealTime>,
}

pub(crate) fn outages(plan: &Plan, troubles: Vec<Trouble>) -> Outages {
    let (mut troubles, on_links): (Vec<_>, Vec<_>) =
        troubles.into_iter().partition(|trouble| matches!(trouble.location, Location::Nodes(_)));
    troubles.extend(all_bad_links_at_a_time(on_links));
    troubles.sort_by_key(|trouble| trouble.during.from);
    let mut outages = Outages::default();
    for (index, Trouble { during, location, origin }) in troubles.iter().enumerate() {
        let nodes = match location {
            Location::Nodes(nodes) => *nodes,
            Location::Links(links) => {
                nodes_to_blame(plan, links, *during, &mut outages, &troubles[index + 1..])
            }
        };
        let nodes =
            if model::bears(plan, &troubles[index], nodes) { nodes } else { plan.correct() };
        outages.list.push(Outage { nodes, during: *during, origin: *origin });
    }
    outages
}

/// One trouble for each stretch in which the same links are bad, however they were reported.
fn all_bad_links_at_a_time(mut troubles: Vec<Trouble>) -> Vec<Trouble> {
    for Trouble { during, .. } in &mut troubles {
        during.to = during.to.max(during.from + Span::TICK);
    }
    let mut edges: Vec<RealTime> =
        troubles.iter().flat_map(|trouble| [trouble.during.from, trouble.during.to]).collect();
    edges.sort_unstable();
    edges.dedup();
    let between = |edges: &[RealTime]| {
        let active = troubles
            .iter()
            .filter(|trouble| trouble.during.from <= edges[0] && edges[1] <= trouble.during.to);
        let origin = active
            .clone()
            .map(|trouble| trouble.origin)
            .max_by_key(|&origin| origin != Origin::Breach)?;
        let mut links: Vec<Link> =
            active.flat_map(|trouble| trouble.location.links()).copied().collect();
        links.sort_unstable();
        links.dedup();
        Some(Trouble {
            during: Interval::new(edges[0], edges[1]),
            location: Location::Links(links),
            origin,
        })
    };
    let mut stretches: Vec<Trouble> = edges.windows(2).filter_map(between).collect();
    stretches.dedup_by(|next, kept| {
        let goes_on = next.during.from == kept.during.to && next.location == kept.location;
        if goes_on {
            kept.during.to = next.during.to;
            kept.origin = next.origin;
        }
        goes_on
    });
    stretches
}

/// Picks the nodes that count as faulty for some bad links. A protocol must tolerate a fault at
/// either end of a link, so any choice is fair to it. The best choice also covers the trouble just
/// before and after, since that keeps the most nodes judged.
fn nodes_to_blame(
    plan: &Plan,
    links: &[Link],
    during: Interval,
    Outages { list: earlier, reblamed_at }: &mut Outages,
    later: &[Trouble],
) -> NodeSet {
    let spare = plan.spare_faults();
    let recovery = plan.bounds().rejoin_within;
    let recent = earlier.iter().filter(|outage| outage.during.to + recovery > during.from);
    let recent = recent.filter(|outage| outage.nodes.len() <= spare);
    let already_out = recent.fold(NodeSet::EMPTY, |all, outage| all | outage.nodes);
    let with = |out| Some((out, smallest_cover(links, out, spare)?));
    let Some((mut out, mut cover)) = with(already_out).or_else(|| with(NodeSet::EMPTY)) else {
        return plan.correct();
    };
    let mut all_links = links.to_vec();
    for Trouble { location, during: next, .. } in
        later.iter().take_while(|trouble| trouble.during.from < during.to + recovery)
    {
        all_links.extend(location.links());
        if let Location::Nodes(nodes) = location {
            out = out | *nodes;
        }
        if !(covers(cover, location.links()) && (out - cover).is_empty()) {
            let Some(wider) = smallest_cover(&all_links, out, spare) else { break };
            if !covers(cover & wider, links) {
                reblamed_at.insert(next.from);
            }
            cover = wider;
        }
    }
    // Of two ends that would do, keep the one that is out anyway.
    let is_out = |node| {
        earlier.iter().any(|outage| outage.nodes.contains(node) && outage.during.to >= during.to)
    };
    let mut dispensable: Vec<NodeId> = cover.iter().collect();
    dispensable.sort_by_key(|&node| is_out(node));
    dispensable.into_iter().fold(cover, |cover, node| {
        let rest = cover - NodeSet::only(node);
        if covers(rest, links) { rest } else { cover }
    })
}
