//! Starts nodes, and first proves that they can reach each other.

use std::fmt;
use std::sync::Arc;

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use pulse_adversary::Attack;
use pulse_history::Interval;
use pulse_node::config::StartSignal;

use pulse_node::{NodeId, NodeSet, RealTime, Span, UserError};
use pulse_scenario::{Adversary, Incarnation, Link};
use tracing::Instrument;

use super::RunController;
use crate::node::{NodeProcess, Recorder};

/// How far ahead the common start lies, so that the release reaches every node before it.
const RELEASE_LEAD: Span = Span::from_millis(50);
/// A round ends only when all nodes have sent, so a slow host makes it longer and not fail.
const PROBE_ROUNDS: usize = 6;
/// A user's program knows no probes, so this holds its address until the links are proven.
static STAND_IN: Adversary = Adversary::BuiltIn(Attack::Silent);

/// The run's network does not carry what it must.
#[derive(Debug)]
pub(crate) struct Blocked(pub UserError);

impl fmt::Display for Blocked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Blocked {}

impl<'a> RunController<'a> {
    /// Starts some nodes at one time, as far as they allow, and returns when the last did.
    pub(super) async fn start_nodes(
        &mut self,
        nodes: NodeSet,
        role: impl Fn(NodeId) -> Incarnation<'a>,
    ) -> anyhow::Result<RealTime> {
        // Our programs wait for their release, so they go first. A user's program runs at once, and
        // so spends as little time as possible without its peers.
        let foreign: NodeSet = nodes
            .iter()
            .filter(|&node| !self.plan.launch_of(node, &role(node)).is_held())
            .collect();
        let correct: NodeSet = nodes
            .iter()
            .filter(|&node| matches!(role(node), Incarnation::Correct { .. }))
            .collect();
        self.launch(nodes - foreign, &role, Self::recorder).await?;
        if !self.has_started() {
            // The links of daemons cross no firewall.
            if !self.plan.has_daemons() {
                self.prove_links(foreign).await?;
            }
            self.shaping.begin().await?;
        }
        try_join_all((correct - foreign).iter().map(|node| self.check_health(node))).await?;
        let began = RealTime::now();
        if !self.plan.whole_nodes().is_empty() {
            self.record.first_start_ns.get_or_insert(began);
        }
        let mut by_turn: Vec<_> =
            foreign.iter().map(|node| (self.start_delay(node), node)).collect();
        by_turn.sort_unstable();
        for together in by_turn.chunk_by(|one, next| one.0 == next.0) {
            self.sleep_until(began + together[0].0).await?;
            self.launch(together.iter().map(|&(_, node)| node).collect(), &role, Self::recorder)
                .await?;
        }
        self.release(nodes, began).await?;
        let mut last = RealTime(i64::MIN);
        let cpu = Arc::clone(&self.cpu);
        for node in nodes.iter() {
            let start = self.process(node)?.started(&cpu).await?;
            if correct.contains(node) {
                last = last.max(self.on_our_clock(node, start)?);
            }

            // An adversary's word on its start is not checked, so ours stands in for it.
            let start = if correct.contains(node) { start - self.hosts.ahead(node) } else { began };
            self.note_start(node, start);
        }
        Ok(last)
    }

    /// Only the first start of a node is staggered.
    fn start_delay(&self, node: NodeId) -> Span {
        if self.has_started() { Span::ZERO } else { self.plan.nodes[node.index()].starts_at }
    }

    async fn sleep_until(&self, due: RealTime) -> anyhow::Result<()> {
        self.incidents.guard(tokio::time::sleep((due - RealTime::now()).to_duration())).await
    }

    /// Whether it is an adversary that a fault has put in a correct node's place.
    fn is_stand_in(&self, node: NodeId, incarnation: &Incarnation<'_>) -> bool {
        matches!(incarnation, Incarnation::Faulty { .. }) && !self.plan.adversaries.contains(node)
    }

    fn recorder(&self, node: NodeId, incarnation: Incarnation<'a>) -> Recorder {
        let is_correct = matches!(incarnation, Incarnation::Correct { .. });
        let log = self.dir.log(node, self.is_stand_in(node, &incarnation));
        let pulse_times = self.pulse_times.get(&node).filter(|_| is_correct).cloned();
        let recorder = Recorder::new(log, self.dir.stderr(node), pulse_times);
        if is_correct { recorder.for_a_correct_node() } else { recorder }
    }

