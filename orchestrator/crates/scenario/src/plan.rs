//! The plan of a run, and the questions that other crates ask of it.

use std::path::PathBuf;
use std::time::Duration;

use pulse_node::config::Clock;
use pulse_node::corruption::Corruption;
use pulse_node::step::AnswerReuse;
use pulse_node::{Dice, Kind, LocalTime, NodeId, NodeSet, Params, Ppm, Span, WallTime};
use pulse_protocols::checks::GivenBounds;
use pulse_protocols::oracle::{OracleContext, OracleRule, OracleType};
use pulse_topology::{Backend, Expect, FaultKeys, Memory, SpecKeys, Ties, Topology};

use super::resolver::{SeedUse, portable_seed};
use super::{
    Adversary, CoreProtocol, Fault, FaultKind, Links, MessageDelay, Messages, Model, NodeProtocol,
    Promises, Shape, Spec,
};

pub(crate) const MAX_FAULTS: usize = 1000;
/// The `answer_time` of a core that is known to hang, and would do so in run after run.
pub const SHORT_ANSWER_TIME: Duration = Duration::from_millis(250);

/// All that one run is to do, and what it is held to.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub name: String,
    pub seed: u64,
    pub n: usize,
    pub f: usize,
    pub model: Model,
    pub d: Span,
    pub d_min: Span,
    pub cycle: Span,
    pub duration: Span,
    /// Whether the topology gives `duration`. Logs made elsewhere must then cover it.
    pub duration_is_chosen: bool,
    /// From the first start of a correct node to the last, which is time zero.
    pub start_within: Span,
    pub rho: Ppm,
    /// Whether a restart sets a timer back to its first reading. Only the learning run does so, since
    /// stored seeds draw their lies and corrupted states from what it shows.
    pub rewinds_timers: bool,
    pub messages: Messages,
    pub backend: Backend,
    pub nodes: Vec<NodePlan>,
    /// The nodes that are faulty throughout.
    pub adversaries: NodeSet,
    pub links: Links,
    /// Whether the topology gives `network`. A run must then prove that its links had that shape.
    pub links_are_chosen: bool,
    pub message_delays: Vec<MessageDelay>,
    pub ties: Ties,
    /// `None` unless the simulator plays a part of the protocol.
    pub oracle: Option<OraclePlan>,
    pub faults: Vec<Fault>,
    /// The faults that `chaos` drew. In `faults` they follow the written ones, and repeats come last.
    pub(crate) drawn_faults: Vec<FaultKeys>,
    pub hosts: Vec<Host>,
    pub spec: Spec,
    pub promises: Promises,
    /// Whether `spec.converge_within` is a default, and so no promise of the user's.
    pub(crate) has_default_deadline: bool,
    /// The values of a pulse that must be equal throughout its wave.
    pub agree_on: Vec<String>,
    /// The bounds that the topology gives for protocols' own checks, by the name of the checks.
    pub own_bounds: Vec<(&'static str, GivenBounds)>,
    pub expect: Expect,
    /// How long a core may take to answer, if not as long as the step contract allows.
    pub answer_time: Option<Duration>,
    /// Which earlier answers may stand in for a core's process, in the simulator.
    pub answer_reuse: AnswerReuse,
}

/// What a plan says of one node.
#[derive(Clone, Debug, PartialEq)]
pub struct NodePlan {
    pub protocol: NodeProtocol,
    pub adversary: Option<Adversary>,
    pub clock: Clock,
    /// What its timer reads at its first start, if the topology says so.
    pub timer_start: Option<Span>,
    /// How far its wall clock starts ahead of true time.
    pub wall_offset: Span,
    pub corrupt: Option<Corruption>,
    /// How long after the first nodes it starts.
    pub starts_at: Span,
}

/// A part of the protocol that the simulator plays, and what the adversary asks of it.
#[derive(Clone, Debug, PartialEq)]
pub struct OraclePlan {
    pub kind: &'static OracleType,
    pub rules: Vec<OracleRule>,
}

/// One engine of a Swarm.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    pub engine: String,
    pub tls: Option<PathBuf>,
    pub nodes: NodeSet,
}

