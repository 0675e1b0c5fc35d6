//! The faults of a run, each by itself. [`super::timeline`] puts them together.

use std::fmt;

use pulse_node::corruption::Corruption;
use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_text::{name_of, tag};
use pulse_topology::{
    Checked, ClockKeys, Disk, FaultKeys, FaultName, Fraction, Group, Memory, Nodes, Problem,
    Within, require,
};

use super::adversaries::{Adversary, adversary};
use super::corruptions::{clean_states, corruptions};
use super::cuts::{Cut, cut};
use super::network::{GIVE_A_SHAPE, LinkChange, Links, apply_network};
use super::resolver::{Resolver, each};
use super::{FaultRoles, Link, Tail};

#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub at: Span,
    /// Zero for a fault that is over at once; `None` for one that is never lifted.
    pub length: Option<Span>,
    pub kind: FaultKind,
    /// What its nodes return with, if the topology says so.
    pub memory: Option<Memory>,
    /// Whether its nodes return without what they stored.
    pub loses_disk: bool,
    /// The index of its entry in the topology. Repeats share one.
    pub entry: usize,
    /// `None` if it names its nodes by id.
    pub roles: Option<Box<FaultRoles>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FaultKind {
    Partition {
        groups: Vec<NodeSet>,
        one_way: bool,
        cuts: Vec<LinkChange>,
    },
    Network(Vec<LinkChange>),
    Cut(Cut),
    Pause(NodeSet),
    Kill(NodeSet),
    Stop(NodeSet),
    Byzantine(Vec<(NodeId, Adversary)>),
    Corrupt(Vec<(NodeId, Corruption)>),
    /// With `returns`, the jump is undone when the fault ends.
    Clock {
        nodes: NodeSet,
        jump: Span,
        rate: Option<Ppm>,
        returns: bool,
    },
}

impl FaultKind {
    fn name(&self) -> FaultName {
        match self {
            Self::Partition { .. } => FaultName::Partition,
            Self::Network(_) | Self::Cut(_) => FaultName::Network,
            Self::Pause(_) => FaultName::Pause,
            Self::Kill(_) => FaultName::Kill,
            Self::Stop(_) => FaultName::Stop,
            Self::Byzantine(_) => FaultName::Byzantine,
            Self::Corrupt(_) => FaultName::Corrupt,
            Self::Clock { .. } => FaultName::Clock,
        }
    }
}

impl Fault {
    /// One that no topology gives.
    pub fn new(at: Span, length: Option<Span>, kind: FaultKind) -> Self {
        Self { at, length, kind, memory: None, loses_disk: false, entry: 0, roles: None }
    }

    pub fn link_changes(&self) -> &[LinkChange] {
        match &self.kind {
            FaultKind::Partition { cuts: changes, .. } | FaultKind::Network(changes) => changes,
            _ => &[],
        }
    }

    pub fn cut(&self) -> Option<&Cut> {
        if let FaultKind::Cut(cut) = &self.kind { Some(cut) } else { None }
    }

    /// Whether it acts on whole links, or on some of their messages.
    pub(crate) fn is_on_links(&self) -> bool {
        !self.link_changes().is_empty() || self.cut().is_some()
    }

    /// Whether nothing may cross the links that it changes, whatever other faults do to them.
    pub fn cuts_links(&self) -> bool {
        matches!(self.kind, FaultKind::Partition { .. })
    }

    /// What it does to one link.
    pub fn changes_to(&self, link: Link) -> impl Iterator<Item = &LinkChange> {
        self.link_changes().iter().filter(move |change| change.touches(link))
    }

    pub fn touches(&self, link: Link) -> bool {
        self.changes_to(link).next().is_some()
    }

