//! The validated topology, with every default and random choice resolved.

mod chaos;
mod faults;
mod idle_keys;
mod network;
mod reach;
mod resolve;
mod roles;
mod scope;
mod timeline;

use std::path::PathBuf;

use pulse_node::config::Clock;
use pulse_node::corruption::Corruption;
use pulse_node::protocol::Choice;
use pulse_node::{Dice, NodeId, NodeSet, Params, Ppm, Span};

pub use faults::{Fault, FaultKind};
pub use network::{Fate, Link, LinkChange, Links, MessageDelay, PerLink, Shape, links_between};
pub use reach::Reach;
pub use roles::{Adversary, Foreign, Program};
pub use timeline::{Action, Edge, Incarnation, Step};

use crate::topology::{Backend, Expect, FaultKeys, SpecKeys, Ties, Topology};
use scope::Draw;

pub const MAX_FAULTS: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub name: String,
    pub seed: u64,
    pub n: usize,
    pub f: usize,
    pub d: Span,
    pub cycle: Span,
    pub duration: Span,
    /// Whether the user gave that, so that logs made elsewhere must cover it.
    pub duration_is_chosen: bool,
    pub rho: Ppm,
    pub backend: Backend,
    pub nodes: Vec<NodePlan>,
    /// The nodes that are faulty throughout.
    pub adversaries: NodeSet,
    pub links: Links,
    /// Whether the user asked for that shape, so that a run must prove it.
    pub links_are_chosen: bool,
    pub message_delays: Vec<MessageDelay>,
    pub ties: Ties,
    pub faults: Vec<Fault>,
    /// The last of `faults`, as `chaos` drew them.
    drawn_faults: Vec<FaultKeys>,
    pub hosts: Vec<Host>,
    pub spec: Spec,
    pub agreement: AgreementSpec,
    pub expect: Expect,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NodePlan {
    pub protocol: Program<Choice>,
    pub adversary: Option<Adversary>,
    pub clock: Clock,
    pub corrupt: Option<Corruption>,
}

/// One engine of a Swarm.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    pub engine: String,
    pub tls: Option<PathBuf>,
    pub nodes: NodeSet,
}

/// The bounds on pulses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spec {
    pub skew: Span,
    pub converge_within: Span,
    pub cycle_min: Span,
    pub cycle_max: Span,
    pub rejoin_within: Span,
}

/// The bounds on the agreement that the topology gives. The rest depend on whose agreement it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AgreementSpec {
    pub decision_skew: Option<Span>,
    pub recording_skew: Option<Span>,
    pub recording_early: Option<Span>,
    pub recording_late: Option<Span>,
    pub decision_age: Option<Span>,
    pub validity: Option<Span>,
    pub separation: Option<Span>,
}

impl NodePlan {
    /// If it is the adversary `crash`: how long after its start it falls silent.
    pub fn crashes_after(&self) -> Option<Span> {
        let after = self.adversary.as_ref()?.crashes_after()?;
        Some(after.unstretched(self.clock.drift_ppm))
    }

    /// The built-in protocol that it runs, or that a built-in adversary imitates in its place.
    pub fn choice(&self) -> Choice {
        if let Program::BuiltIn(choice) = self.protocol { choice } else { Choice::default() }
    }
}

impl Plan {
    pub fn all(&self) -> NodeSet {
        NodeSet::all(self.n)
    }

    /// The nodes that are not adversaries.
    pub fn correct(&self) -> NodeSet {
        self.all() - self.adversaries
    }

    /// The correct nodes that run a program of the user's.
    pub fn foreign_nodes(&self) -> NodeSet {
        let is_foreign = |node: &NodeId| self.nodes[node.index()].protocol.foreign().is_some();
        self.correct().iter().filter(is_foreign).collect()
    }

    /// Whether `byzantine` faults put adversaries in the place of `node`, and only built-in ones.
    pub fn is_replaced_by_built_in(&self, node: NodeId) -> bool {
        let mut adversaries = self.faults.iter().filter_map(|it| it.adversary_at(node)).peekable();
        adversaries.peek().is_some() && adversaries.all(|it| it.foreign().is_none())
    }

