//! A *daemon*: a program that knows nothing of the testbed, and what the topology says about running it.

mod events;
mod template;

use std::collections::BTreeMap;
use std::path::{Component, Path};

pub use events::{EventKind, EventRule, compile};
use pulse_node::{Fields, NodeId, NodeSet, Span};
use pulse_topology::{Checked, ProbeKeys, ProtocolKeys, ReadyKeys, Within, require};
use serde::{Deserialize, Serialize};
pub use template::{DISK, Variables, address_of, host_name_of};

use super::resolver::{Resolver, each};
use super::{NodeProtocol, Plan};

const USUAL_TIME_TO_START: Span = Span::from_millis(10_000);
const LONGEST_TIME_TO_START: Span = Span::from_millis(600_000);
const SHORTEST_PROBE_INTERVAL: Span = Span::from_millis(1);

/// All but its command and environment, which are those of any program.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Daemon {
    /// Templates, by the name of the file that each gives.
    pub write: BTreeMap<String, String>,
    pub ready: Ready,
    pub ready_within: Span,
    pub events: Vec<EventRule>,
    pub probe: Option<Probe>,
    pub params: Fields,
    /// Whether it is told that it is root. `None` leaves that to the name of each program.
    pub pretends_root: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Ready {
    AtOnce,
    Log(String),
    Tcp(u16),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Probe {
    pub words: Vec<String>,
    pub every: Span,
    pub timeout: Span,
}

/// Which events the daemons of a run can give.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DaemonEvents {
    pub pulses: bool,
    pub commits: bool,
    pub assertions: bool,
}

/// What the daemon must do.
impl std::fmt::Display for Ready {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::AtOnce => f.write_str("start"),
            Self::Log(pattern) => {
                write!(f, "print a line that matches `{}`", pulse_text::printable(pattern))
            }
            Self::Tcp(port) => write!(f, "listen at TCP port {port}"),
        }
    }
}

impl Daemon {
    pub fn gives(&self, kind: EventKind) -> bool {
        self.events.iter().any(|rule| rule.gives(kind))
    }

    /// `None` if `keys` name no daemon. `params` are resolved already.
    pub(crate) fn resolve(
        resolver: &Resolver,
        keys: &ProtocolKeys,
        params: &Fields,
    ) -> Checked<Option<Self>> {
        let Some(words) = &keys.daemon else { return refuse_stray_keys(keys).map(|()| None) };
        require_a_plain_program(words).within("daemon")?;
        let write = keys.write.clone().unwrap_or_default();
        for name in write.keys() {
            require_a_file_name(name, &write).within(name.as_str()).within("write")?;
        }
        // A template may take another branch for each node, and `check_templates` tries those.
        let variables = Variables::new(NodeId(0), resolver.n, 0, resolver.all(), params);
        let of_events = variables.with("count", 0);
        let ready_keys = keys.ready.clone().unwrap_or_default();
        let (ready, ready_within) = ready(resolver, &ready_keys).within("ready")?;
        let probe = keys.probe.as_ref().map(|keys| probe(resolver, keys).within("probe"));
        Ok(Some(Self {
            write,
            ready,
            ready_within,
            events: each(&keys.events, "events", |_, keys| EventRule::resolve(keys, &of_events))?,
            probe: probe.transpose()?,
            params: params.clone(),
            pretends_root: keys.pretend_root,
        }))
    }
}

fn refuse_stray_keys(keys: &ProtocolKeys) -> Checked<()> {
    for (is_given, key) in [
        (keys.write.is_some(), "write"),
        (keys.ready.is_some(), "ready"),
        (keys.events.is_some(), "events"),
        (keys.probe.is_some(), "probe"),
        (keys.pretend_root.is_some(), "pretend_root"),
    ] {
        let check = || {
            require!(
                !is_given,
                "`{key}` goes with a `daemon`",
                "remove it, or name the program under `daemon`"
            );
            Ok(())
        };
        check().within(key)?;
    }
    Ok(())
}

/// The program is looked up and packed once, for all nodes.
fn require_a_plain_program(words: &[String]) -> Checked<()> {
    require!(
        words.first().is_some_and(|program| !program.contains("{{") && !program.contains("{%")),
        "a command begins with its program, which cannot be a template",
        "start a file from `write` through its interpreter, as in [sh, \"{{{{ dir }}}}/start.sh\"], and use `overrides` for another program"
    );
    Ok(())
}

fn require_a_file_name(name: &str, all: &BTreeMap<String, String>) -> Checked<()> {
    let is_inside = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    require!(
        is_inside && !name.is_empty() && !name.ends_with('/') && !name.contains('\0'),
        "`{name}` names no file inside `dir`",
        "give a relative path without `..`, as in `conf/node.conf`"
    );
    require!(
        all.keys().all(|other| other == name || !Path::new(other).starts_with(name)),
        "`{name}` is both a file and a folder",
        "rename one of them"
    );
    Ok(())
}