    /// The nodes whose own process it acts on.
    pub fn targets(&self) -> NodeSet {
        match &self.kind {
            FaultKind::Partition { .. } | FaultKind::Network(_) | FaultKind::Cut(_) => {
                NodeSet::EMPTY
            }
            FaultKind::Pause(nodes)
            | FaultKind::Kill(nodes)
            | FaultKind::Stop(nodes)
            | FaultKind::Clock { nodes, .. } => *nodes,
            FaultKind::Byzantine(list) => list.iter().map(|(node, _)| *node).collect(),
            FaultKind::Corrupt(list) => list.iter().map(|(node, _)| *node).collect(),
        }
    }

    /// When it is to be lifted, which may be never.
    pub fn end(&self) -> Span {
        self.at + self.length.unwrap_or(Span::FOREVER)
    }

    /// Whether it is another fault than `other`, and the two overlap or touch.
    pub fn meets(&self, other: &Self) -> bool {
        !std::ptr::eq(self, other) && self.at <= other.end() && other.at <= self.end()
    }

    /// The adversary that it puts in the place of `node`.
    pub fn adversary_at(&self, node: NodeId) -> Option<&Adversary> {
        let FaultKind::Byzantine(list) = &self.kind else { return None };
        list.iter().find(|(replaced, _)| *replaced == node).map(|(_, adversary)| adversary)
    }

    /// Whether its targets do not run their protocol while it lasts.
    pub fn silences(&self) -> bool {
        matches!(self.kind, FaultKind::Pause(_)) || self.restarts()
    }

    /// Whether its targets run a new process after it.
    pub fn restarts(&self) -> bool {
        matches!(self.kind, FaultKind::Byzantine(_)) || self.takes_down()
    }

    /// Whether its targets lose what they had in memory.
    pub fn replaces_memory(&self) -> bool {
        matches!(self.kind, FaultKind::Corrupt(_)) || self.restarts()
    }

    /// Whether no process runs at its targets while it lasts.
    pub fn takes_down(&self) -> bool {
        matches!(self.kind, FaultKind::Kill(_) | FaultKind::Stop(_))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(roles) = self.roles.as_ref().filter(|_| self.awaits_holders()) {
            let names: Vec<String> = roles.names.iter().map(ToString::to_string).collect();
            return write!(f, "{} {}", name_of(self.kind.name()), names.join(" and "));
        }
        let nodes = self.targets();
        match &self.kind {
            FaultKind::Partition { groups, one_way, .. } => {
                let groups: Vec<String> = groups.iter().map(NodeSet::to_string).collect();
                write!(f, "partition {}", groups.join(if *one_way { " -/-> " } else { " | " }))
            }
            FaultKind::Network(changes) => {
                let time = |span: Option<Span>| span.map(|span| span.in_millis().to_string());
                let share = |ppm: Option<Ppm>| ppm.map(|ppm| Fraction(ppm).to_string());
                let settings = [
                    setting("delay", changes.iter().filter_map(|change| time(change.delay))),
                    setting("jitter", changes.iter().filter_map(|change| time(change.jitter))),
                    setting("loss", changes.iter().filter_map(|change| share(change.loss))),
                    setting(
                        "loss_burst",
                        changes.iter().filter_map(|change| Some(change.loss_burst?.to_string())),
                    ),
                    setting(
                        "duplicate",
                        changes.iter().filter_map(|change| share(change.duplicate)),
                    ),
                    setting("reorder", changes.iter().filter_map(|change| share(change.reorder))),
                    setting("flip", changes.iter().filter_map(|change| share(change.flip))),
                    setting(
                        "bandwidth",
                        changes.iter().filter_map(|change| Some(change.bandwidth?.to_string())),
                    ),
                    setting("tail", changes.iter().filter_map(|change| change.tail).map(tail)),
                    hold(changes),
                ];
                write!(f, "network ({})", listed(settings))
            }
            FaultKind::Cut(cut) => cut.fmt(f),
            FaultKind::Pause(_) => write!(f, "pause {nodes}"),
            FaultKind::Kill(_) => write!(f, "kill {nodes}"),
            FaultKind::Stop(_) => write!(f, "stop {nodes}"),
            FaultKind::Byzantine(list) => {
                let names = list.iter().map(|(_, adversary)| adversary.to_string());
                write!(f, "byzantine {nodes} ({})", distinct(names))
            }
            FaultKind::Corrupt(list) => {
                let modes = list.iter().map(|(_, how)| tag(how, "mode"));
                write!(f, "corrupt {nodes} ({})", distinct(modes))
            }
            FaultKind::Clock { jump, rate, returns, .. } => {
                let back = if *returns { " and back" } else { "" };
                let jump =
                    (*jump != Span::ZERO).then(|| format!("jump {:+}{back}", jump.in_millis()));
                let sign = |rate| if rate > Ppm::ZERO { "+" } else { "" };
                let rate = rate.map(|rate| format!("rate {}{}", sign(rate), Fraction(rate)));
                write!(f, "clock {nodes} ({})", listed([jump, rate]))
            }
        }?;
        for (role, node) in self.roles.iter().flat_map(|roles| roles.holders.iter().flatten()) {
            write!(f, ", with node {node} as {role}")?;
        }
        if self.loses_disk {
            f.write_str(", disk lost")?;
        }
        self.memory.map_or(Ok(()), |memory| write!(f, ", back with {} memory", name_of(memory)))
    }
}

