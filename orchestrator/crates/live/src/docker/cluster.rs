//! All that one run has in Docker: images, a network, helpers and nodes.

use std::net::{Ipv4Addr, UdpSocket};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Context;
use futures_util::future::{join_all, try_join_all};
use pulse_history::Shaper;
use pulse_node::{NodeId, UserError, config};
use pulse_scenario::{BundledProgram, Launch, Plan, Program};

use super::bundle::Bundle;
use super::container_spec::{Attachment, ContainerSpec};
use super::image::Image;
use super::labels::{self, RunId};
use super::namespace::Namespace;
use super::network::{self, Subnet};
use super::programs::Images;
use super::{Container, Engine};
use crate::helper::{Helper, HostHelper};
use crate::streams::{Addresses, Streams};

/// After an engine has been lost, clean-up only checks whether it is back.
const LAST_PING: Duration = Duration::from_secs(3);
const NODE_PORT: u16 = 7000;
const CONTROL_PORT: u16 = 7001;

pub(crate) struct Cluster {
    run: RunId,
    engines: Vec<Engine>,
    namespace: Namespace,
    /// The index of each node's engine.
    placement: Vec<usize>,
    /// Whether addresses must differ in two bits, since netem flips bits in headers too.
    spreads_addresses: bool,
    may_help_from_the_host: bool,
    helps_from_the_host: AtomicBool,
    prepared: OnceLock<Prepared>,
}

struct Prepared {
    images: Images,
    subnet: Subnet,
}

/// The cure for a program of the user's that does not start in its container.
pub(crate) fn cure_in_a_container(program: &Program) -> &'static str {
    if program.is_image() {
        "make the program start under `docker run`, with no capability and no network"
    } else {
        "if it starts with --backend process, list what else it reads or runs under `files`, or use an `image`; \
         in a container it is not root, and can write only to $TMPDIR"
    }
}

impl Cluster {
    /// Makes nothing yet, so that there is never a thing which [`Self::remove`] would not find.
    pub(crate) fn new(
        engines: &[Engine],
        shaper: Shaper,
        plan: &Plan,
        may_help_from_the_host: bool,
    ) -> anyhow::Result<Self> {
        let host_of =
            |node| plan.hosts.iter().position(|host| host.nodes.contains(node)).unwrap_or(0);
        let placement = plan.all().iter().map(host_of).collect();
        Ok(Self {
            run: RunId::new()?,
            engines: engines.to_vec(),
            namespace: Namespace::choose(shaper, plan),
            placement,
            spreads_addresses: shaper == Shaper::Netem && plan.ever_has(|shape| shape.flip.0 > 0),
            may_help_from_the_host,
            helps_from_the_host: AtomicBool::new(false),
            prepared: OnceLock::new(),
        })
    }

    pub(crate) fn has_helper_on_the_host(&self) -> bool {
        self.helps_from_the_host.load(Relaxed)
    }

    /// Provides the images, and creates the network.
    pub(crate) async fn prepare(&self, plan: &Plan) -> anyhow::Result<()> {
        let images = Images::provide(&self.engines, plan).await?;
        let subnet = network::create(
            &self.engines[0],
            &self.run,
            self.place_of(plan.n + self.engines.len()),
            self.engines.len() > 1,
        )
        .await?;
        tracing::debug!(name = %self.run.name("net"), gateway = %subnet.gateway(), "created the network");
        self.prepared.get_or_init(|| Prepared { images, subnet });
        Ok(())
    }

    fn prepared(&self) -> &Prepared {
        self.prepared.get().expect("a cluster is prepared before it is used")
    }

    pub(crate) fn bundle_of(&self, program: &Program) -> Option<&Bundle> {
        self.prepared.get()?.images.bundle_of(program)
    }

    pub(crate) fn host_count(&self) -> usize {
        self.engines.len()
    }

    pub(crate) fn host_of(&self, node: NodeId) -> usize {
        self.placement[node.index()]
    }

    fn place_of(&self, index: usize) -> usize {
        if self.spreads_addresses { network::spread(index) } else { index }
    }

    fn ip_of(&self, node: NodeId) -> Ipv4Addr {
        self.prepared().subnet.address(self.place_of(node.index()))
    }

    fn ip_of_helper(&self, host: usize) -> Ipv4Addr {
        self.prepared().subnet.address(self.place_of(self.placement.len() + host))
    }

    pub(crate) fn addresses_of(&self, node: NodeId) -> Addresses {
        let (ip, shift) = match self.namespace {
            Namespace::OfRelay => (self.ip_of_helper(0), 2 * u16::from(node.0)),
            Namespace::Own | Namespace::OfShaper => (self.ip_of(node), 0),
        };
        Addresses {
            listen: (ip, NODE_PORT + shift).into(),
            control: (ip, CONTROL_PORT + shift).into(),
        }
    }