fn ready(resolver: &Resolver, keys: &ReadyKeys) -> Checked<(Ready, Span)> {
    let within = resolver.span(keys.within, "within")?.unwrap_or(USUAL_TIME_TO_START);
    require!(Span::ZERO < within && within <= LONGEST_TIME_TO_START, "within" => "`within` is out of range", "give more than 0, and at most 10min");
    require!(
        keys.log.is_none() || keys.tcp.is_none(),
        "this gives both `log` and `tcp`",
        "keep one"
    );
    let ready = match (&keys.log, keys.tcp) {
        (Some(pattern), _) => {
            compile(pattern).within("log").map(|_| Ready::Log(pattern.clone()))?
        }
        (_, Some(port)) => {
            require!((1..=u64::from(u16::MAX)).contains(&port), "tcp" => "{port} is no port", "give 1 to 65535");
            Ready::Tcp(port as u16)
        }
        (None, None) => Ready::AtOnce,
    };
    Ok((ready, within))
}

fn probe(resolver: &Resolver, keys: &ProbeKeys) -> Checked<Probe> {
    let words = keys.command.clone().unwrap_or_default();
    require_a_plain_program(&words).within("command")?;
    let every = resolver.span(keys.every, "every")?.unwrap_or(resolver.cycle / 2);
    let timeout = resolver.span(keys.timeout, "timeout")?.unwrap_or(resolver.cycle * 2);
    require!(every >= SHORTEST_PROBE_INTERVAL, "every" => "a probe cannot run that often", "give 1ms or more");
    require!(timeout > Span::ZERO, "timeout" => "no probe ends in no time", "give a time, as in `timeout: 2s`");
    Ok(Probe { words, every, timeout })
}

/// Renders each template of the daemon that `keys` name, as `variables` would have it.
pub(crate) fn check_templates(keys: &ProtocolKeys, variables: &Variables) -> Checked<()> {
    let check_words = |words: &Option<Vec<String>>, key, variables: &Variables| {
        each(words, key, |_, word| variables.render(word)).map(drop)
    };
    check_words(&keys.daemon, "daemon", variables)?;
    for (key, templates) in [("write", &keys.write), ("env", &keys.env)] {
        for (name, template) in templates.iter().flatten() {
            variables.render(template).within(name.as_str()).within(key)?;
        }
    }
    let of_probe = variables.clone().with("count", 1);
    keys.probe
        .iter()
        .try_for_each(|probe| check_words(&probe.command, "command", &of_probe).within("probe"))
}

impl DaemonEvents {
    /// `None` if no node runs a daemon.
    pub(crate) fn of<'a>(
        protocols: impl Iterator<Item = &'a NodeProtocol> + Clone,
    ) -> Option<Self> {
        let daemons = protocols.filter_map(NodeProtocol::daemon);
        let gives = |kind| daemons.clone().any(|daemon| daemon.gives(kind));
        daemons.clone().next().map(|_| Self {
            pulses: gives(EventKind::Pulse),
            commits: gives(EventKind::Commit),
            assertions: gives(EventKind::Always) || gives(EventKind::Sometimes),
        })
    }
}

/// Daemons have a network of their own, which nothing else can join.
pub(crate) fn refuse_a_mix(protocols: &[NodeProtocol]) -> Checked<()> {
    let is_daemon = |protocol: &NodeProtocol| protocol.daemon().is_some();
    let Some(other) = protocols.iter().position(|protocol| !is_daemon(protocol)) else {
        return Ok(());
    };
    require!(!protocols.iter().any(is_daemon), "overrides" => "node {other} runs no daemon, and daemons talk only with daemons", "give every node a `daemon`");
    Ok(())
}

impl Plan {
    /// If one node runs a daemon, all do.
    pub fn has_daemons(&self) -> bool {
        self.nodes[0].protocol.daemon().is_some()
    }

    pub fn daemon_of(&self, node: NodeId) -> Option<&Daemon> {
        self.nodes[node.index()].protocol.daemon()
    }

    /// What the templates of the daemon at `node` can name.
    pub fn variables(&self, node: NodeId) -> Option<Variables> {
        let peers = self.model.graph.neighbours(node) - NodeSet::only(node);
        Some(Variables::new(node, self.n, self.f, peers, &self.daemon_of(node)?.params))
    }

    /// Refuses what only other programs can do, and templates that fail for some node.
    pub(crate) fn check_daemons(&self, topology: &pulse_topology::Topology) -> Checked<()> {
        if !self.has_daemons() {
            return Ok(());
        }
        require!(self.hosts.is_empty(), "hosts" => "daemons run on one host", "remove `hosts`, and choose the engine with DOCKER_HOST");
        let resolver = self.resolver();
        let mut rest = self.all();
        let check = |node, keys: &ProtocolKeys| {
            let variables = self.variables(node).filter(|_| keys.daemon.is_some());
            variables.map_or(Ok(()), |variables| check_templates(keys, &variables))
        };
        resolver.per_node(&topology.overrides, "overrides", |node, keys| {
            rest.remove(node);
            check(node, keys)
        })?;
        let usual = topology.protocol.clone().unwrap_or_default();
        rest.iter().try_for_each(|node| check(node, &usual)).within("protocol")
    }
}
