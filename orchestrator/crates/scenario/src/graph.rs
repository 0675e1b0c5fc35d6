//! Who can talk to whom.

use pulse_node::{NodeId, NodeSet};
use pulse_topology::{Checked, GraphKeys, GraphName, require};

use super::resolver::{Resolver, each};
use super::{Link, links_between};

/// A connected graph whose edges carry messages both ways.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    all: NodeSet,
    /// By node id. Empty for the complete graph.
    neighbours: Vec<NodeSet>,
}

impl Graph {
    pub(crate) fn resolve(resolver: &Resolver, keys: Option<&GraphKeys>) -> Checked<Self> {
        let all = resolver.all();
        let Some(keys) = keys else { return Ok(Self { all, neighbours: Vec::new() }) };
        require!(
            keys.name.is_some() != keys.edges.is_some(),
            "a graph has either a name or edges",
            "write complete, line, ring, star or grid, or edges as in [[0, 1], [1, 2]]"
        );
        let edges = match keys.name {
            Some(name) => {
                links_between(all, all).filter(|&link| is_edge(name, resolver.n, link)).collect()
            }
            None => each(&keys.edges, "edges", |_, ends| {
                let ends: Vec<NodeId> = resolver.terms(&ends.0)?.iter().collect();
                require!(
                    ends.len() == 2,
                    "an edge joins two different nodes",
                    "write each as a pair, as in [[0, 1], [1, 2]]"
                );
                Ok((ends[0], ends[1]))
            })?,
        };
        let mut graph = Self { all, neighbours: vec![NodeSet::EMPTY; resolver.n] };
        for (one, other) in edges {
            graph.neighbours[one.index()].insert(other);
            graph.neighbours[other.index()].insert(one);
        }
        let apart = all - graph.reached_from(NodeId(0)).last().unwrap_or_default();
        let nodes = pulse_text::nodes(apart);
        require!(
            apart.is_empty(),
            "the graph is not connected: no path leads from node 0 to {nodes}",
            "add an edge that joins the parts; a `partition` cuts a graph for a while"
        );
        if graph.neighbours.iter().all(|neighbours| neighbours.len() + 1 == resolver.n) {
            graph.neighbours.clear();
        }
        Ok(graph)
    }

    pub fn is_complete(&self) -> bool {
        self.neighbours.is_empty()
    }

    /// The other nodes that `node` can talk to.
    #[inline]
    pub fn neighbours(&self, node: NodeId) -> NodeSet {
        self.neighbours.get(node.index()).copied().unwrap_or(self.all - NodeSet::only(node))
    }

    /// Whether a message can cross `link`. A node always reaches itself.
    pub fn has(&self, (from, to): Link) -> bool {
        from == to || self.neighbours(from).contains(to)
    }

    /// The directed links from `from` to `to` that the graph has.
    pub fn links_between(&self, from: NodeSet, to: NodeSet) -> impl Iterator<Item = Link> + Clone {
        from.iter().flat_map(move |sender| {
            (to & self.neighbours(sender)).iter().map(move |receiver| (sender, receiver))
        })
    }

    /// Each edge among `nodes` once.
    pub fn edges(&self, nodes: NodeSet) -> impl Iterator<Item = Link> + Clone {
        self.links_between(nodes, nodes).filter(|(one, other)| one < other)
    }

    /// The most edges that a shortest path has.
    pub fn diameter(&self) -> usize {
        self.all.iter().map(|node| self.reached_from(node).count() - 1).max().unwrap_or_default()
    }

    /// The nodes within no edge of `node`, within one, and so on until no more are added.
    fn reached_from(&self, node: NodeId) -> impl Iterator<Item = NodeSet> {
        std::iter::successors(Some(NodeSet::only(node)), |&near| {
            let wider = near.iter().fold(near, |wider, node| wider | self.neighbours(node));
            (wider != near).then_some(wider)
        })
    }
}

/// Whether a named graph joins a node to one with a higher id.
fn is_edge(name: GraphName, n: usize, (low, high): Link) -> bool {
    let low = low.index();
    let high = high.index();
    match name {
        GraphName::Complete => true,
        GraphName::Line => high == low + 1,
        GraphName::Ring => high == (low + 1) % n,
        GraphName::Star => low == 0,
        GraphName::Grid => {
            let width = (n - 1).isqrt() + 1;
            high == low + width || (high == low + 1 && !high.is_multiple_of(width))
        }
    }
}
