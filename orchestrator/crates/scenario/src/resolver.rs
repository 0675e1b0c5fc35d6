//! Turns a topology's relative terms (`3d`, `correct`, `wish`) into absolute ones.

use std::collections::BTreeMap;

use pulse_adversary::ntp;
use pulse_node::formula::find;
use pulse_node::lies::for_each_leaf;
use pulse_node::step::{JsonMessage, LearnedSchema};
use pulse_node::{Dice, Kind, NodeId, NodeSet, Span};
use pulse_protocols::ProtocolFamily;
use pulse_protocols::oracle::OracleType;
use pulse_topology::{Checked, NodeTerm, Nodes, Problem, Time, Within, canonical, require};

use crate::daemon::DaemonEvents;
use crate::{CodecChoice, Holders, NodeProtocol, Plan};

/// No time in a topology may be longer: a year.
pub(crate) const LONGEST: Span = Span(365 * 24 * 3600 * 1_000_000_000);

/// What a seed is used for. Each use has its own stream, so that adding a fault, say, leaves the
/// clocks as they were. The numbers are part of what makes stored topologies replay.
#[derive(Clone, Copy)]
pub(crate) enum SeedUse {
    Clock = 1,
    Corruption = 2,
    Restart = 3,
    Adversaries = 4,
    Crash = 5,
    Chaos = 6,
    Network = 7,
    Start = 8,
    Core = 9,
    Oracle = 10,
    WallClock = 11,
}

impl SeedUse {
    pub(crate) fn dice(self, seed: u64, occasion: usize, node: NodeId) -> Dice {
        Dice::stream(seed, (self as u64) << 56 | (occasion as u64) << 8 | u64::from(node.0))
    }
}

/// A seed that JSON readers with 53-bit numbers keep whole.
pub(crate) fn portable_seed(dice: &mut Dice) -> u64 {
    dice.bits() >> 11
}

/// Whose messages the nodes of a run exchange.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Messages {
    BuiltIn(&'static ProtocolFamily),
    Cores,
}

/// What is known of the protocol beyond the topology.
#[derive(Clone, Copy, Default)]
pub enum ProtocolKnowledge<'a> {
    /// A core's types, fields and variables are then taken as they are written.
    #[default]
    Nothing,
    /// It is a library user's type, with these messages.
    Library(&'static [Kind]),
    /// It is a core, which has shown this in an honest run.
    Learned(&'a LearnedSchema),
}

/// The facts about a run against which the terms of its topology are resolved.
#[derive(Clone, Copy)]
pub(crate) struct Resolver<'a> {
    pub n: usize,
    pub d: Span,
    pub d_min: Span,
    pub cycle: Span,
    pub seed: u64,
    pub faulty: NodeSet,
    pub messages: Messages,
    pub known: ProtocolKnowledge<'a>,
    /// The nodes whose protocol is a core, and those with a whole node of the user's.
    pub cores: NodeSet,
    pub whole_nodes: NodeSet,
    /// Those whole nodes whose datagrams a `codec` can read.
    pub with_codec: NodeSet,
    /// Whether every codec is `ntp`, whose types and fields are known.
    pub speaks_ntp: bool,
    pub oracle: Option<&'static OracleType>,
    /// `None` unless the nodes are daemons.
    pub daemons: Option<DaemonEvents>,
    /// The roles that daemons can take.
    pub roles: &'a [String],
    /// Who holds them, within a fault that names some.
    pub holders: Option<&'a Holders>,
}

impl<'a> Resolver<'a> {
    /// The caller fills in `d_min` and what each node runs, since it needs a resolver to read those.
    pub(crate) fn new(
        n: usize,
        d: Span,
        cycle: Span,
        seed: u64,
        messages: Messages,
        known: ProtocolKnowledge<'a>,
    ) -> Self {
        Self {
            n,
            d,
            d_min: Span::ZERO,
            cycle,
            seed,
            faulty: NodeSet::EMPTY,
            messages,
            known,
            cores: NodeSet::EMPTY,
            whole_nodes: NodeSet::EMPTY,
            with_codec: NodeSet::EMPTY,
            speaks_ntp: false,
            oracle: None,
            daemons: None,
            roles: &[],
            holders: None,
        }
    }