    /// How many nodes may be disturbed at once, beside the adversaries.
    pub fn spare_faults(&self) -> usize {
        self.f.saturating_sub(self.adversaries.len())
    }

    /// A stall this short takes no more than a quarter of what any bound on pulses allows.
    pub fn negligible_stall(&self) -> Span {
        let Spec { skew, cycle_min, cycle_max, .. } = self.spec;
        skew.min((cycle_max - cycle_min) / 2) / 4
    }

    /// Whether `corrupt`, at start-up or as a fault, does this to `node`.
    pub fn corrupts_with(&self, node: NodeId, how: Corruption) -> bool {
        let does =
            |it: &Fault| matches!(&it.kind, FaultKind::Corrupt(all) if all.contains(&(node, how)));
        self.nodes[node.index()].corrupt == Some(how) || self.faults.iter().any(does)
    }

    /// Whether it decides the delay or the order of single messages, as only the simulator can.
    pub fn needs_simulator(&self) -> bool {
        !self.message_delays.is_empty() || self.ties != Ties::OldestFirst
    }

    /// The user's program that an incarnation of `node` runs, if it is not built in.
    pub fn program_of<'a>(
        &'a self,
        node: NodeId,
        incarnation: Incarnation<'a>,
    ) -> Option<&'a Foreign> {
        match incarnation {
            Incarnation::Correct { .. } => self.nodes[node.index()].protocol.foreign(),
            Incarnation::Faulty { adversary, .. } => adversary.foreign(),
        }
    }

    /// Every program of the user's that the run may start.
    pub fn foreign_programs(&self) -> Vec<&Foreign> {
        let standing =
            self.all().iter().map(|node| self.program_of(node, self.first_incarnation(node)));
        let replacements = self.faults.iter().flat_map(|fault| match &fault.kind {
            FaultKind::Byzantine(list) => list.as_slice(),
            _ => &[],
        });
        let mut seen = std::collections::HashSet::new();
        standing
            .chain(replacements.map(|(_, it)| it.foreign()))
            .flatten()
            .filter(|it| seen.insert(*it))
            .collect()
    }

    pub fn params(&self, id: NodeId) -> Params {
        let mut params = Params::new(id, self.n, self.f, self.d, self.cycle);
        params.rho = self.rho;
        params
    }

    /// The seed that adversaries share.
    pub fn plot_seed(&self) -> u64 {
        roles::portable_seed(&mut Draw::Plot.dice(self.seed, 0, NodeId(0)))
    }

    /// The randomness of jitter and loss.
    pub fn network_dice(&self) -> Dice {
        Draw::Network.dice(self.seed, 0, NodeId(0))
    }

    /// The bounds, widened by the drift.
    pub fn bounds(&self) -> Spec {
        let Spec { skew, converge_within, cycle_min, cycle_max, rejoin_within } = self.spec;
        Spec {
            skew: skew.stretched(self.rho),
            converge_within: converge_within.stretched(self.rho),
            cycle_min: cycle_min.stretched(-self.rho),
            cycle_max: cycle_max.stretched(self.rho),
            rejoin_within: rejoin_within.stretched(self.rho),
        }
    }

    /// `topology`, which this plan came from, with its defaults and drawn faults written out.
    pub fn resolved(&self, topology: &Topology) -> Topology {
        let mut resolved = topology.clone();
        resolved.format = Some(crate::topology::FORMAT);
        resolved.seed = Some(self.seed);
        resolved.f = Some(self.f as u64);
        resolved.d.get_or_insert(self.d.into());
        resolved.cycle.get_or_insert(self.cycle.into());
        resolved.duration.get_or_insert(self.duration.into());
        if resolved.chaos.take().is_some() {
            resolved.faults.get_or_insert_default().extend(self.drawn_faults.iter().cloned());
        }
        let SpecKeys { skew, converge_within, cycle_min, cycle_max, rejoin_within, .. } =
            resolved.spec.get_or_insert_default();
        skew.get_or_insert(self.spec.skew.into());
        converge_within.get_or_insert(self.spec.converge_within.into());
        cycle_min.get_or_insert(self.spec.cycle_min.into());
        cycle_max.get_or_insert(self.spec.cycle_max.into());
        rejoin_within.get_or_insert(self.spec.rejoin_within.into());
        resolved
    }
}