impl NodePlan {
    /// If it is the adversary `crash`: how long after its start it falls silent.
    pub(crate) fn crashes_after(&self) -> Option<Span> {
        let after = self.adversary.as_ref()?.crashes_after()?;
        Some(after.unstretched(self.clock.drift_ppm))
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

    fn correct_with(&self, fits: impl Fn(&NodeProtocol) -> bool) -> NodeSet {
        self.correct().iter().filter(|node| fits(&self.nodes[node.index()].protocol)).collect()
    }

    /// The correct nodes whose code is the user's: cores, and whole nodes.
    pub fn users_nodes(&self) -> NodeSet {
        self.correct_with(|protocol| protocol.program().is_some())
    }

    /// The correct nodes that have their own socket and clock, and write their own log.
    pub fn whole_nodes(&self) -> NodeSet {
        self.correct_with(|protocol| protocol.whole_node().is_some())
    }

    /// Whether `byzantine` faults put adversaries in the place of `node`, and only ones whose log is ours.
    pub fn is_replaced_by_built_in(&self, node: NodeId) -> bool {
        let mut adversaries =
            self.faults.iter().filter_map(|fault| fault.adversary_at(node)).peekable();
        adversaries.peek().is_some()
            && adversaries.all(|adversary| adversary.whole_node().is_none())
    }

    /// The correct nodes that start with corrupted memory.
    pub fn corrupted_at_start(&self) -> NodeSet {
        self.correct().iter().filter(|node| self.nodes[node.index()].corrupt.is_some()).collect()
    }

    /// How many nodes may be disturbed at once, beside the adversaries.
    pub fn spare_faults(&self) -> usize {
        self.f.saturating_sub(self.adversaries.len())
    }

    /// A stall this short takes no more than a quarter of what any bound on pulses or clocks allows.
    pub fn negligible_stall(&self) -> Span {
        let Spec { skew, cycle_min, cycle_max, .. } = self.spec;
        let others = self
            .promises
            .clock
            .and_then(|clock| clock.tightest())
            .into_iter()
            .chain(self.promises.local_skew);
        others.fold(skew.min((cycle_max - cycle_min) / 2), Span::min) / 4
    }

    /// The most that a link ever delays, but for holds, and tails past d. Overlapping faults may
    /// combine one's delay with another's jitter.
    pub fn longest_delay(&self) -> Span {
        let changes = self.faults.iter().flat_map(Fault::link_changes);
        let standing = self.links_among(self.all()).map(|link| self.links[link]);
        let tails = standing.clone().map(|shape| shape.tail);
        let tails = tails.chain(changes.clone().filter_map(|change| change.tail));
        let (delay, jitter) = standing
            .map(|shape| (shape.delay, shape.jitter))
            .chain(changes.map(|change| {
                (change.delay.unwrap_or_default(), change.jitter.unwrap_or_default())
            }))
            .fold((Span::ZERO, Span::ZERO), |most, next| (most.0.max(next.0), most.1.max(next.1)));
        tails.map(|tail| tail.delay).filter(|&slow| slow <= self.d).fold(delay + jitter, Span::max)
    }

    /// Whether some link ever has a setting. `fits` sees each change by itself.
    pub fn ever_has(&self, fits: impl Fn(&Shape) -> bool) -> bool {
        let changes = self.faults.iter().flat_map(Fault::link_changes);
        let standing = self.links_among(self.all()).map(|link| self.links[link]);
        standing
            .chain(changes.map(|change| change.applied_to(Shape::default())))
            .any(|shape| fits(&shape))
    }

    /// Whether the nodes that `fault` takes away come back with corrupted memory.
    pub fn returns_corrupted(&self, fault: &Fault) -> bool {
        let is_usual = self.spec.self_stabilizing && !matches!(fault.kind, FaultKind::Stop(_));
        fault.memory.map_or(is_usual, |memory| memory == Memory::Corrupt)
    }

    /// Whether `corrupt`, at start-up or as a fault, does this to `node`.
    pub fn corrupts_with(&self, node: NodeId, how: &Corruption) -> bool {
        let does = |fault: &Fault| match &fault.kind {
            FaultKind::Corrupt(all) => {
                all.iter().any(|(target, theirs)| *target == node && theirs == how)
            }
            _ => false,
        };
        self.nodes[node.index()].corrupt.as_ref() == Some(how) || self.faults.iter().any(does)
    }

    /// Whether it has an oracle, or decides the fate or the order of single messages.
    pub fn needs_simulator(&self) -> bool {
        self.oracle().is_some()
            || !self.message_delays.is_empty()
            || self.ties != Ties::OldestFirst
            || self.faults.iter().any(|fault| fault.cut().is_some())
    }

    /// The kinds of message that a built-in protocol's correct nodes use.
    pub fn kinds(&self) -> Option<&'static [Kind]> {
        let Messages::BuiltIn(family) = self.messages else { return None };
        Some(self.oracle().map_or(family.kinds, |oracle| oracle.kind.kinds))
    }

    /// The part of the protocol that the simulator plays, if there is one.
    pub fn oracle(&self) -> Option<&OraclePlan> {
        self.oracle.as_ref()
    }

    pub fn oracle_context(&self) -> OracleContext {
        let Self { f, d, cycle, .. } = *self;
        OracleContext { all: self.all(), correct: self.correct(), f, d, cycle }
    }

