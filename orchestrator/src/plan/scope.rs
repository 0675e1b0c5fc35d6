//! Turns a topology's relative terms (`3d`, `correct`, `propose`) into absolute ones.

use std::collections::BTreeMap;

use pulse_node::{Dice, Kind, NodeId, NodeSet, Span};

use crate::topology::{Checked, NodeTerm, Nodes, Problem, Time, Within, canonical, require};

/// No time in a topology may be longer: a year.
pub const LONGEST: Span = Span(365 * 24 * 3600 * 1_000_000_000);

/// What a seed is used for. Each use has its own stream, so that adding a fault, say, leaves the
/// clocks as they were. The numbers are part of what makes stored topologies replay.
#[derive(Clone, Copy)]
pub enum Draw {
    Clock = 1,
    Corruption = 2,
    Restart = 3,
    Plot = 4,
    Crash = 5,
    Chaos = 6,
    Network = 7,
}

impl Draw {
    pub fn dice(self, seed: u64, occasion: usize, node: NodeId) -> Dice {
        Dice::stream(seed, (self as u64) << 56 | (occasion as u64) << 8 | u64::from(node.0))
    }
}

#[derive(Clone, Copy)]
pub struct Scope {
    pub n: usize,
    pub d: Span,
    pub cycle: Span,
    pub seed: u64,
    pub faulty: NodeSet,
    pub kinds: &'static [Kind],
}

impl Scope {
    pub fn all(&self) -> NodeSet {
        NodeSet::all(self.n)
    }

    pub fn correct(&self) -> NodeSet {
        self.all() - self.faulty
    }

    /// The time under `key`, which may be negative.
    pub fn signed(&self, time: Option<Time>, key: &str) -> Checked<Option<Span>> {
        let Some(time) = time else { return Ok(None) };
        let span = time.span(self.d, self.cycle);
        if span > LONGEST || span < -LONGEST {
            return Err(Problem::new(
                format!("`{key}: {time}` is longer than the limit of a year"),
                "shorten it",
            ))
            .within(key);
        }
        Ok(Some(span))
    }

    /// The time under `key`.
    pub fn span(&self, time: Option<Time>, key: &str) -> Checked<Option<Span>> {
        match self.signed(time, key)? {
            Some(Span(..0)) => {
                Err(Problem::new(format!("`{key}` is negative"), "give zero or more")).within(key)
            }
            span => Ok(span),
        }
    }

    pub fn term(&self, term: NodeTerm) -> Checked<NodeSet> {
        let (n, highest) = (self.n, self.n - 1);
        Ok(match term {
            NodeTerm::All => self.all(),
            NodeTerm::Correct => self.correct(),
            NodeTerm::Faulty => self.faulty,
            NodeTerm::Range(first, last) => {
                require!(
                    last < n as u64,
                    "there is no node {last}",
                    "with {n} nodes, ids run from 0 to {highest}"
                );
                NodeSet::all(last as usize + 1) - NodeSet::all(first as usize)
            }
        })
    }

    pub fn terms(&self, terms: &[NodeTerm]) -> Checked<NodeSet> {
        terms.iter().enumerate().try_fold(NodeSet::EMPTY, |set, (index, &term)| {
            Ok(set | self.term(term).within(index)?)
        })
    }

    /// The nodes under `key`, or `default`.
    pub fn nodes(&self, nodes: &Option<Nodes>, key: &str, default: NodeSet) -> Checked<NodeSet> {
        nodes.as_ref().map_or(Ok(default), |terms| self.terms(terms).within(key))
    }

    /// Resolves each entry of a map whose keys are nodes, for each node that it names.
    pub fn per_node<K, T>(
        &self,
        map: &Option<BTreeMap<NodeTerm, K>>,
        key: &str,
        mut resolve: impl FnMut(NodeId, &K) -> Checked<T>,
    ) -> Checked<Vec<(NodeId, T)>> {
        let (mut resolved, mut seen) = (Vec::new(), NodeSet::EMPTY);
        for (&term, keys) in map.iter().flatten() {
            let mut entry = || {
                for node in self.term(term)?.iter() {
                    require!(
                        !seen.contains(node),
                        "node {node} is listed twice under `{key}`",
                        "keep one entry for it"
                    );
                    seen.insert(node);
                    resolved.push((node, resolve(node, keys)?));
                }
                Ok(())
            };
            entry()
                .or_else(|problem| Err(problem).within(term.to_string().as_str()).within(key))?;
        }
        Ok(resolved)
    }

    /// The index of a kind of message.
    pub fn kind(&self, name: &str) -> Checked<usize> {
        let exact = self.kinds.iter().position(|kind| kind.name() == name);
        exact
            .or_else(|| {
                self.kinds.iter().position(|kind| canonical(kind.name()) == canonical(name))
            })
            .ok_or_else(|| {
                Problem::unknown(
                    "kind of message",
                    name,
                    &self.kinds.iter().map(Kind::name).collect::<Vec<_>>(),
                )
            })
    }
}

/// Resolves each item of the list under `key`.
pub fn each<K, T>(
    items: &Option<Vec<K>>,
    key: &str,
    mut resolve: impl FnMut(usize, &K) -> Checked<T>,
) -> Checked<Vec<T>> {
    let items = items.iter().flatten().enumerate();
    items.map(|(index, item)| resolve(index, item).within(index).within(key)).collect()
}
