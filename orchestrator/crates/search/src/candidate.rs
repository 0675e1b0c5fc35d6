//! One attack: adversaries, delays, drift, starts and transient faults, all inside the model.
//!
//! An archive stores these types as they are, so their names and fields are a released format. A new
//! field needs a default.

use pulse_adversary::script::Subject;
use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_protocols::oracle::OracleAttack;
use pulse_topology::Ties;
use serde::{Deserialize, Serialize};

use crate::moves::{Action, Move};
use crate::structure::Structure;
use crate::timed_fault::{TimedEffect, TimedFault};

/// The ways to search. Each draws and changes candidates of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Tactic {
    /// Few parts, with any times and values.
    Timing,
    /// Many rules, for the order in which kinds of message arrive.
    Races,
    /// A sequence of timed faults.
    Faults,
    /// Lies in the structure of messages, twins, and cuts by round.
    Novelty,
    /// Counters that wrap, and timeouts that grow.
    Uptime,
    /// A move at each point of decision, from a copy of the run.
    Branching,
    /// Rules like those for races, which pull the copies of one message apart.
    Gaps,
}

/// A time in a run, in tenths of a cycle after the deadline for convergence. It is negative before
/// the deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct DeadlineOffset(pub i64);

impl DeadlineOffset {
    pub(crate) const PER_CYCLE: i64 = 10;
}

/// When a rule or a face acts. The default is always.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ActiveWindow {
    pub after: Option<DeadlineOffset>,
    pub until: Option<DeadlineOffset>,
}

/// What stands in the place of a true number. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FalseValue {
    OffBy(i64),
    Fixed(i64),
}

/// A false value in one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Lie {
    /// An index into `ProtocolShape::fields`.
    pub field: usize,
    pub value: FalseValue,
}

/// The lies in one message or one state, of which there are at most two.
pub(crate) type LieSlots = [Option<Lie>; 2];

/// A rule of the faulty nodes' script. Most fields mean what they do in [`pulse_topology::RuleKeys`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CandidateRule {
    /// The kind of message that triggers the rule, or `None` for the start of the run.
    pub on: Option<usize>,
    pub by: NodeSet,
    pub regarding: NodeSet,
    pub during: ActiveWindow,
    pub rest: Span,
    pub wait: Span,
    /// One bit for each kind of message.
    pub send: u64,
    pub times: u64,
    pub lies: LieSlots,
    pub about: Subject,
    pub second: Subject,
    pub from: NodeSet,
    pub to: NodeSet,
}

impl CandidateRule {
    pub(crate) fn kinds_sent(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let send = self.send;
        (0..u64::BITS as usize).filter(move |kind| send >> kind & 1 == 1)
    }
}

/// One version of an honest copy's messages. Most fields mean what they do in
/// [`pulse_topology::FaceKeys`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CandidateFace {
    pub kind: Option<usize>,
    pub from: NodeSet,
    pub to: NodeSet,
    pub during: ActiveWindow,
    pub by: Span,
    pub times: u64,
    pub lies: LieSlots,
}

/// How long messages take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Delay {
    /// The default of a topology, which real backends can keep to.
    Usual,
    /// So many thousandths of the way from `d_min` to `d`.
    Fixed(i64),
    Random,
}

impl Delay {
    pub(crate) const WHOLE_WAY: i64 = 1000;
    pub(crate) const LEAST: Self = Self::Fixed(0);
    pub(crate) const MOST: Self = Self::Fixed(Self::WHOLE_WAY);
}

/// A delay for some links or one kind of message, in place of the candidate's general delay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DelayOverride {
    pub kind: Option<usize>,
    pub regarding: NodeSet,
    pub from: NodeSet,
    pub to: NodeSet,
    pub delay: Delay,
}

/// A change during the run, which stays inside the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MidRunChange {
    Rate { nodes: NodeSet, rate: Ppm },
    Delay { from: NodeSet, to: NodeSet, delay: Delay },
}

/// What a node's memory holds at its start, or after a transient fault. The numbers are seeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MemoryState {
    Clean,
    Random(u64),
    Bits(u64),
    Antiphase,
    Chosen {
        countdown: Span,
        last_pulse: Option<Span>,
    },
    /// Clean, but for one or two of a core's variables.
    Altered(LieSlots),
}

