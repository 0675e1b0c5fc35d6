//! Groups and delays that follow a graph which is not complete.

use pulse_node::NodeSet;

use super::Mutator;
use crate::candidate::{Candidate, Delay};

impl Mutator<'_> {
    /// All nodes by their distance from a random one.
    fn layers(&mut self) -> Vec<NodeSet> {
        let graph = &self.space.model.graph;
        let mut near = NodeSet::only(self.dice.member(self.space.all));
        let mut layers = vec![near];
        while near != self.space.all {
            let wider = near.iter().fold(near, |wider, node| wider | graph.neighbours(node));
            layers.push(wider - near);
            near = wider;
        }
        layers
    }

    /// So many of `nodes`, which lie close together.
    pub(super) fn region(&mut self, size: usize, nodes: NodeSet) -> NodeSet {
        self.layers().into_iter().flat_map(|layer| (layer & nodes).iter()).take(size).collect()
    }

    /// Makes the links that lead away from one node fast and those that lead back slow, or the
    /// reverse. Each node then misjudges its neighbour the same way, and the errors add up along a path.
    pub(super) fn draw_sloped_delays(&mut self, candidate: &mut Candidate) {
        let mut layers = self.layers();
        if self.dice.one_in(2) {
            layers.reverse();
        }
        candidate.delay = Delay::MOST;
        candidate.delay_overrides =
            layers.windows(2).map(|pair| self.links(pair[0], pair[1], Delay::LEAST)).collect();
    }
}
