//! What differs between processes and containers.

mod loopback;

use std::net::Ipv4Addr;

pub use loopback::own_loopback;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use pulse_history::Shaper;
use pulse_node::NodeId;
use pulse_scenario::{Launch, Plan};
use pulse_topology::Backend;

use crate::docker::{Cluster, Container, Engine, prove_containers_start, until_silent};
use crate::streams::{Addresses, Streams};

/// Where a run in real time is to take place.
#[derive(Clone)]
pub enum Venue {
    Process,
    Docker { engines: Vec<Engine>, shaper: Shaper },
}

impl Venue {
    pub fn backend(&self) -> Backend {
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
        self.engines().iter().filter(|it| it.is_strict()).count()
    }

    /// Where an engine may be why a run did not start: finds a way round, or gives the true cause.
    pub(crate) async fn look_into(&self, error: &anyhow::Error) -> anyhow::Result<()> {
        let said = format!("{error:#}").to_lowercase();
        if ["not permitted", "no-new-privileges", "exec format error"]
            .iter()
            .any(|it| said.contains(it))
        {
            for engine in self.engines() {
                prove_containers_start(engine).await?;
            }
        }
        Ok(())
    }
}

/// What signals go to.
#[derive(Clone)]
pub enum Unit {
    Group(Pid),
    Container(Box<Container>),
}

#[derive(Clone, Copy, Debug)]
pub enum Order {
    Pause,
    Resume,
    Terminate,
    Kill,
}

impl Unit {
    /// Its first process, if this host can see it.
    pub async fn local_process(&self) -> Option<Pid> {
        match self {
            Self::Group(leader) => Some(*leader),
            Self::Container(container) => container.local_process().await,
        }
    }

    pub async fn order(&self, order: Order) -> anyhow::Result<()> {
        match (self, order) {
            (Self::Container(container), Order::Pause) => container.pause().await,
            (Self::Container(container), Order::Resume) => container.resume().await,
            (Self::Container(container), Order::Terminate) => container.terminate().await,
            (Self::Container(container), Order::Kill) => container.remove().await,
            (Self::Group(group), Order::Pause) => Ok(killpg(*group, Signal::SIGSTOP)?),
            (Self::Group(group), Order::Resume) => Ok(killpg(*group, Signal::SIGCONT)?),
            (Self::Group(group), Order::Terminate) => Ok(killpg(*group, Signal::SIGTERM)?),
            (Self::Group(group), Order::Kill) => Ok(killpg(*group, Signal::SIGKILL)?),
        }
    }
}

pub enum Platform {
    Process(Ipv4Addr),
    Docker(Box<Cluster>),
}

impl Platform {
    pub fn new(venue: &Venue, plan: &Plan, may_help_from_the_host: bool) -> anyhow::Result<Self> {
        pulse_scenario::local::allow_many_files();
        Ok(match venue {
            Venue::Docker { engines, shaper } => Self::Docker(Box::new(Cluster::new(
                engines,
                *shaper,
                plan,
                may_help_from_the_host,
            )?)),
            Venue::Process => Self::Process(own_loopback()?),
        })
    }

    /// Whether the orchestrator itself stands beside the containers, behind the host's firewall.
    pub fn has_helper_on_the_host(&self) -> bool {
        matches!(self, Self::Docker(cluster) if cluster.has_helper_on_the_host())
    }

    /// The addresses that runs use, for a firewall's rules.
    pub fn addresses(&self) -> &'static str {
        match self {
            Self::Process(_) => "127.0.0.0/8",
            Self::Docker(_) => "10.207.0.0/16 and 198.19.0.0/16",
        }
    }

    /// Makes what all nodes need, and returns their addresses.
    pub async fn prepare(&self, plan: &Plan) -> anyhow::Result<Vec<Addresses>> {
        match self {
            Self::Process(host) => loopback::free_addresses(*host, plan.n),
            Self::Docker(cluster) => {
                cluster.prepare(plan).await?;
                Ok(plan.all().iter().map(|node| cluster.addresses_of(node)).collect())
            }
        }
    }

    pub async fn launch(
        &self,
        node: NodeId,
        launch: Launch<'_>,
        config: &str,
    ) -> anyhow::Result<(Unit, Streams)> {
        match self {
            Self::Process(_) => loopback::spawn(launch, config)
                .map(|(group, streams)| (Unit::Group(group), streams)),
            Self::Docker(cluster) => {
                let (container, streams) = cluster.launch(node, launch, config).await?;
                Ok((Unit::Container(Box::new(container)), streams))
            }
        }
    }

    pub async fn answers(&self) -> anyhow::Result<()> {
        if let Self::Docker(cluster) = self { cluster.answers().await } else { Ok(()) }
    }

    /// Returns only when the platform itself has failed.
    pub async fn watch(&self) -> anyhow::Error {
        until_silent(async || self.answers().await).await
    }

    /// Processes need none of this: they are killed when their incarnation is dropped.
    pub async fn remove(&self, engine_was_lost: bool) {
        if let Self::Docker(cluster) = self {
            cluster.remove(engine_was_lost).await;
        }
    }
}
