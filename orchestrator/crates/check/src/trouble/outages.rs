//! The one rule for all trouble: lay it on as few nodes as can be, and on all if that is over f.

use pulse_history::Interval;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_property::Origin;
use pulse_scenario::{Link, Plan};

use super::cover::{covers, smallest_cover};
use super::{Place, Trouble};

/// A time in which some nodes do not count as correct.
#[derive(Clone, Copy, Debug)]
pub struct Outage {
    pub nodes: NodeSet,
    pub during: Interval,
    pub origin: Origin,
}

/// In order of their beginnings.
pub fn outages(plan: &Plan, troubles: Vec<Trouble>) -> Vec<Outage> {
    let (mut troubles, on_links): (Vec<_>, Vec<_>) =
        troubles.into_iter().partition(|trouble| matches!(trouble.place, Place::Nodes(_)));
    troubles.extend(all_bad_links_at_a_time(on_links));
    troubles.sort_by_key(|trouble| trouble.during.from);
    let mut outages: Vec<Outage> = Vec::new();
    for (index, Trouble { during, place, origin }) in troubles.iter().enumerate() {
        let nodes = match place {
            Place::Nodes(nodes) => *nodes,
            Place::Links(links) => {
                lay_on_nodes(plan, links, *during, &outages, &troubles[index + 1..])
            }
        };
        outages.push(Outage { nodes, during: *during, origin: *origin });
    }
    outages
}

/// One trouble for each stretch in which the same links are bad, however they were reported.
fn all_bad_links_at_a_time(mut troubles: Vec<Trouble>) -> Vec<Trouble> {
    for Trouble { during, .. } in &mut troubles {
        during.to = during.to.max(during.from + Span::TICK);
    }
    let mut edges: Vec<RealTime> =
        troubles.iter().flat_map(|it| [it.during.from, it.during.to]).collect();
    edges.sort_unstable();
    edges.dedup();
    let between = |edges: &[RealTime]| {
        let active =
            troubles.iter().filter(|it| it.during.from <= edges[0] && edges[1] <= it.during.to);
        let origin = active.clone().map(|it| it.origin).max_by_key(|&it| it != Origin::Breach)?;
        let mut links: Vec<Link> = active.flat_map(|it| it.place.links()).copied().collect();
        links.sort_unstable();
        links.dedup();
        Some(Trouble {
            during: Interval::new(edges[0], edges[1]),
            place: Place::Links(links),
            origin,
        })
    };
    let mut stretches: Vec<Trouble> = edges.windows(2).filter_map(between).collect();
    stretches.dedup_by(|next, kept| {
        let goes_on = next.during.from == kept.during.to && next.place == kept.place;
        if goes_on {
            (kept.during.to, kept.origin) = (next.during.to, next.origin);
        }
        goes_on
    });
    stretches
}

/// A protocol must bear either end of a bad link being faulty, so any choice is fair to it. The
/// best one also bears the trouble just before and after, which keeps the most nodes judged.
fn lay_on_nodes(
    plan: &Plan,
    links: &[Link],
    during: Interval,
    earlier: &[Outage],
    later: &[Trouble],
) -> NodeSet {
    let (spare, recovery) = (plan.spare_faults(), plan.bounds().rejoin_within);
    let recent = earlier.iter().filter(|it| it.during.to + recovery > during.from);
    let recent = recent.filter(|it| it.nodes.len() <= spare);
    let already_out = recent.fold(NodeSet::EMPTY, |all, outage| all | outage.nodes);
    let with = |out| Some((out, smallest_cover(links, out, spare)?));
    let Some((mut out, mut cover)) = with(already_out).or_else(|| with(NodeSet::EMPTY)) else {
        return plan.correct();
    };
    let mut all_links = links.to_vec();
    for Trouble { place, .. } in later.iter().take_while(|it| it.during.from < during.to + recovery)
    {
        all_links.extend(place.links());
        if let Place::Nodes(nodes) = place {
            out = out | *nodes;
        }
        if !(covers(cover, place.links()) && (out - cover).is_empty()) {
            let Some(wider) = smallest_cover(&all_links, out, spare) else { break };
            cover = wider;
        }
    }
    // Of two ends that would do, keep the one that is out anyway.
    let is_out =
        |node| earlier.iter().any(|it| it.nodes.contains(node) && it.during.to >= during.to);
    let mut dispensable: Vec<NodeId> = cover.iter().collect();
    dispensable.sort_by_key(|&node| is_out(node));
    dispensable.into_iter().fold(cover, |cover, node| {
        let rest = cover - NodeSet::only(node);
        if covers(rest, links) { rest } else { cover }
    })
}
