//! The fewest nodes that touch every link of a set: a vertex cover.

use pulse_node::{MAX_NODES, NodeId, NodeSet};
use pulse_scenario::Link;

/// The search is exponential at worst. If it gives up, all nodes count as faulty. That can
/// excuse more violations, but never adds one.
const MAX_STEPS: u32 = 20_000;

pub(crate) fn covers(nodes: NodeSet, links: &[Link]) -> bool {
    links.iter().all(|&(from, to)| nodes.contains(from) || nodes.contains(to))
}

/// A smallest set that holds `given`, touches every link, and has at most `most` nodes. Of a lone
/// link it takes the receiver, which is the end that suffers.
pub(crate) fn smallest_cover(links: &[Link], given: NodeSet, most: usize) -> Option<NodeSet> {
    let mut search = CoverSearch {
        neighbours: vec![NodeSet::EMPTY; MAX_NODES],
        receivers: NodeSet::EMPTY,
        steps: 0,
    };
    for &(from, to) in links {
        search.neighbours[from.index()].insert(to);
        search.neighbours[to.index()].insert(from);
        search.receivers.insert(to);
    }
    let ends: NodeSet = links.iter().flat_map(|&(from, to)| [from, to]).collect();
    let room = most.checked_sub(given.len())?;
    (0..=room).find_map(|size| search.cover(ends - given, size)).map(|cover| cover | given)
}

struct CoverSearch {
    neighbours: Vec<NodeSet>,
    receivers: NodeSet,
    steps: u32,
}

impl CoverSearch {
    /// At most `size` nodes that touch all links among `open`.
    fn cover(&mut self, open: NodeSet, size: usize) -> Option<NodeSet> {
        self.steps += 1;
        let degree = |node: NodeId| (self.neighbours[node.index()] & open).len();
        let busiest = open.iter().max_by_key(|&node| (degree(node), self.receivers.contains(node)));
        let Some(busiest) = busiest.filter(|&node| degree(node) > 0) else {
            return Some(NodeSet::EMPTY);
        };
        let links = open.iter().map(degree).sum::<usize>() / 2;
        if links > size * degree(busiest) || self.steps > MAX_STEPS {
            return None;
        }
        // Either it is in the cover, or all of its neighbours are.
        let choices = [NodeSet::only(busiest), self.neighbours[busiest.index()] & open];
        choices.into_iter().find_map(|taken| {
            Some(taken | self.cover(open - taken, size.checked_sub(taken.len())?)?)
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use pulse_scenario::links_between;

    use super::*;

    #[test]
    fn a_third_of_the_largest_system_is_found_behind_a_partition() {
        let cut_off = NodeSet::all(42);
        let links: Vec<Link> = links_between(cut_off, NodeSet::all(128) - cut_off).collect();
        let cover = |most| smallest_cover(&links, NodeSet::EMPTY, most);
        assert_eq!([cover(42), cover(41)], [Some(cut_off), None]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn it_is_as_small_as_trying_every_set(pairs in prop::collection::vec((0..8u8, 0..8u8), 0..14)) {
            let pairs = pairs.into_iter().filter(|(from, to)| from != to);
            let links: Vec<Link> = pairs.map(|(from, to)| (NodeId(from), NodeId(to))).collect();
            let covers = |&set: &NodeSet| covers(set, &links);
            let of_bits = |bits: u8| (0..8).filter(|id| bits >> id & 1 == 1).map(NodeId).collect();
            let fewest = (0..=u8::MAX).map(of_bits).filter(covers).map(NodeSet::len).min();
            let found = smallest_cover(&links, NodeSet::EMPTY, 8).filter(covers);
            prop_assert_eq!(found.map(NodeSet::len), fewest);
        }
    }
}
