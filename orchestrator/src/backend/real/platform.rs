//! What differs between processes and containers.

use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use pulse_node::NodeId;
use tokio::io::AsyncWrite;

use crate::backend::docker::{Cluster, Container, until_silent};
use crate::backend::{Persona, Site, process};
use crate::plan::{Foreign, Plan};

/// What to start.
#[derive(Clone, Copy, Debug)]
pub enum What<'a> {
    Own(Persona),
    Foreign(&'a Foreign),
}

impl What<'_> {
    pub fn describe(self) -> String {
        match self {
            Self::Own(persona) => persona.name().to_owned(),
            Self::Foreign(program) => format!("`{program}`"),
        }
    }
}

/// Where a node listens.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    pub listen: SocketAddr,
    pub control: SocketAddr,
}

/// A piece of output. Its ends need not be those of lines.
pub enum Output {
    Stdout(Bytes),
    Stderr(Bytes),
}

#[derive(Clone, Debug)]
pub enum Exit {
    Status(i64),
    Signal(i32),
    /// The testbed lost it, which is not the program's fault.
    Lost(String),
}

/// A program that has been started.
pub struct Running {
    pub unit: Unit,
    pub input: Pin<Box<dyn AsyncWrite + Send>>,
    pub output: BoxStream<'static, anyhow::Result<Output>>,
    /// To be awaited once `output` has ended.
    pub exit: BoxFuture<'static, Exit>,
}

/// What signals go to.
#[derive(Clone)]
pub enum Unit {
    Group(Pid),
    Container(Container),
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
    pub fn new(site: &Site, plan: &Plan) -> anyhow::Result<Self> {
        // Each node costs several descriptors, and the usual soft limit is 1024.
        use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
        let _ = getrlimit(RLIMIT_NOFILE)
            .and_then(|(soft, hard)| setrlimit(RLIMIT_NOFILE, soft.max(hard.min(1 << 16)), hard));
        Ok(match site {
            Site::Docker { engines, shaper } => {
                Self::Docker(Box::new(Cluster::new(engines, *shaper, plan)?))
            }
            _ => Self::Process(process::own_loopback()?),
        })
    }

    /// Whether the orchestrator itself stands beside the containers, behind the host's firewall.
    pub fn has_helper_on_the_host(&self) -> bool {
        matches!(self, Self::Docker(cluster) if cluster.has_helper_on_the_host())
    }

    pub fn with_helper_in_a_container(mut self) -> Self {
        if let Self::Docker(cluster) = &mut self {
            cluster.keep_helper_off_the_host();
        }
        self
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
            Self::Process(host) => process::free_addresses(*host, plan.n),
            Self::Docker(cluster) => {
                cluster.prepare(plan).await?;
                Ok(plan.all().iter().map(|node| cluster.addresses_of(node)).collect())
            }
        }
    }

    pub async fn launch(
        &self,
        node: NodeId,
        what: What<'_>,
        config: &str,
    ) -> anyhow::Result<Running> {
        match self {
            Self::Process(_) => process::spawn(what, config),
            Self::Docker(cluster) => cluster.launch(node, what, config).await,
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