fn tail(Tail { share, delay }: Tail) -> String {
    match share {
        Ppm::ZERO => "none".to_owned(),
        _ => format!("{} at {}", Fraction(share), delay.in_millis()),
    }
}

fn hold(changes: &[LinkChange]) -> Option<String> {
    let holds = changes.iter().filter_map(|change| change.hold).max()?;
    Some(if holds { "hold" } else { "no hold" }.to_owned())
}

fn listed<const N: usize>(parts: [Option<String>; N]) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// The first few distinct values, joined by "or".
fn distinct(values: impl Iterator<Item = String>) -> String {
    const SHOWN: usize = 3;
    let mut seen = std::collections::HashSet::new();
    let mut values: Vec<_> =
        values.filter(|value| seen.insert(value.clone())).take(SHOWN + 1).collect();
    values.iter_mut().skip(SHOWN).for_each(|rest| "others".clone_into(rest));
    values.join(" or ")
}

fn setting(name: &str, values: impl Iterator<Item = String>) -> Option<String> {
    Some(distinct(values))
        .filter(|values| !values.is_empty())
        .map(|values| format!("{name} {values}"))
}

/// Resolves one entry of `faults`. `index` is its place among the plan's faults, by which its seeds are drawn.
pub(crate) fn fault(
    resolver: &Resolver,
    index: usize,
    keys: &FaultKeys,
    links: &Links,
) -> Checked<Fault> {
    let Some(roles) = FaultRoles::of(keys) else {
        return with_known_nodes(resolver, index, keys, links);
    };
    let holders = roles.placeholders(resolver);
    let resolver = Resolver { holders: Some(&holders), ..*resolver };
    Ok(Fault { roles: Some(roles), ..with_known_nodes(&resolver, index, keys, links)? })
}

