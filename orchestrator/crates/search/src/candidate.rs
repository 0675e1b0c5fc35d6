//! One attack: adversaries, delays, drift, starts and transient faults, all inside the model.

use pulse_adversary::script::Subject;
use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_protocols::oracle::OracleAttack;
use pulse_topology::Ties;

/// The two ways to search. Each draws and changes candidates of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tactic {
    /// Few parts, with any times and values.
    Timing,
    /// Many rules, for the order in which kinds of message arrive.
    Races,
}

/// So many tenths of a cycle after the deadline for convergence, or before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub i64);

impl Moment {
    pub const PER_CYCLE: i64 = 10;
}

/// When a rule or a face acts. The default is always.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub after: Option<Moment>,
    pub until: Option<Moment>,
}

/// What stands in the place of a true number. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Untruth {
    OffBy(i64),
    Fixed(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lie {
    /// An index into the arena's fields.
    pub field: usize,
    pub value: Untruth,
}

pub type Lies = [Option<Lie>; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    pub on: Option<usize>,
    pub by: NodeSet,
    pub regarding: NodeSet,
    pub during: Window,
    pub rest: Span,
    pub wait: Span,
    /// One bit for each kind of message.
    pub send: u64,
    pub times: u64,
    pub lies: Lies,
    pub about: Subject,
    pub second: Subject,
    pub from: NodeSet,
    pub to: NodeSet,
}

impl Rule {
    pub fn kinds_sent(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let send = self.send;
        (0..u64::BITS as usize).filter(move |kind| send >> kind & 1 == 1)
    }
}

/// One version of an honest copy's messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Face {
    pub kind: Option<usize>,
    pub from: NodeSet,
    pub to: NodeSet,
    pub during: Window,
    pub by: Span,
    pub times: u64,
    pub lies: Lies,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delay {
    /// What a topology has when it says nothing, which real backends can keep to.
    Usual,
    /// So many thousandths of the way from `d_min` to `d`.
    Fixed(i64),
    Random,
}

impl Delay {
    pub const WHOLE_WAY: i64 = 1000;
    pub const LEAST: Self = Self::Fixed(0);
    pub const MOST: Self = Self::Fixed(Self::WHOLE_WAY);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Detour {
    pub kind: Option<usize>,
    pub regarding: NodeSet,
    pub from: NodeSet,
    pub to: NodeSet,
    pub delay: Delay,
}

/// A change during the run, which stays inside the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Rate { nodes: NodeSet, rate: Ppm },
    Delay { from: NodeSet, to: NodeSet, delay: Delay },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Memory {
    Clean,
    Random(u64),
    Bits(u64),
    Antiphase,
    Chosen {
        countdown: Span,
        last_pulse: Option<Span>,
    },
    /// Clean, but for one or two of a core's variables.
    Altered(Lies),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    Jump(Span),
    Pause(Span),
    Kill(Span),
    Corrupt(Memory),
}

/// A fault from which a correct node must rejoin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transient {
    pub node: NodeId,
    pub at: Moment,
    pub harm: Harm,
}

/// Its sets may name more nodes than can play their part. Those are left out of its topology.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Candidate {
    pub tactic: Tactic,
    /// With the nodes of `transients`, at most f.
    pub faulty: NodeSet,
    /// One side of a split that its parts are drawn along, so that they pull the same way.
    pub camp: NodeSet,
    pub rules: Vec<Rule>,
    /// `None` where faulty nodes run no honest copy.
    pub faces: Option<Vec<Face>>,
    pub delay: Delay,
    pub detours: Vec<Detour>,
    pub ties: Ties,
    pub oracle: OracleAttack,
    /// By node id, like `memories` and `starts`.
    pub rates: Vec<Ppm>,
    pub memories: Vec<Memory>,
    pub starts: Vec<Span>,
    pub changes: Vec<(Moment, Change)>,
    pub transients: Vec<Transient>,
    /// By how much the run is longer than a verdict needs.
    pub extra_cycles: i64,
    /// From time zero, if the run is cut off before that.
    pub ends_at: Option<Span>,
    pub seed: u64,
}

impl Candidate {
    /// Silent adversaries, and nothing else.
    pub fn plain(tactic: Tactic, n: usize, faulty: NodeSet) -> Self {
        Self {
            tactic,
            faulty,
            camp: NodeSet::only(NodeId(0)),
            rules: Vec::new(),
            faces: None,
            delay: Delay::Usual,
            detours: Vec::new(),
            ties: Ties::default(),
            oracle: OracleAttack::default(),
            rates: vec![Ppm::ZERO; n],
            memories: vec![Memory::Clean; n],
            starts: vec![Span::ZERO; n],
            changes: Vec::new(),
            transients: Vec::new(),
            extra_cycles: 0,
            ends_at: None,
            seed: 1,
        }
    }

    pub fn correct(&self) -> NodeSet {
        NodeSet::all(self.rates.len()) - self.faulty
    }

    pub fn has_clean_memory(&self) -> bool {
        self.correct().iter().all(|node| self.memories[node.index()] == Memory::Clean)
    }

    pub fn last_start(&self) -> Span {
        self.correct().iter().map(|node| self.starts[node.index()]).max().unwrap_or_default()
    }

    /// Its rules and faces.
    pub fn script_len(&self) -> usize {
        self.rules.len() + self.faces.as_ref().map_or(0, Vec::len)
    }

    /// Its parts that come in lists.
    pub fn size(&self) -> usize {
        self.script_len() + self.detours.len() + self.oracle.rules.len()
    }

    pub fn windows(&mut self) -> impl Iterator<Item = &mut Window> {
        let faces = self.faces.iter_mut().flatten().map(|face| &mut face.during);
        self.rules.iter_mut().map(|rule| &mut rule.during).chain(faces)
    }

    /// The same attack, with all that it does at some moment put off by so many steps.
    pub fn put_off(&self, steps: i64) -> Self {
        let mut later = self.clone();
        let edges = later.windows().flat_map(|it| it.after.iter_mut().chain(&mut it.until));
        edges.for_each(|edge| edge.0 += steps);
        later.changes.iter_mut().for_each(|(at, _)| at.0 += steps);
        later
    }

    /// The same attack, with each of two nodes in the other's place.
    pub fn swap(&mut self, a: NodeId, b: NodeId) {
        let other = |node| [(a, b), (b, a)].iter().find(|it| it.0 == node).map_or(node, |it| it.1);
        let mut sets = vec![&mut self.faulty, &mut self.camp];
        for Rule { by, regarding, from, to, about, second, .. } in &mut self.rules {
            sets.extend([by, regarding, from, to]);
            for subject in [about, second] {
                if let Subject::Node(node) = subject {
                    *node = other(*node);
                }
            }
        }
        sets.extend(self.faces.iter_mut().flatten().flat_map(|it| [&mut it.from, &mut it.to]));
        for Detour { regarding, from, to, .. } in &mut self.detours {
            sets.extend([regarding, from, to]);
        }
        sets.extend(self.oracle.node_sets());
        for (_, change) in &mut self.changes {
            match change {
                Change::Rate { nodes, .. } => sets.push(nodes),
                Change::Delay { from, to, .. } => sets.extend([from, to]),
            }
        }
        sets.into_iter().for_each(|set| *set = set.iter().map(other).collect());
        self.transients.iter_mut().for_each(|it| it.node = other(it.node));
        self.rates.swap(a.index(), b.index());
        self.memories.swap(a.index(), b.index());
        self.starts.swap(a.index(), b.index());
    }
}