    /// Returns once each of `nodes` listens.
    async fn launch(
        &mut self,
        nodes: NodeSet,
        role: impl Fn(NodeId) -> Incarnation<'a>,
        recorder: fn(&Self, NodeId, Incarnation<'a>) -> Recorder,
    ) -> anyhow::Result<()> {
        let launch = async |node| {
            let (launch, config) =
                self.configs.program(node, role(node), self.start_state(node))?;
            tracing::debug!("starting {}", pulse_text::printable(&launch.to_string()));
            let running = self.platform.launch(node, &role(node), launch, &config).await?;
            let target = running.0.clone();
            let recorder = recorder(self, node, role(node));
            let stand_in =
                self.is_stand_in(node, &role(node)).then(|| self.incidents.for_a_stand_in());
            let incidents = stand_in.as_ref().unwrap_or(self.incidents);
            let mut process = NodeProcess::adopt(node, launch, running, recorder, incidents);
            self.cpu.follow(node, target.local_process().await);
            // A daemon may get ready only together with its peers.
            if !self.plan.has_daemons() {
                process.listening(&self.cpu).await?;
            }
            tracing::debug!("listening");
            Ok(process)
        };
        let in_span =
            async |node| launch(node).instrument(tracing::debug_span!("node", id = %node)).await;
        let launched = self.incidents.for_each_node(nodes, in_span).await?;
        for (node, process) in nodes.iter().zip(launched) {
            self.processes[node.index()] = Some(process);
        }
        Ok(())
    }

    /// Sends a datagram over every directed link, by the way that the run's own will take.
    async fn prove_links(&mut self, foreign: NodeSet) -> anyhow::Result<()> {
        let stand_in = |_| Incarnation::Faulty { adversary: &STAND_IN, accomplices: foreign };
        self.launch(foreign, stand_in, |_, _, _| Recorder::without_files()).await?;
        let mut dead: Vec<Link> = self.plan.links_among(self.plan.all()).collect();
        let count = dead.len();
        for _ in 0..PROBE_ROUNDS {
            let heard =
                try_join_all(self.processes.iter_mut().flatten().map(NodeProcess::probe)).await?;
            dead.retain(|&(from, to)| !heard[to.index()].contains(from));
            tracing::debug!("{} of {count} links have carried a probe", count - dead.len());
            if dead.is_empty() {
                let stand_ins =
                    foreign.iter().filter_map(|node| self.processes[node.index()].take());
                return try_join_all(stand_ins.map(NodeProcess::kill)).await.map(drop);
            }
        }
        let (from, to) = dead[0];
        let what = format!(
            "{} of {count} links carry no datagram, such as that from node {from} to node {to}",
            dead.len()
        );
        let cure = format!(
            "let the host's firewall pass UDP to and from {}, or use --backend sim",
            self.platform.addresses()
        );
        Err(Blocked(UserError::new(what, cure)).into())
    }

    async fn check_health(&self, node: NodeId) -> anyhow::Result<()> {
        let blocked = |error: anyhow::Error| {
            Blocked(UserError::new(
                format!("node {node} cannot be reached ({})", error.root_cause()),
                format!(
                    "let the host's firewall pass TCP to and from {}",
                    self.platform.addresses()
                ),
            ))
        };
        Ok(self.call(node, "health", None).await.map(drop).map_err(blocked)?)
    }

    /// Gives each held node its start, and returns shortly before the last. `began` is when the
    /// first of the user's programs was started, if there is one.
    async fn release(&mut self, nodes: NodeSet, began: RealTime) -> anyhow::Result<()> {
        let lag =
            if self.plan.whole_nodes().is_empty() { Span::ZERO } else { RealTime::now() - began };
        self.hosts.read_clocks(!self.has_started()).await?;
        let soonest = RealTime::now() + RELEASE_LEAD;
        self.record.first_start_ns.get_or_insert(soonest);
        let mut last = soonest;
        for node in nodes.iter() {
            let ahead = self.hosts.ahead(node);
            let release = soonest + (self.start_delay(node) - lag).max(Span::ZERO);
            last = last.max(release);
            let signal = StartSignal::Release { start_ns: release + ahead, host_ahead_ns: ahead };
            self.process(node)?
                .send_start_signal(signal)
                .await
                .context("cannot release the nodes")?;
        }
        self.sleep_until(last - RELEASE_LEAD).await
    }

    /// Moves a node's start to the orchestrator's clock, and refuses one that is not about now.
    fn on_our_clock(&self, node: NodeId, start: RealTime) -> anyhow::Result<RealTime> {
        let ahead = self.hosts.ahead(node);
        let now = RealTime::now() + ahead;
        ensure!(
            Interval::new(
                now - Span::from_millis(600_000) - self.plan.start_within,
                now + Span::from_millis(1000)
            )
            .contains(start),
            UserError::new(
                format!(
                    "node {node} started at t_ns = {}, but its host's monotonic clock reads {}",
                    start.0, now.0
                ),
                "give t_ns in nanoseconds of CLOCK_MONOTONIC"
            )
        );
        Ok(start - ahead)
    }
}
