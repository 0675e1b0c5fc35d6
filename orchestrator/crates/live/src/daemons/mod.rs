//! The platform of a run of daemons: a relay, and a sandbox for each node, in Docker or on this host.
//!
//! No sandbox has any network but its one interface, whose other end the relay holds.

mod on_this_host;
mod sandbox;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use anyhow::Context;
use futures_util::future::join_all;
use pulse_adversary::Attack;
use pulse_daemon::{Order, Setup};
use pulse_history::{DaemonOutput, Shaper};
use pulse_node::{Calendar, NodeId, NodeSet, RealTime, Span};
use pulse_scenario::daemon::address_of;
use pulse_scenario::{Adversary, Holders, Incarnation, Plan, Program};
use tracing::Instrument;

use self::on_this_host::LocalSandboxes;
pub(crate) use self::sandbox::RunningDaemon;
use self::sandbox::{Findings, Sandbox};
use crate::docker::{Bundle, DaemonContainers, PackedDaemon};
use crate::helper::{Helper, HelperRequest, HostHelper};
use crate::incidents::Incidents;
use crate::platform::LiveBackend;
use crate::streams::{Addresses, Streams};

/// A clock is ours if it reads between two of our own readings this often.
const CLOCK_READINGS: usize = 5;

pub(crate) struct Daemons {
    place: Place,
    is_behind_netem: bool,
    relay: OnceLock<HostHelper>,
    calendar: OnceLock<Calendar>,
    /// By node id: its sandbox, and that of its second twin if it may have one.
    sandboxes: OnceLock<Vec<Vec<Sandbox>>>,
    findings: Arc<Mutex<Findings>>,
}

enum Place {
    Docker(Box<DaemonContainers>),
    ThisHost(LocalSandboxes),
}

/// The adversaries that may ever run as `node`. One that a fault names by a role may run anywhere.
fn adversaries_at(plan: &Plan, node: NodeId) -> impl Iterator<Item = &Adversary> {
    let brought = plan.faults.iter().flat_map(move |fault| {
        let replaced = if fault.awaits_holders() { plan.all() } else { NodeSet::only(node) };
        replaced.iter().filter_map(|replaced| fault.adversary_at(replaced))
    });
    plan.nodes[node.index()].adversary.iter().chain(brought)
}

fn is_twins(adversary: &Adversary) -> bool {
    *adversary == Adversary::BuiltIn(Attack::Twins)
}

impl Daemons {
    /// Makes nothing yet.
    pub(crate) fn new(backend: &LiveBackend) -> anyhow::Result<Self> {
        let place = match backend {
            LiveBackend::Docker { engines, .. } => {
                Place::Docker(DaemonContainers::new(&engines[0])?.into())
            }
            LiveBackend::Process => Place::ThisHost(LocalSandboxes::default()),
        };
        Ok(Self {
            place,
            is_behind_netem: backend.shaper() == Shaper::Netem,
            relay: OnceLock::new(),
            calendar: OnceLock::new(),
            sandboxes: OnceLock::new(),
            findings: Arc::default(),
        })
    }

    /// Starts the relay's helper and every sandbox, with no daemon yet.
    pub(crate) async fn prepare(
        &self,
        plan: &Plan,
        incidents: &Incidents,
    ) -> anyhow::Result<Vec<Addresses>> {
        let (helper, socket) = match &self.place {
            Place::Docker(containers) => containers.start_relay(plan).await?,
            Place::ThisHost(local) => (Helper::InProcess(Arc::default()), local.pack(plan)?),
        };
        helper.ask::<()>(HelperRequest::Listen(socket.clone())).await?;
        let has_our_clock = has_our_clock(&helper).await?;
        self.relay.get_or_init(|| HostHelper {
            helper,
            address: Ipv4Addr::UNSPECIFIED,
            has_our_clock,
        });
        let start = async |node| {
            let mut sandboxes = vec![self.start_sandbox(plan, node, false, &socket).await?];
            if adversaries_at(plan, node).any(is_twins) {
                sandboxes.push(self.start_sandbox(plan, node, true, &socket).await?);
            }
            Ok(sandboxes)
        };
        let in_span =
            async |node| start(node).instrument(tracing::debug_span!("node", id = %node)).await;
        let sandboxes = incidents.for_each_node(plan.all(), in_span).await?;
        self.sandboxes.get_or_init(|| sandboxes);
        if let Place::ThisHost(local) = &self.place {
            local.remove_files();
        }
        let at = |node| SocketAddr::from((address_of(node), 0));
        Ok(plan
            .all()
            .iter()
            .map(|node| Addresses { listen: at(node), control: at(node) })
            .collect())
    }