    fn spec(&self, part: &str, image: Image, address: Ipv4Addr) -> ContainerSpec {
        let attachment = Attachment::At { network: self.run.name("net"), address };
        ContainerSpec {
            name: self.run.name(part),
            image,
            labels: self.run.labels(),
            attachment,
            has_net_admin: false,
            has_init: false,
            cpu_weight: 1,
            daemon_part: None,
        }
    }

    /// The helper that stands beside the nodes of a host. The orchestrator can be that where it
    /// owns the network's gateway: not so with a remote or rootless engine, or a Swarm.
    pub(crate) async fn host_helper(
        &self,
        host: usize,
        is_in_swarm: bool,
    ) -> anyhow::Result<HostHelper> {
        let Prepared { images, subnet } = self.prepared();
        let has_our_clock = !is_in_swarm
            && self.engines[host].address.starts_with("unix://")
            && UdpSocket::bind((subnet.gateway(), 0)).is_ok();
        if has_our_clock && self.may_help_from_the_host && self.namespace != Namespace::OfRelay {
            self.helps_from_the_host.store(true, Relaxed);
            return Ok(HostHelper::in_process(subnet.gateway()));
        }
        let address = self.ip_of_helper(host);
        let spec = self.spec(
            &format!("host{host}"),
            images.of(Launch::Own(BundledProgram::Helper))?,
            address,
        );
        // A relay has as much to do as all nodes together, and every datagram waits for it.
        let spec = ContainerSpec { cpu_weight: self.placement.len(), ..spec };
        let (_, streams) = Container::launch_with_weight(&self.engines[host], spec).await?;
        let helper = Helper::in_container(streams);
        Ok(HostHelper { helper, address, has_our_clock })
    }

    /// The container that owns a node's network namespace and shapes it. The namespace outlives
    /// the node, so a restart keeps address and shaping, and the node's image needs no tools.
    pub(crate) async fn netem_helper(&self, node: NodeId) -> anyhow::Result<Helper> {
        let plain = self.spec(
            &format!("netem{node}"),
            self.prepared().images.of(Launch::Own(BundledProgram::Helper))?,
            self.ip_of(node),
        );
        let (_, streams) = Container::launch(
            &self.engines[self.host_of(node)],
            ContainerSpec { has_net_admin: true, ..plain },
        )
        .await?;
        Ok(Helper::in_container(streams))
    }

    pub(crate) async fn launch(
        &self,
        node: NodeId,
        launch: Launch<'_>,
        config: &str,
    ) -> anyhow::Result<(Container, Streams)> {
        let mut image = self.prepared().images.of(launch)?;
        image.environment.push(format!("{}={config}", config::VARIABLE));
        let mut spec = self.spec(&format!("node{node}"), image, self.ip_of(node));
        spec.labels.insert(labels::NODE.to_owned(), node.to_string());
        let inside = |helper: &str| Attachment::Inside(self.run.name(helper));
        match self.namespace {
            Namespace::Own => {}
            Namespace::OfShaper => spec.attachment = inside(&format!("netem{node}")),
            Namespace::OfRelay => spec.attachment = inside("host0"),
        }
        let engine = &self.engines[self.host_of(node)];
        match launch.program() {
            None => Container::launch(engine, spec).await,
            Some(program) => Container::launch_under_init(engine, spec).await.map_err(|error| {
                UserError::new(format!("{error:#}"), cure_in_a_container(program)).into()
            }),
        }
    }

    pub(crate) async fn answers(&self) -> anyhow::Result<()> {
        try_join_all(self.engines.iter().map(Engine::answers)).await.map(drop)
    }

    pub(crate) async fn remove(&self, engine_was_lost: bool) {
        remove_run(&self.engines, &self.run, engine_was_lost).await;
    }
}

/// Removes everything that carries the run's label, on every engine that still answers.
pub(super) async fn remove_run(engines: &[Engine], run: &RunId, engine_was_lost: bool) {
    let remove_containers = async |engine: &Engine| {
        if engine_was_lost {
            tokio::time::timeout(LAST_PING, engine.docker.ping())
                .await
                .context("it does not answer")??;
        }
        engine.while_alive(engine.remove_containers(run)).await
    };
    let mut outcomes = join_all(engines.iter().map(remove_containers)).await;
    if let [manager @ Ok(_), ..] = &mut outcomes[..] {
        *manager = engines[0].while_alive(engines[0].remove_networks(run)).await;
    }
    for (engine, error) in
        engines.iter().zip(outcomes).filter_map(|(engine, outcome)| Some((engine, outcome.err()?)))
    {
        tracing::warn!(
            "warning: could not clean up on {} ({error:#}); run `orchestrator clean` when it answers again",
            engine.address
        );
    }
}