    /// The same facts, and what each node runs.
    pub(crate) fn running<'p>(
        self,
        protocols: impl Iterator<Item = &'p NodeProtocol> + Clone,
    ) -> Self {
        let running = |fits: fn(&NodeProtocol) -> bool| {
            let nodes = self.all().iter().zip(protocols.clone());
            nodes.filter(|(_, protocol)| fits(protocol)).map(|(node, _)| node).collect()
        };
        let codecs = protocols.clone().filter_map(|protocol| protocol.program()?.codec.as_ref());
        Self {
            cores: running(|protocol| protocol.core().is_some()),
            whole_nodes: running(|protocol| protocol.whole_node().is_some()),
            with_codec: running(|protocol| {
                protocol.program().is_some_and(|own| own.codec.is_some())
            }),
            speaks_ntp: codecs.clone().next().is_some()
                && codecs.clone().all(|codec| *codec == CodecChoice::Ntp),
            daemons: DaemonEvents::of(protocols),
            ..self
        }
    }

    pub(crate) fn all(&self) -> NodeSet {
        NodeSet::all(self.n)
    }

    pub(crate) fn correct(&self) -> NodeSet {
        self.all() - self.faulty
    }

    /// The time under `key`, which may be negative.
    pub(crate) fn signed(&self, time: Option<Time>, key: &str) -> Checked<Option<Span>> {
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

    /// The time under `key`, which may not be negative.
    pub(crate) fn span(&self, time: Option<Time>, key: &str) -> Checked<Option<Span>> {
        match self.signed(time, key)? {
            Some(Span(..0)) => {
                Err(Problem::new(format!("`{key}` is negative"), "give zero or more")).within(key)
            }
            span => Ok(span),
        }
    }

    pub(crate) fn term(&self, term: NodeTerm) -> Checked<NodeSet> {
        let n = self.n;
        let highest = self.n - 1;
        Ok(match term {
            NodeTerm::All => self.all(),
            NodeTerm::Correct => self.correct(),
            NodeTerm::Faulty => self.faulty,
            NodeTerm::Role(role) => NodeSet::only(self.holder(&role.to_string())?),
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

    fn holder(&self, role: &str) -> Checked<NodeId> {
        if let Some(&holder) = self.holders.and_then(|holders| holders.get(role)) {
            return self.term(holder.into()).map(|_| holder);
        }
        require!(
            self.roles.iter().all(|known| known != role),
            "a role can name only the nodes that a fault acts on",
            "give an id here"
        );
        let mut problem = NodeTerm::names_no_node(role);
        match self.roles {
            _ if self.daemons.is_none() => {}
            [] => {
                problem.cure += &format!("; for a role, give an entry of `events` `role: {role}`")
            }
            known => problem.cure += &format!("; a fault may also name {}", known.join(" or ")),
        }
        Err(problem)
    }

    pub(crate) fn terms(&self, terms: &[NodeTerm]) -> Checked<NodeSet> {
        terms.iter().enumerate().try_fold(NodeSet::EMPTY, |set, (index, &term)| {
            Ok(set | self.term(term).within(index)?)
        })
    }

    /// The nodes under `key`, or `default`.
    pub(crate) fn nodes(
        &self,
        nodes: &Option<Nodes>,
        key: &str,
        default: NodeSet,
    ) -> Checked<NodeSet> {
        nodes.as_ref().map_or(Ok(default), |terms| self.terms(terms).within(key))
    }

    /// Resolves each entry of a map whose keys are nodes, for each node that it names.
    pub(crate) fn per_node<K, T>(
        &self,
        map: &Option<BTreeMap<NodeTerm, K>>,
        key: &str,
        mut resolve: impl FnMut(NodeId, &K) -> Checked<T>,
    ) -> Checked<Vec<(NodeId, T)>> {
        let mut resolved = Vec::new();
        let mut seen = NodeSet::EMPTY;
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

    /// The kinds of message, unless they are those of cores.
    pub(crate) fn kinds(&self) -> Option<&'static [Kind]> {
        match (self.known, self.messages) {
            (ProtocolKnowledge::Library(kinds), _) => Some(kinds),
            _ if !self.with_codec.is_empty() => None,
            (_, Messages::BuiltIn(family)) => {
                Some(self.oracle.map_or(family.kinds, |oracle| oracle.kinds))
            }
            (_, Messages::Cores) => None,
        }
    }

    /// A core's message of each type, if all of its types are known.
    fn examples(&self) -> Option<&'a [JsonMessage]> {
        match self.known {
            ProtocolKnowledge::Learned(schema) if !schema.has_gaps => {
                Some(schema.messages.examples())
            }
            _ => None,
        }
    }

    /// The exact name of a kind of message.
    pub(crate) fn kind(&self, name: &str) -> Checked<String> {
        if let Some(kinds) = self.kinds() {
            let names = kinds.iter().map(Kind::name);
            let exact = names.clone().find(|known| *known == name);
            let found =
                exact.or_else(|| names.clone().find(|known| canonical(known) == canonical(name)));
            let unknown = || Problem::unknown("kind of message", name, &names.collect::<Vec<_>>());
            return found.map(str::to_owned).ok_or_else(unknown);
        }
        if self.speaks_ntp {
            let found = ntp::TYPES.iter().find(|known| **known == canonical(name));
            let unknown = || Problem::unknown("type of NTP packet", name, &ntp::TYPES);
            return found.map(ToString::to_string).ok_or_else(unknown);
        }
        let names =
            self.examples().map(|all| all.iter().map(JsonMessage::type_name).collect::<Vec<_>>());
        match names.filter(|names| !names.contains(&name)) {
            None => Ok(name.to_owned()),
            Some(names) => {
                let Problem { what, cure, .. } = Problem::unknown("type of message", name, &names);
                Err(Problem::new(
                    what,
                    format!(
                        "{cure}; list a type that honest runs lack under the protocol's `examples`"
                    ),
                ))
            }
        }
    }

    /// Refuses a field that none of some kinds of message is known to have. No kinds stand for all.
    pub(crate) fn field(&self, kinds: &[String], field: &str) -> Checked<()> {
        let is_among = |name: &str| kinds.is_empty() || kinds.iter().any(|kind| kind == name);
        let known: Vec<String> = if let Some(all) = self.kinds() {
            let numbers = all.iter().filter(|kind| is_among(kind.name())).flat_map(Kind::numbers);
            numbers.map(ToString::to_string).collect()
        } else if self.speaks_ntp {
            ntp::field_names().map(str::to_owned).collect()
        } else if let Some(examples) = self.examples() {
            let all = examples
                .iter()
                .filter(|example| is_among(example.type_name()))
                .map(JsonMessage::fields);
            if all.clone().any(|fields| find(&fields, field).is_some()) {
                return Ok(());
            }
            all.filter_map(|fields| fields.as_object().cloned())
                .flatten()
                .map(|(name, _)| name)
                .collect()
        } else {
            return Ok(());
        };
        let known: Vec<_> = known.iter().map(String::as_str).collect();
        let messages = format!("{} message", kinds.join(" or "));
        let messages = messages.trim_start();
        require!(!known.is_empty(), "no {messages} has any value", "remove `{field}`");
        known.contains(&field).then_some(()).ok_or_else(|| Problem::unknown("field", field, &known))
    }

    /// False if it is known that no message carries a value.
    pub(crate) fn may_have_values(&self) -> bool {
        let has_any = |example: &JsonMessage| {
            let mut has_any = false;
            for_each_leaf(&mut example.fields(), &mut |_, _| has_any = true);
            has_any
        };
        match self.kinds() {
            Some(kinds) => kinds.iter().any(|kind| !kind.numbers().is_empty()),
            None => self.examples().is_none_or(|examples| examples.iter().any(has_any)),
        }
    }
}

impl Plan {
    /// The resolver that made this plan, for terms that are resolved later.
    pub(crate) fn resolver(&self) -> Resolver<'static> {
        let Self { n, d, d_min, cycle, seed, adversaries: faulty, messages, .. } = *self;
        let bare = Resolver::new(n, d, cycle, seed, messages, ProtocolKnowledge::Nothing);
        let oracle = self.oracle().map(|oracle| oracle.kind);
        Resolver { d_min, faulty, oracle, ..bare }
            .running(self.nodes.iter().map(|node| &node.protocol))
    }
}

/// Resolves each item of the list under `key`.
pub(crate) fn each<K, T>(
    items: &Option<Vec<K>>,
    key: &str,
    mut resolve: impl FnMut(usize, &K) -> Checked<T>,
) -> Checked<Vec<T>> {
    let items = items.iter().flatten().enumerate();
    items.map(|(index, item)| resolve(index, item).within(index).within(key)).collect()
}