    async fn start_sandbox(
        &self,
        plan: &Plan,
        id: NodeId,
        is_second_twin: bool,
        socket: &Path,
    ) -> anyhow::Result<Sandbox> {
        let program =
            plan.nodes[id.index()].protocol.program().context("the node has no program")?;
        let (daemon, variables) =
            plan.daemon_of(id).zip(plan.variables(id)).context("the node has no daemon")?;
        let PackedDaemon { words, probe_words, codec, env, workdir, writable_folders } =
            PackedDaemon::new(program, self.bundle_of(program))?;
        let ((process, streams), root) = match &self.place {
            Place::Docker(containers) => {
                let name = if is_second_twin { format!("twin{id}") } else { format!("node{id}") };
                (containers.start_node(id, &name, program, &writable_folders).await?, None)
            }
            Place::ThisHost(local) => (local.start_node()?, local.archive_of(program)),
        };
        let sandbox = Sandbox::new(id, process, streams, &self.findings);
        let setup = Setup {
            id,
            relay: socket.to_owned(),
            root,
            writable_folders,
            may_be_faulty: adversaries_at(plan, id).next().is_some(),
            is_second_twin,
            is_behind_netem: self.is_behind_netem,
            calendar: self.calendar(),
            wall_offset: plan.nodes[id.index()].wall_offset,
            words,
            probe_words,
            env,
            workdir,
            codec,
            daemon: daemon.clone(),
            variables,
        };
        sandbox.helper.ask::<()>(HelperRequest::Supervise(setup.into())).await.map(|()| sandbox)
    }

    /// `None` for an image of the user's.
    pub(crate) fn bundle_of(&self, program: &Program) -> Option<&Bundle> {
        match &self.place {
            Place::Docker(containers) => containers.bundle_of(program),
            Place::ThisHost(local) => local.bundle_of(program),
        }
    }

    /// It is fixed when the first sandbox is set up, so daemons lag the host by as long as that takes.
    pub(crate) fn calendar(&self) -> Calendar {
        *self.calendar.get_or_init(|| Calendar::starting(Span::ZERO))
    }

    pub(crate) fn relay(&self) -> anyhow::Result<HostHelper> {
        self.relay.get().cloned().context("the relay has not started")
    }

    fn sandboxes_of(&self, node: NodeId) -> &[Sandbox] {
        &self.sandboxes.get().expect("the platform is prepared before it is used")[node.index()]
    }

    /// The helpers that can put netem on the interfaces of a node.
    pub(crate) fn helpers_of(&self, node: NodeId) -> impl Iterator<Item = &Helper> {
        self.sandboxes_of(node).iter().map(|sandbox| &sandbox.helper)
    }

    pub(crate) async fn launch(
        &self,
        node: NodeId,
        incarnation: &Incarnation<'_>,
        config: &str,
    ) -> anyhow::Result<(RunningDaemon, Streams)> {
        let has_twin =
            matches!(incarnation, Incarnation::Faulty { adversary, .. } if is_twins(adversary));
        let launched =
            RunningDaemon::start(&self.sandboxes_of(node)[..=usize::from(has_twin)], config).await;
        launched.with_context(|| format!("node {node}"))
    }

    /// For an order that needs no running daemon, or only the node's own.
    pub(crate) async fn order(&self, node: NodeId, order: Order) -> anyhow::Result<()> {
        self.sandboxes_of(node)[0].order(order).await
    }

    pub(crate) fn holders(&self) -> Holders {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner).holders.clone()
    }

    /// What `events` has made of the output of these nodes so far.
    pub(crate) fn output_of(&self, nodes: NodeSet) -> DaemonOutput {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner).output_of(nodes)
    }

    pub(crate) async fn answers(&self) -> anyhow::Result<()> {
        if let Place::Docker(containers) = &self.place {
            containers.answers().await
        } else {
            Ok(())
        }
    }

    pub(crate) async fn remove(&self, engine_was_lost: bool) {
        match &self.place {
            Place::Docker(containers) => containers.remove(engine_was_lost).await,
            Place::ThisHost(local) => {
                local.remove_files();
                join_all(self.sandboxes.get().into_iter().flatten().flatten().map(Sandbox::close))
                    .await;
            }
        }
    }
}

/// Not so with a remote engine, or one in a virtual machine.
async fn has_our_clock(helper: &Helper) -> anyhow::Result<bool> {
    for _ in 0..CLOCK_READINGS {
        let asked = RealTime::now();
        let reading: RealTime = helper.ask(HelperRequest::Clock).await?;
        if !(asked..=RealTime::now()).contains(&reading) {
            return Ok(false);
        }
    }
    Ok(true)
}
