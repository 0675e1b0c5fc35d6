//! Turns overlapping faults into the actions that every backend carries out.
//!
//! At each edge of a fault, the state that the active faults call for is compared with the state
//! before. So lifting one fault never lifts another.

use pulse_node::config::ClockChange;
use pulse_node::corruption::Corruption;
use pulse_node::{NodeId, NodeSet, Ppm, Span};

use super::resolver::{SeedUse, portable_seed};
use super::{Adversary, Fault, FaultKind, Link, Links, Plan, Shape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edge {
    /// Sorts first, so that a fault may begin at the moment when another ends.
    End,
    Begin,
}

/// What runs under a node's identity.
#[derive(Clone, Debug, PartialEq)]
pub enum Incarnation<'a> {
    Correct { corrupt: Option<Corruption> },
    Faulty { adversary: &'a Adversary, accomplices: NodeSet },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action<'a> {
    /// Give the links the shapes that the active faults call for, and count their traffic anew.
    /// The count also starts anew when a node stops or starts running.
    Shape,
    Kill(NodeId),
    /// Ask it to end, and wait until it has.
    Stop(NodeId),
    /// Forget what it has stored.
    LoseDisk(NodeId),
    Launch(NodeId, Incarnation<'a>),
    Pause(NodeId),
    Resume(NodeId),
    Corrupt(NodeId, Corruption),
    Clock(NodeId, ClockChange),
}

/// One edge of one fault. A fault that is over at once has only its beginning.
#[derive(Clone, Debug, PartialEq)]
pub struct FaultStep<'a> {
    pub at: Span,
    pub fault: usize,
    pub edge: Edge,
    /// The faults that hold from here on, in the order in which they began.
    pub active: Vec<usize>,
    pub actions: Vec<Action<'a>>,
}

/// Which process runs in a node's place, if any.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ProcessState {
    Usual,
    Dead,
    /// Replaced by this fault's adversary.
    Replaced(usize),
}

/// What the active faults call for at one node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct NodeCondition {
    pub process: ProcessState,
    pub paused: bool,
    pub rate: Ppm,
}

struct NodeState<'a> {
    process: ProcessState,
    paused: bool,
    rate: Ppm,
    /// What met the node while it was down or frozen.
    deferred: Vec<Action<'a>>,
}

