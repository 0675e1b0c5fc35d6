//! The testbed's own account of a run: `faults.json`.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::Context;
use pulse_node::{Calendar, Failure, FailureKind, NodeId, NodeSet, RealTime, Span};
use pulse_scenario::{Holders, Link, Plan};
use pulse_text::name_of;
use pulse_topology::Backend;
use serde::{Deserialize, Serialize};

use super::{CheckerOutcome, Counters, DaemonOutput, Harm, HostClock, Interval, Watch};

/// What shaped the links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shaper {
    Netem,
    Relay,
    /// The simulator's model.
    Model,
}

/// The flags that choose a backend and a shaper.
pub fn flags(backend: Backend, shaper: Shaper) -> String {
    let shaper = (backend == Backend::Docker).then(|| format!(" --shaper {}", name_of(shaper)));
    format!(" --backend {}{}", name_of(backend), shaper.unwrap_or_default())
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub format: u32,
    pub backend: Backend,
    pub shaper: Shaper,
    /// One entry for each fault of the topology; `None` if it never began.
    pub faults: Vec<Option<AppliedFault>>,
    /// All links, over the whole run.
    pub network: Counters,
    /// Among correct nodes. Under a fault, only those that went past `d`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub queues: Vec<QueueDelay>,
    /// When the links that faults made harmful by chance really were so. `None` if the run had no
    /// such link, or if the times are not known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub harms: Option<Vec<Harm>>,
    /// When a CPU stood still, or the relay ran late. With no `watch`, also when a CPU was busy.
    pub stalls: Vec<Interval>,
    pub incidents: Vec<Incident>,
    /// How often the run was made longer after a stall.
    pub extensions: u32,
    /// The clocks of other hosts.
    pub hosts: Vec<HostClock>,
    /// In real time: when true time was [`pulse_node::WallTime::AT_FIRST_START`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_start_ns: Option<RealTime>,
    /// For daemons: the date that true time had then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_start_unix_ns: Option<Calendar>,
    /// `None` in the simulator, and in the records of releases that kept no such watch.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub watch: Option<Watch>,
    /// What came of asking the user's own checker, so that `check` needs no program.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checker: Option<CheckerOutcome>,
    /// By the index of each fault that names roles: who held them as it began.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub roles: BTreeMap<usize, Holders>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub daemons: Option<DaemonOutput>,
}

impl Record {
    pub const FORMAT: u32 = 1;

    pub fn new(plan: &Plan, backend: Backend, shaper: Shaper) -> Self {
        Self {
            format: Self::FORMAT,
            backend,
            shaper,
            faults: vec![None; plan.faults.len()],
            network: Counters::default(),
            queues: Vec::new(),
            harms: None,
            stalls: Vec::new(),
            incidents: Vec::new(),
            extensions: 0,
            hosts: Vec::new(),
            first_start_ns: None,
            first_start_unix_ns: None,
            watch: None,
            checker: None,
            roles: BTreeMap::new(),
            daemons: None,
        }
    }

    /// `plan`, with each fault on the nodes that its roles stood for in this run.
    pub fn plan_as_run<'a>(&self, plan: &'a Plan) -> anyhow::Result<Cow<'a, Plan>> {
        self.roles.iter().try_fold(Cow::Borrowed(plan), |plan, (&fault, holders)| {
            let held = plan
                .with_holders(fault, holders)
                .context("the roles in faults.json do not fit the topology");
            held.map(Cow::Owned)
        })
    }

    /// The clock of the host at which the links from `sender` are shaped. The relay is on the first.
    pub fn clock_of_shaper(&self, sender: NodeId) -> Option<&HostClock> {
        if self.shaper == Shaper::Relay { self.hosts.first() } else { self.clock_of(sender) }
    }

    /// The clock of a node's host, if that is not the orchestrator's.
    pub fn clock_of(&self, node: NodeId) -> Option<&HostClock> {
        self.hosts.iter().find(|host| host.nodes.contains(node))
    }
}

/// Why a pause that was carried out may have no effect.
pub const IDLE_PAUSE: &str =
    "no datagram came and nothing fell due while it lasted; make it last a cycle or more";

/// A fault as it really happened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AppliedFault {
    /// From the first action to the moment when it was fully in force.
    pub beginning: Interval,
    /// The same for lifting it; `None` if it lasted to the end.
    pub ending: Option<Interval>,
    /// The datagrams that it bore on: those of the links that it changed, those from its
    /// adversaries to correct nodes, or those to the nodes that it froze.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counters: Option<Counters>,
    /// Why it did not do what was planned, where only the backend can know.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub no_effect: Option<String>,
}

impl AppliedFault {
    pub fn begun(beginning: Interval, is_instant: bool) -> Self {
        Self { beginning, ending: is_instant.then_some(beginning), counters: None, no_effect: None }
    }

    /// When it may have acted.
    pub fn outer(&self) -> Interval {
        Interval::new(self.beginning.from, self.ending.map_or(RealTime::NEVER, |ending| ending.to))
    }

    /// When it surely did.
    pub fn inner(&self) -> Interval {
        Interval::new(self.beginning.to, self.ending.map_or(RealTime::NEVER, |ending| ending.from))
    }
}

/// The longest that a datagram took on a link with a bandwidth limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QueueDelay {
    pub link: Link,
    /// The last fault to change that link; `None` if it had its standing shape.
    pub fault: Option<usize>,
    pub longest_ns: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum IncidentKind {
    /// A node's process ended unasked.
    Exit,
    /// It did not end when asked to, or its core did not answer.
    Hang,
    /// Its core gave an answer that the step contract does not allow.
    Contract,
    /// Its core answered the same requests differently.
    Nondeterministic,
    /// The run was cut short by a signal, the disk, the engine or a flood of output.
    Testbed,
}

/// Something unplanned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Incident {
    pub kind: IncidentKind,
    pub at_ns: RealTime,
    pub nodes: NodeSet,
    pub detail: String,
    /// The last lines of the node's stderr.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stderr: Vec<String>,
}

impl From<FailureKind> for IncidentKind {
    fn from(kind: FailureKind) -> Self {
        match kind {
            FailureKind::Exit => Self::Exit,
            FailureKind::Hang => Self::Hang,
            FailureKind::Contract => Self::Contract,
        }
    }
}

impl Incident {
    pub fn of_core(node: NodeId, at_ns: RealTime, failure: Failure) -> Self {
        let Failure { kind, detail, stderr } = failure;
        Self { kind: kind.into(), at_ns, nodes: NodeSet::only(node), detail, stderr }
    }
}