    pub fn params(&self, id: NodeId) -> Params {
        let mut params = Params::new(id, self.n, self.f, self.d, self.cycle);
        params.rho = self.rho;
        params.d_min = self.d_min;
        params.neighbours = self.model.graph.neighbours(id);
        params
    }

    /// What a node's timer reads when the node first starts.
    pub fn first_reading(&self, node: NodeId) -> LocalTime {
        LocalTime(0) + self.nodes[node.index()].clock.offset_ns
    }

    /// What a node's wall clock reads at its first start, if that comes as planned.
    pub fn first_wall_time(&self, node: NodeId) -> WallTime {
        let planned = &self.nodes[node.index()];
        WallTime::AT_FIRST_START + planned.starts_at + planned.wall_offset
    }

    /// Each adversary, whether it is there throughout or a fault brings it, with its node.
    pub fn placed_adversaries(&self) -> impl Iterator<Item = (NodeId, &Adversary)> {
        let standing = self
            .all()
            .iter()
            .filter_map(|node| Some((node, self.nodes[node.index()].adversary.as_ref()?)));
        let replacements = self.faults.iter().flat_map(|fault| match &fault.kind {
            FaultKind::Byzantine(list) => list.as_slice(),
            _ => &[],
        });
        standing.chain(replacements.map(|(node, adversary)| (*node, adversary)))
    }

    /// The user's attacks that are cores, some of them several times over.
    pub fn attack_cores(&self) -> impl Iterator<Item = &CoreProtocol> {
        self.placed_adversaries().filter_map(|(_, adversary)| adversary.core())
    }

    /// The seed that adversaries share.
    pub fn adversary_seed(&self) -> u64 {
        portable_seed(&mut SeedUse::Adversaries.dice(self.seed, 0, NodeId(0)))
    }

    /// The `seed` that a node's core is given.
    pub fn core_seed(&self, node: NodeId) -> u64 {
        portable_seed(&mut SeedUse::Core.dice(self.seed, 0, node))
    }

    /// The seed for what an oracle's rules leave open.
    pub fn oracle_seed(&self) -> u64 {
        SeedUse::Oracle.dice(self.seed, 0, NodeId(0)).bits()
    }

    /// The randomness of jitter and loss.
    pub fn network_dice(&self) -> Dice {
        SeedUse::Network.dice(self.seed, 0, NodeId(0))
    }

    /// Whether the nodes start clean, and the topology leaves their deadline to the default.
    pub fn forgives_by_default(&self) -> bool {
        self.has_default_deadline && self.corrupted_at_start().is_empty()
    }

    /// The longest that nodes may take to be in step again, after any trouble has ended.
    pub fn longest_recovery(&self) -> Span {
        let bounds = self.bounds();
        bounds.converge_within.max(bounds.rejoin_within)
    }

    /// The bounds, widened by the drift.
    pub fn bounds(&self) -> Spec {
        let Spec { skew, converge_within, cycle_min, cycle_max, rejoin_within, .. } = self.spec;
        Spec {
            skew: skew.stretched(self.rho),
            converge_within: converge_within.stretched(self.rho),
            cycle_min: cycle_min.stretched(-self.rho),
            cycle_max: cycle_max.stretched(self.rho),
            rejoin_within: rejoin_within.stretched(self.rho),
            ..self.spec
        }
    }

    /// `topology`, which this plan came from, with its defaults and drawn faults written out.
    pub fn resolved(&self, topology: &Topology) -> Topology {
        let mut resolved = topology.clone();
        resolved.format = Some(pulse_topology::FORMAT);
        resolved.seed = Some(self.seed);
        resolved.f = Some(self.f as u64);
        resolved.d.get_or_insert(self.d.into());
        resolved.cycle.get_or_insert(self.cycle.into());
        resolved.duration.get_or_insert(self.duration.into());
        for (entry, keys) in resolved.faults.iter_mut().flatten().enumerate() {
            let times = self.faults.iter().filter(|fault| fault.entry == entry).count();
            keys.times = keys.every.map(|_| times as u64);
        }
        if resolved.chaos.take().is_some() {
            resolved.faults.get_or_insert_default().extend(self.drawn_faults.iter().cloned());
        }
        let SpecKeys {
            skew,
            converge_within,
            default_deadline,
            cycle_min,
            cycle_max,
            rejoin_within,
            ..
        } = resolved.spec.get_or_insert_default();
        *default_deadline = self.forgives_by_default().then_some(true);
        converge_within.get_or_insert(self.spec.converge_within.into());
        // A bound on pulses would demand them.
        if self.promises.pulses {
            skew.get_or_insert(self.spec.skew.into());
            cycle_min.get_or_insert(self.spec.cycle_min.into());
            cycle_max.get_or_insert(self.spec.cycle_max.into());
        }
        rejoin_within.get_or_insert(self.spec.rejoin_within.into());
        resolved
    }
}