/// The same, where the resolver knows who holds each role.
pub(crate) fn with_known_nodes(
    resolver: &Resolver,
    index: usize,
    keys: &FaultKeys,
    links: &Links,
) -> Checked<Fault> {
    let at = resolver
        .span(keys.at, "at")?
        .or(resolver.span(keys.every, "every")?)
        .ok_or_else(|| Problem::new("`at` is missing", "say when, as in `at: 8 cycles`"))?;
    let length = resolver.span(keys.length, "for")?;
    require!(length != Some(Span::ZERO), "for" => "a fault that lasts no time does nothing", "give it a length, as in `for: 2 cycles`");
    require!(keys.one_way.is_none() || keys.partition.is_some(), "one_way" => "`one_way` goes with `partition`", "remove it");
    require!(keys.returns.is_none() || keys.clock.is_some(), "returns" => "`returns` goes with `clock`", "remove it");
    let kind = match the_one_kind(keys)? {
        FaultName::Partition => partition(resolver, keys)?,
        FaultName::Network if keys.cut.is_some() => {
            let own = keys.cut.clone().unwrap_or_default();
            FaultKind::Cut(cut(resolver, &own, length.is_some()).within("cut")?)
        }
        FaultName::Network => {
            let network = keys.network.clone().unwrap_or_default();
            require!(network.messages.is_none() && network.ties.is_none(), "network" => "`messages` and `ties` cannot change during a run", "move them to the top-level `network`");
            let changes =
                apply_network(resolver, &network, &mut links.clone()).within("network")?;
            require!(!changes.is_empty(), "network" => "this changes nothing", "{GIVE_A_SHAPE}");
            FaultKind::Network(changes)
        }
        FaultName::Pause => FaultKind::Pause(some_nodes(resolver, &keys.pause, "pause")?),
        FaultName::Kill => FaultKind::Kill(some_nodes(resolver, &keys.kill, "kill")?),
        FaultName::Stop => FaultKind::Stop(some_nodes(resolver, &keys.stop, "stop")?),
        FaultName::Byzantine => byzantine(resolver, keys)?,
        FaultName::Corrupt => FaultKind::Corrupt(corruptions(resolver, &keys.corrupt, index + 1)?),
        FaultName::Clock => {
            let mut own = keys.clock.clone().unwrap_or_default();
            own.returns = own.returns.or(keys.returns);
            clock(resolver, &own, length).within("clock")?
        }
    };
    let is_instant =
        matches!(kind, FaultKind::Corrupt(_) | FaultKind::Clock { rate: None, returns: false, .. });
    require!(!is_instant || length.is_none(), "for" => "corruption and clock jumps are over at once", "remove `for`, or undo a jump at its end with `returns: true`");
    let length = if is_instant { Some(Span::ZERO) } else { length };
    let loses_disk = keys.disk == Some(Disk::Lost);
    let fault =
        Fault { at, length, kind, memory: keys.memory, loses_disk, entry: index, roles: None };
    require!(
        keys.disk.is_none() || (fault.takes_down() && length.is_some()),
        "disk" => "`disk` says how nodes return from a `kill` or a `stop` that has a `for`",
        "add what is missing, or remove `disk`"
    );
    require!(
        !fault.holds_links() || length.is_some(),
        "network" => "without `for`, this `hold` would never release its messages",
        "add `for`, as in `for: 2 cycles`, or cut the links for good with `partition`"
    );
    require_a_return(resolver, &fault).within("memory")?;
    require!(
        !fault.targets().is_empty() || fault.is_on_links(),
        "this fault names no node",
        "name at least one"
    );
    Ok(fault)
}

/// `memory` needs a correct node that comes back, and can take it.
fn require_a_return(resolver: &Resolver, fault: &Fault) -> Checked<()> {
    let Some(memory) = fault.memory else { return Ok(()) };
    require!(fault.restarts(), "`memory` goes with `kill`, `stop` or `byzantine`", "remove it");
    require!(
        fault.length.is_some(),
        "without `for`, these nodes never return",
        "add `for`, or remove `memory`"
    );
    let returning = fault.targets() - resolver.faulty;
    require!(
        !returning.is_empty(),
        "an adversary always returns as it first started",
        "name a correct node, or remove `memory`"
    );
    if memory == Memory::Corrupt {
        clean_states(resolver, returning)?;
    }
    Ok(())
}

fn the_one_kind(keys: &FaultKeys) -> Checked<FaultName> {
    let mut given = [
        keys.partition.as_ref().map(|_| FaultName::Partition),
        keys.network.as_ref().map(|_| FaultName::Network),
        keys.cut.as_ref().map(|_| FaultName::Network),
        keys.pause.as_ref().map(|_| FaultName::Pause),
        keys.kill.as_ref().map(|_| FaultName::Kill),
        keys.stop.as_ref().map(|_| FaultName::Stop),
        keys.byzantine.as_ref().map(|_| FaultName::Byzantine),
        keys.corrupt.as_ref().map(|_| FaultName::Corrupt),
        keys.clock.as_ref().map(|_| FaultName::Clock),
    ]
    .into_iter()
    .flatten();
    given.next().filter(|_| given.next().is_none()).ok_or_else(|| {
        Problem::new(
            "a fault has exactly one of partition, network, cut, pause, kill, stop, byzantine, corrupt and clock",
            "give each its own entry; entries may overlap",
        )
    })
}

