//! What differs between processes and containers.

mod loopback;

use std::net::Ipv4Addr;

pub(crate) use loopback::{codec_on_this_host, own_loopback, spawn};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use pulse_daemon::Order;
use pulse_history::Shaper;
use pulse_node::NodeId;
use pulse_scenario::{Incarnation, Launch, Plan, Program};
use pulse_topology::Backend;

use crate::daemons::{Daemons, RunningDaemon};
use crate::docker::{Bundle, Cluster, Container, Engine, prove_containers_start, until_silent};
use crate::incidents::Incidents;
use crate::streams::{Addresses, Streams};

/// A backend for runs in real time, with its engines connected. Many runs may share it.
#[derive(Clone)]
pub enum LiveBackend {
    Process,
    Docker { engines: Vec<Engine>, shaper: Shaper },
}

impl LiveBackend {
    pub fn kind(&self) -> Backend {
        if let Self::Process = self { Backend::Process } else { Backend::Docker }
    }

    pub fn shaper(&self) -> Shaper {
        if let Self::Docker { shaper, .. } = self { *shaper } else { Shaper::Relay }
    }

    fn engines(&self) -> &[Engine] {
        if let Self::Docker { engines, .. } = self { engines } else { &[] }
    }

    /// How many engines start containers under `no-new-privileges`.
    pub(crate) fn strict_engines(&self) -> usize {
        self.engines().iter().filter(|engine| engine.is_strict()).count()
    }

    /// Where an engine may be why a run did not start: finds a way round, or gives the true cause.
    pub(crate) async fn diagnose_engines(&self, error: &anyhow::Error) -> anyhow::Result<()> {
        let said = format!("{error:#}").to_lowercase();
        if ["not permitted", "no-new-privileges", "exec format error"]
            .iter()
            .any(|words| said.contains(words))
        {
            for engine in self.engines() {
                prove_containers_start(engine).await?;
            }
        }
        Ok(())
    }
}

/// What a node's signals go to: a process group, a container, or a daemon's supervisor.
#[derive(Clone)]
pub(crate) enum SignalTarget {
    Group(Pid),
    Container(Box<Container>),
    Daemon(RunningDaemon),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum SignalAction {
    Pause,
    Resume,
    Terminate,
    Kill,
}

impl SignalTarget {
    /// Its first process, if this host can see it.
    pub(crate) async fn local_process(&self) -> Option<Pid> {
        match self {
            Self::Group(leader) => Some(*leader),
            Self::Container(container) => container.local_process().await,
            Self::Daemon(daemon) => daemon.local_process(),
        }
    }

    pub(crate) async fn send(&self, action: SignalAction) -> anyhow::Result<()> {
        match (self, action) {
            (Self::Container(container), SignalAction::Pause) => container.pause().await,
            (Self::Container(container), SignalAction::Resume) => container.resume().await,
            (Self::Container(container), SignalAction::Terminate) => container.terminate().await,
            (Self::Container(container), SignalAction::Kill) => container.remove().await,
            (Self::Daemon(daemon), SignalAction::Pause) => daemon.order(Order::Pause).await,
            (Self::Daemon(daemon), SignalAction::Resume) => daemon.order(Order::Resume).await,
            (Self::Daemon(daemon), SignalAction::Terminate) => daemon.order(Order::Terminate).await,
            (Self::Daemon(daemon), SignalAction::Kill) => daemon.order(Order::Kill).await,
            (Self::Group(group), SignalAction::Pause) => Ok(killpg(*group, Signal::SIGSTOP)?),
            (Self::Group(group), SignalAction::Resume) => Ok(killpg(*group, Signal::SIGCONT)?),
            (Self::Group(group), SignalAction::Terminate) => Ok(killpg(*group, Signal::SIGTERM)?),
            (Self::Group(group), SignalAction::Kill) => Ok(killpg(*group, Signal::SIGKILL)?),
        }
    }
}

/// One run's own share of a backend: its loopback address, its network and containers, or its sandboxes.
pub(crate) enum Platform {
    Process(Ipv4Addr),
    Docker(Box<Cluster>),
    Daemons(Box<Daemons>),
}

impl Platform {
    pub(crate) fn new(
        backend: &LiveBackend,
        plan: &Plan,
        may_help_from_the_host: bool,
    ) -> anyhow::Result<Self> {
        pulse_scenario::local::allow_many_files();
        Ok(match backend {
            _ if plan.has_daemons() => Self::Daemons(Box::new(Daemons::new(backend)?)),
            LiveBackend::Docker { engines, shaper } => Self::Docker(Box::new(Cluster::new(
                engines,
                *shaper,
                plan,
                may_help_from_the_host,
            )?)),
            LiveBackend::Process => Self::Process(own_loopback()?),
        })
    }