/// What a transient fault does, with the size of a timer's jump or the length of an outage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TransientEffect {
    Jump(Span),
    Pause(Span),
    Kill(Span),
    Stop(Span),
    Corrupt(MemoryState),
}

impl TransientEffect {
    pub(crate) fn size_mut(&mut self) -> Option<&mut Span> {
        match self {
            Self::Jump(size) | Self::Pause(size) | Self::Kill(size) | Self::Stop(size) => {
                Some(size)
            }
            Self::Corrupt(_) => None,
        }
    }

    pub(crate) fn length(self) -> Span {
        match self {
            Self::Pause(length) | Self::Kill(length) | Self::Stop(length) => length,
            Self::Jump(_) | Self::Corrupt(_) => Span::ZERO,
        }
    }
}

/// A fault from which a correct node must rejoin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Transient {
    pub node: NodeId,
    pub at: DeadlineOffset,
    pub effect: TransientEffect,
}

/// One attack. Its sets of nodes may name some that cannot play the part, such as a faulty node
/// among the receivers. Its topology leaves those out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Candidate {
    pub tactic: Tactic,
    /// The adversaries. Together with [`Self::victims`] they are at most f, unless there is a GST.
    pub faulty: NodeSet,
    /// One of two groups of correct nodes. The attack's parts are drawn along that split, so that
    /// they all pull the groups apart.
    pub group: NodeSet,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<CandidateRule>,
    /// `None` where faulty nodes run no honest copy.
    pub faces: Option<Vec<CandidateFace>>,
    pub delay: Delay,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub delay_overrides: Vec<DelayOverride>,
    pub ties: Ties,
    pub oracle: OracleAttack,
    /// The timers' rates. They are indexed by node id, like `memories`, `starts` and `offsets`.
    pub rates: Vec<Ppm>,
    pub memories: Vec<MemoryState>,
    pub starts: Vec<Span>,
    pub offsets: Vec<Span>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<(DeadlineOffset, MidRunChange)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub transients: Vec<Transient>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub timed_faults: Vec<TimedFault>,
    pub structure: Structure,
    /// In order of time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub moves: Vec<Move>,
    /// What the timers of these nodes read at their start. The others are drawn from the seed.
    pub timers: Option<(NodeSet, Span)>,
    /// By how much the run is longer than a verdict needs.
    pub extra_cycles: i64,
    /// When the run ends, counted from time zero, if it is cut off before a verdict's usual length.
    pub ends_at: Option<Span>,
    pub seed: u64,
}

impl Candidate {
    /// A candidate with silent adversaries, and nothing else.
    pub(crate) fn plain(tactic: Tactic, n: usize, faulty: NodeSet) -> Self {
        Self {
            tactic,
            faulty,
            group: NodeSet::only(NodeId(0)),
            rules: Vec::new(),
            faces: None,
            delay: Delay::Usual,
            delay_overrides: Vec::new(),
            ties: Ties::default(),
            oracle: OracleAttack::default(),
            rates: vec![Ppm::ZERO; n],
            memories: vec![MemoryState::Clean; n],
            starts: vec![Span::ZERO; n],
            offsets: vec![Span::ZERO; n],
            changes: Vec::new(),
            transients: Vec::new(),
            timed_faults: Vec::new(),
            structure: Structure::default(),
            moves: Vec::new(),
            timers: None,
            extra_cycles: 0,
            ends_at: None,
            seed: 1,
        }
    }

    /// Whether it is an attack on a system of these nodes.
    pub(crate) fn is_for(&self, all: NodeSet) -> bool {
        let lengths =
            [self.rates.len(), self.memories.len(), self.starts.len(), self.offsets.len()];
        lengths == [all.len(); 4]
            && ((self.faulty | self.victims()) - all).is_empty()
            && self.faulty != all
    }

    pub(crate) fn correct(&self) -> NodeSet {
        NodeSet::all(self.rates.len()) - self.faulty
    }

    /// The correct nodes that one of `hunt.faults` hits.
    pub(crate) fn victims(&self) -> NodeSet {
        let once = self.transients.iter().map(|transient| transient.node).collect();
        self.timed_faults.iter().fold(once, |victims, fault| match fault.effect {
            TimedEffect::Transient { nodes, .. } => victims | nodes,
            _ => victims,
        })
    }