fn some_nodes(resolver: &Resolver, nodes: &Option<Nodes>, key: &str) -> Checked<NodeSet> {
    resolver.nodes(nodes, key, NodeSet::EMPTY)
}

fn partition(resolver: &Resolver, keys: &FaultKeys) -> Checked<FaultKind> {
    // A node that one group names by its role is left out of the groups that name it by id.
    let by_role = |group: &Group| {
        let roles = group.0.iter().filter(|term| term.role().is_some());
        roles.fold(NodeSet::EMPTY, |all, &role| all | resolver.term(role).unwrap_or_default())
    };
    let holders =
        keys.partition.iter().flatten().fold(NodeSet::EMPTY, |all, group| all | by_role(group));
    let mut rest = resolver.all();
    let mut groups = each(&keys.partition, "partition", |_, group| {
        let nodes = (resolver.terms(&group.0)? - holders) | by_role(group);
        let twice = nodes - rest;
        require!(twice.is_empty(), "nodes {twice} are in two groups", "put each node in one");
        rest = rest - nodes;
        Ok(nodes)
    })?;
    groups.push(rest);
    groups.retain(|group| !group.is_empty());
    require!(groups.len() >= 2, "partition" => "this partition separates nobody", "give two groups, as in [[0], [1, 2, 3]]");
    let one_way = keys.one_way.unwrap_or(false);
    let mut unreachable = resolver.all();
    let cut = |&from: &NodeSet| {
        unreachable = if one_way { unreachable } else { resolver.all() } - from;
        LinkChange { from, to: unreachable, loss: Some(Ppm::WHOLE), ..LinkChange::default() }
    };
    Ok(FaultKind::Partition { cuts: groups.iter().map(cut).collect(), groups, one_way })
}

fn byzantine(resolver: &Resolver, keys: &FaultKeys) -> Checked<FaultKind> {
    let replacements = resolver.per_node(&keys.byzantine, "byzantine", |node, _| {
        require!(
            !resolver.faulty.contains(node),
            "node {node} is an adversary already",
            "name a correct node"
        );
        Ok(())
    })?;
    let resolver = Resolver {
        faulty: resolver.faulty | replacements.iter().map(|(node, ())| *node).collect(),
        ..*resolver
    };
    let is_by_id = keys.byzantine.iter().flatten().all(|(term, _)| {
        !matches!(term, pulse_topology::NodeTerm::Correct | pulse_topology::NodeTerm::Faulty)
    });
    require!(is_by_id, "byzantine" => "`correct` and `faulty` change their meaning here", "name the nodes by id");
    resolver
        .per_node(&keys.byzantine, "byzantine", |node, keys| adversary(&resolver, node, keys))
        .map(FaultKind::Byzantine)
}

fn clock(resolver: &Resolver, keys: &ClockKeys, length: Option<Span>) -> Checked<FaultKind> {
    let jump = resolver.signed(keys.jump, "jump")?.unwrap_or_default();
    let rate = keys.rate.map(|rate| rate.0);
    require!(
        jump != Span::ZERO || rate.is_some(),
        "this changes no clock",
        "give `jump` or `rate`"
    );
    require!(rate.is_none_or(|rate| rate.fraction() >= -0.99), "rate" => "a timer cannot stand still", "give -99% or more, or use `pause`");
    let returns = keys.returns.unwrap_or(false);
    require!(
        !returns || (jump != Span::ZERO && length.is_some()),
        "returns" => "`returns` undoes a `jump` when its `for` is over",
        "give both, or remove `returns`"
    );
    Ok(FaultKind::Clock {
        nodes: resolver.terms(&keys.nodes).within("nodes")? - resolver.faulty,
        jump,
        rate,
        returns,
    })
}