    /// Whether the orchestrator itself stands beside the containers, behind the host's firewall.
    pub(crate) fn has_helper_on_the_host(&self) -> bool {
        matches!(self, Self::Docker(cluster) if cluster.has_helper_on_the_host())
    }

    /// The addresses that runs use, for a firewall's rules.
    pub(crate) fn addresses(&self) -> &'static str {
        match self {
            Self::Process(_) => "127.0.0.0/8",
            Self::Docker(_) | Self::Daemons(_) => "10.207.0.0/16 and 198.19.0.0/16",
        }
    }

    pub(crate) fn daemons(&self) -> Option<&Daemons> {
        if let Self::Daemons(daemons) = self { Some(daemons) } else { None }
    }

    /// `None` for a program that has all of this host's files, or an image of its own.
    pub(crate) fn bundle_of(&self, program: &Program) -> Option<&Bundle> {
        match self {
            Self::Process(_) => None,
            Self::Docker(cluster) => cluster.bundle_of(program),
            Self::Daemons(daemons) => daemons.bundle_of(program),
        }
    }

    /// Makes what all nodes need, and returns their addresses.
    pub(crate) async fn prepare(
        &self,
        plan: &Plan,
        incidents: &Incidents,
    ) -> anyhow::Result<Vec<Addresses>> {
        match self {
            Self::Daemons(daemons) => daemons.prepare(plan, incidents).await,
            Self::Process(host) => loopback::free_addresses(*host, plan.n),
            Self::Docker(cluster) => {
                cluster.prepare(plan).await?;
                Ok(plan.all().iter().map(|node| cluster.addresses_of(node)).collect())
            }
        }
    }

    pub(crate) async fn launch(
        &self,
        node: NodeId,
        incarnation: &Incarnation<'_>,
        launch: Launch<'_>,
        config: &str,
    ) -> anyhow::Result<(SignalTarget, Streams)> {
        match self {
            Self::Daemons(daemons) => {
                let (daemon, streams) = daemons.launch(node, incarnation, config).await?;
                Ok((SignalTarget::Daemon(daemon), streams))
            }
            Self::Process(_) => loopback::spawn(launch, config)
                .map(|(group, streams)| (SignalTarget::Group(group), streams)),
            Self::Docker(cluster) => {
                let (container, streams) = cluster.launch(node, launch, config).await?;
                Ok((SignalTarget::Container(Box::new(container)), streams))
            }
        }
    }

    pub(crate) async fn answers(&self) -> anyhow::Result<()> {
        match self {
            Self::Process(_) => Ok(()),
            Self::Docker(cluster) => cluster.answers().await,
            Self::Daemons(daemons) => daemons.answers().await,
        }
    }

    /// Returns only when the platform itself has failed.
    pub(crate) async fn watch(&self) -> anyhow::Error {
        until_silent(async || self.answers().await).await
    }

    /// Processes need none of this: they are killed when their incarnation is dropped.
    pub(crate) async fn remove(&self, engine_was_lost: bool) {
        match self {
            Self::Process(_) => {}
            Self::Docker(cluster) => cluster.remove(engine_was_lost).await,
            Self::Daemons(daemons) => daemons.remove(engine_was_lost).await,
        }
    }
}