    pub(crate) fn has_clean_memory(&self) -> bool {
        self.correct().iter().all(|node| self.memories[node.index()] == MemoryState::Clean)
            && !self.moves.iter().any(|own| own.action.is_corruption())
    }

    pub(crate) fn last_start(&self) -> Span {
        self.correct().iter().map(|node| self.starts[node.index()]).max().unwrap_or_default()
    }

    /// The count of rules, faces and copies.
    pub(crate) fn script_len(&self) -> usize {
        let Structure { forgeries, copies, .. } = &self.structure;
        let lies = self.moves.iter().filter_map(|own| own.action.lie()).count();
        self.rules.len()
            + self.faces.as_ref().map_or(0, Vec::len)
            + forgeries.len()
            + copies.len()
            + lies
    }

    /// The count of the parts that the search adds and drops most freely.
    pub(crate) fn size(&self) -> usize {
        self.script_len()
            + self.delay_overrides.len()
            + self.oracle.rules.len()
            + self.timed_faults.len()
            + self.structure.cuts.len()
    }

    pub(crate) fn windows(&mut self) -> impl Iterator<Item = &mut ActiveWindow> {
        let faces = self.faces.iter_mut().flatten().map(|face| &mut face.during);
        let forgeries = self.structure.forgeries.iter_mut().map(|forgery| &mut forgery.during);
        self.rules.iter_mut().map(|rule| &mut rule.during).chain(faces).chain(forgeries)
    }

    /// The same attack, with its windows and changes later by `steps` tenths of a cycle.
    pub(crate) fn postponed(&self, steps: i64) -> Self {
        let mut later = self.clone();
        let edges =
            later.windows().flat_map(|window| window.after.iter_mut().chain(&mut window.until));
        edges.for_each(|edge| edge.0 += steps);
        later.changes.iter_mut().for_each(|(at, _)| at.0 += steps);
        later
    }

    /// Puts each of two nodes in the other's place.
    pub(crate) fn swap(&mut self, a: NodeId, b: NodeId) {
        let other = |node| swap_among([a, b], node);
        let swap_subjects = |subjects: [&mut Subject; 2]| {
            for subject in subjects {
                if let Subject::Node(node) = subject {
                    *node = other(*node);
                }
            }
        };
        let mut sets = vec![&mut self.faulty, &mut self.group];
        for own in &mut self.moves {
            if let Action::Send { about, second, .. } = &mut own.action {
                swap_subjects([about, second]);
            }
            sets.extend(own.node_sets());
        }
        for CandidateRule { by, regarding, from, to, about, second, .. } in &mut self.rules {
            sets.extend([by, regarding, from, to]);
            swap_subjects([about, second]);
        }
        sets.extend(
            self.faces.iter_mut().flatten().flat_map(|face| [&mut face.from, &mut face.to]),
        );
        for DelayOverride { regarding, from, to, .. } in &mut self.delay_overrides {
            sets.extend([regarding, from, to]);
        }
        sets.extend(self.oracle.node_sets());
        sets.extend(self.structure.node_sets());
        sets.extend(self.timers.iter_mut().map(|(nodes, _)| nodes));
        for (_, change) in &mut self.changes {
            match change {
                MidRunChange::Rate { nodes, .. } => sets.push(nodes),
                MidRunChange::Delay { from, to, .. } => sets.extend([from, to]),
            }
        }
        sets.extend(self.timed_faults.iter_mut().flat_map(TimedFault::node_sets));
        sets.into_iter().for_each(|set| *set = set.iter().map(other).collect());
        self.transients.iter_mut().for_each(|transient| transient.node = other(transient.node));
        for node in self.timed_faults.iter_mut().filter_map(TimedFault::faulty_node_mut) {
            *node = other(*node);
        }
        self.offsets.swap(a.index(), b.index());
        self.rates.swap(a.index(), b.index());
        self.memories.swap(a.index(), b.index());
        self.starts.swap(a.index(), b.index());
    }
}

/// The other of two nodes, if `node` is one of them, and else `node`.
pub(crate) fn swap_among([a, b]: [NodeId; 2], node: NodeId) -> NodeId {
    [(a, b), (b, a)].iter().find(|pair| pair.0 == node).map_or(node, |pair| pair.1)
}