impl Plan {
    /// What a node runs at the start.
    pub fn first_incarnation(&self, node: NodeId) -> Incarnation<'_> {
        match &self.nodes[node.index()].adversary {
            Some(adversary) => Incarnation::Faulty { adversary, accomplices: self.adversaries },
            None => Incarnation::Correct { corrupt: self.nodes[node.index()].corrupt.clone() },
        }
    }

    /// The links while the given faults are active. Later faults win, but never mend a partition.
    pub fn links_under(&self, active: &[usize]) -> Links {
        let mut links = self.links.clone();
        self.link_changes_under(active).for_each(|change| change.apply(&mut links));
        links
    }

    /// The same for one link.
    pub(crate) fn shape_under(&self, link: Link, active: &[usize]) -> Shape {
        let changes = self.link_changes_under(active).filter(|change| change.touches(link));
        changes.fold(self.links[link], |shape, change| change.applied_to(shape))
    }

    fn link_changes_under(&self, active: &[usize]) -> impl Iterator<Item = &super::LinkChange> {
        let faults = active.iter().map(|&index| &self.faults[index]);
        let changes = faults.clone().filter(|fault| !fault.cuts_links());
        changes.chain(faults.filter(|fault| fault.cuts_links())).flat_map(Fault::link_changes)
    }

    pub(super) fn condition_under(&self, node: NodeId, active: &[usize]) -> NodeCondition {
        let usual_rate = self.nodes[node.index()].clock.drift_ppm;
        let mut process = ProcessState::Usual;
        let mut paused = false;
        let mut rate = usual_rate;
        for &index in active.iter().filter(|&&index| self.faults[index].targets().contains(node)) {
            match self.faults[index].kind {
                FaultKind::Kill(_) | FaultKind::Stop(_) => process = ProcessState::Dead,
                FaultKind::Byzantine(_) if process != ProcessState::Dead => {
                    process = ProcessState::Replaced(index)
                }
                FaultKind::Pause(_) => paused = true,
                FaultKind::Clock { rate: Some(set), .. } => rate = set,
                _ => {}
            }
        }
        let paused = paused && process != ProcessState::Dead;
        let runs = process == ProcessState::Usual && !paused;
        NodeCondition { process, paused, rate: if runs { rate } else { usual_rate } }
    }

    pub fn timeline(&self) -> Vec<FaultStep<'_>> {
        let mut edges = Vec::new();
        for (index, fault) in self.faults.iter().enumerate() {
            edges.push((fault.at, Edge::Begin, index));
            let end =
                fault.length.filter(|&length| length > Span::ZERO).map(|length| fault.at + length);
            edges
                .extend(end.filter(|&end| end <= self.duration).map(|end| (end, Edge::End, index)));
        }
        // A node that returns as a hold ends is there for what the links release.
        edges.sort_unstable_by_key(|&(at, edge, index)| {
            (at, edge, edge == Edge::End && self.faults[index].holds_links(), index)
        });
        let at_rest = |node: &super::NodePlan| NodeState {
            process: ProcessState::Usual,
            paused: false,
            rate: node.clock.drift_ppm,
            deferred: Vec::new(),
        };
        let mut states: Vec<NodeState<'_>> = self.nodes.iter().map(at_rest).collect();
        let mut active = Vec::new();
        let step = |(at, edge, index): (Span, Edge, usize)| {
            let fault = &self.faults[index];
            active.retain(|&other| other != index);
            if edge == Edge::Begin && fault.length != Some(Span::ZERO) {
                active.push(index);
            }
            let mut actions = Vec::new();
            if fault.silences() || fault.is_on_links() {
                actions.push(Action::Shape);
            }
            for node in fault.targets().iter() {
                let state = &mut states[node.index()];
                state.deferred.extend(match edge {
                    Edge::Begin => instant_action(fault, node),
                    Edge::End => closing_action(fault, node),
                });
                self.reconcile(node, state, &active, index, &mut actions);
                actions.extend(
                    (fault.loses_disk && edge == Edge::Begin).then_some(Action::LoseDisk(node)),
                );
            }
            FaultStep { at, fault: index, edge, active: active.clone(), actions }
        };
        edges.into_iter().map(step).collect()
    }

    fn reconcile<'a>(
        &'a self,
        node: NodeId,
        state: &mut NodeState<'a>,
        active: &[usize],
        cause: usize,
        actions: &mut Vec<Action<'a>>,
    ) {
        let usual_rate = self.nodes[node.index()].clock.drift_ppm;
        let NodeCondition { process, paused, rate } = self.condition_under(node, active);
        if process != state.process {
            // A frozen process could not answer a request to stop.
            let is_graceful =
                matches!(self.faults[cause].kind, FaultKind::Stop(_)) && !state.paused;
            let end = if is_graceful { Action::Stop(node) } else { Action::Kill(node) };
            actions.extend((state.process != ProcessState::Dead).then_some(end));
            actions.extend(
                self.incarnation(node, process, cause).map(|next| Action::Launch(node, next)),
            );
            state.process = process;
            state.paused = false;
            state.rate = usual_rate;
        }
        if process != ProcessState::Dead && paused != state.paused {
            actions.push(if paused { Action::Pause(node) } else { Action::Resume(node) });
            state.paused = paused;
        }
        if process != ProcessState::Usual || paused {
            return;
        }
        for mut action in state.deferred.drain(..) {
            if let Action::Clock(_, change) = &mut action {
                change.drift_ppm = rate;
                state.rate = rate;
            }
            actions.push(action);
        }
        if std::mem::replace(&mut state.rate, rate) != rate {
            actions.push(Action::Clock(node, ClockChange { jump_ns: Span::ZERO, drift_ppm: rate }));
        }
    }

    fn incarnation(
        &self,
        node: NodeId,
        process: ProcessState,
        cause: usize,
    ) -> Option<Incarnation<'_>> {
        match process {
            ProcessState::Dead => None,
            ProcessState::Usual if self.adversaries.contains(node) => {
                Some(self.first_incarnation(node))
            }
            ProcessState::Usual => {
                let seed = portable_seed(&mut SeedUse::Restart.dice(self.seed, cause, node));
                let corrupt = self
                    .returns_corrupted(&self.faults[cause])
                    .then_some(Corruption::Random { seed });
                Some(Incarnation::Correct { corrupt })
            }
            ProcessState::Replaced(index) => {
                let fault = &self.faults[index];
                Some(Incarnation::Faulty {
                    adversary: fault.adversary_at(node)?,
                    accomplices: self.adversaries | fault.targets(),
                })
            }
        }
    }
}

/// What the beginning of `fault` does to `node` once. The rate of a clock change is filled in later.
pub(super) fn instant_action<'a>(fault: &Fault, node: NodeId) -> Option<Action<'a>> {
    match &fault.kind {
        FaultKind::Corrupt(list) => list
            .iter()
            .find(|(target, _)| *target == node)
            .map(|(_, how)| Action::Corrupt(node, how.clone())),
        FaultKind::Clock { jump, .. } => {
            Some(Action::Clock(node, ClockChange { jump_ns: *jump, drift_ppm: Ppm::ZERO }))
        }
        _ => None,
    }
}

/// The same for its end.
fn closing_action<'a>(fault: &Fault, node: NodeId) -> Option<Action<'a>> {
    let FaultKind::Clock { jump, returns: true, .. } = fault.kind else { return None };
    Some(Action::Clock(node, ClockChange { jump_ns: -jump, drift_ppm: Ppm::ZERO }))
}
