//! Starts the nodes, plays the timeline of faults, and stops them.

use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::future::join_all;
use pulse_node::config::Cue;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use serde_json::json;

use super::configs::Configs;
use super::hosts::Hosts;
use super::incarnation::Process;
use super::incidents::Incidents;
use super::platform::Platform;
use super::recorder::Recorder;
use super::shaping::Shaping;
use crate::backend::Site;
use crate::check::{self, Cause};
use crate::history::{AppliedFault, IncidentKind, Interval, Record, RunDir};
use crate::plan::{Action, Edge, Incarnation, Plan, Step};
use crate::progress::Meter;

/// How often a run is made longer because a stall restarted the clock.
const MAX_EXTENSIONS: u32 = 3;
/// How far ahead the common start lies, so that the release reaches every node before it.
const RELEASE_LEAD: Span = Span::from_millis(50);
/// How often progress is shown, and other hosts' clocks are read.
const BEAT: Span = Span::from_millis(200);
const LAST_QUESTIONS: Duration = Duration::from_secs(2);

pub struct Conductor<'a> {
    plan: &'a Plan,
    dir: &'a RunDir,
    platform: &'a Platform,
    incidents: &'a Incidents,
    hosts: Hosts,
    shaping: Shaping<'a>,
    configs: Configs<'a>,
    processes: Vec<Option<Process>>,
    record: Record,
    /// Time zero, once all nodes have started.
    zero: Option<RealTime>,
    meter: Meter,
}

impl<'a> Conductor<'a> {
    /// Makes the network, and shapes it. No node runs before that is done.
    pub async fn set_up(
        site: &Site,
        plan: &'a Plan,
        dir: &'a RunDir,
        platform: &'a Platform,
        incidents: &'a Incidents,
    ) -> anyhow::Result<Self> {
        let meter = Meter::new(&plan.name);
        meter.show(0.0, "setting up".to_owned());
        let addresses = platform.prepare(plan).await?;
        let hosts = Hosts::start(plan, platform).await?;
        let (shaping, reached_at) =
            Shaping::start(plan, site.shaper(), platform, &hosts, &addresses, incidents).await?;
        let (configs, record) = (
            Configs::new(plan, addresses, reached_at)?,
            Record::new(plan, site.backend(), site.shaper()),
        );
        let processes = plan.all().iter().map(|_| None).collect();
        Ok(Self {
            plan,
            dir,
            platform,
            incidents,
            hosts,
            shaping,
            configs,
            processes,
            record,
            zero: None,
            meter,
        })
    }

    pub fn has_started(&self) -> bool {
        self.zero.is_some()
    }

    pub async fn perform(&mut self) -> anyhow::Result<()> {
        let plan = self.plan;
        let zero = self.start_nodes(plan.all(), |node| plan.first_incarnation(node)).await?;
        self.zero = Some(zero);
        tracing::info!("{}: the nodes have started", crate::text::printable(&plan.name));
        // A step that an engine was slow over must not shorten a fault, nor the time after the last.
        let mut end = zero + plan.duration;
        for step in plan.timeline() {
            let in_force =
                self.record.faults[step.fault].as_ref().map(|applied| applied.beginning.to);
            let held_until = in_force
                .zip(plan.faults[step.fault].length)
                .map_or(zero, |(since, length)| since + length);
            self.wait_until((zero + step.at).max(held_until), end).await?;
            self.carry_out(&step)
                .await
                .with_context(|| format!("cannot apply the fault `{}`", plan.faults[step.fault]))?;
            end = end.max(RealTime::now() + (plan.duration - step.at));
        }
        self.wait_until(end, end).await?;
        while self.record.extensions < MAX_EXTENSIONS
            && let Some(longer) = self.time_for_a_verdict().await?
        {
            self.record.extensions += 1;
            tracing::info!(
                "a stall restarted the clock; running {} longer",
                longer - RealTime::now()
            );
            self.wait_until(longer, longer).await?;
        }
        Ok(())
    }

    /// Starts some nodes at one time, as far as they allow, and returns when the last did.
    async fn start_nodes(
        &mut self,
        nodes: NodeSet,
        role: impl Fn(NodeId) -> Incarnation<'a>,
    ) -> anyhow::Result<RealTime> {
        // Ours wait for their release, so they go first, and users' programs run alone the least.
        let foreign: NodeSet =
            nodes.iter().filter(|&node| self.plan.program_of(node, role(node)).is_some()).collect();
        for group in [nodes - foreign, foreign] {
            let launched = self
                .incidents
                .for_each_node(group, async |node| self.launch(node, role(node)).await)
                .await?;
            group
                .iter()
                .zip(launched)
                .for_each(|(node, process)| self.processes[node.index()] = Some(process));
        }
        self.hosts.read_clocks(!self.has_started()).await?;
        let release = RealTime::now() + RELEASE_LEAD;
        for node in nodes.iter() {
            let ahead = self.hosts.ahead(node);
            self.process(node)?
                .cue(Cue::Release { start_ns: release + ahead, host_ahead_ns: ahead })
                .await?;
        }
        let mut last = RealTime(i64::MIN);
        for node in nodes.iter() {
            let start = self.process(node)?.started().await? - self.hosts.ahead(node);
            if matches!(role(node), Incarnation::Correct { .. }) {
                ensure!(
                    Interval::new(
                        release - Span::from_millis(600_000),
                        RealTime::now() + Span::from_millis(1000)
                    )
                    .contains(start),
                    "node {node} started at t_ns = {}, but its host's monotonic clock reads {}\n  cure: give t_ns in nanoseconds of CLOCK_MONOTONIC",
                    (start + self.hosts.ahead(node)).0,
                    (RealTime::now() + self.hosts.ahead(node)).0
                );
                last = last.max(start);
            }
        }
        Ok(last)
    }

    async fn launch(&self, node: NodeId, incarnation: Incarnation<'a>) -> anyhow::Result<Process> {
        let (what, config) = self.configs.program(node, incarnation)?;
        let is_correct = matches!(incarnation, Incarnation::Correct { .. });
        let recorder = Recorder::new(
            self.dir.log(node, !is_correct && !self.plan.adversaries.contains(node)),
            self.dir.stderr(node),
        );
        let mut process = Process::adopt(
            node,
            what,
            self.platform.launch(node, what, &config).await?,
            recorder,
            self.incidents,
        );
        process.listening().await?;
        if process.is_own && is_correct {
            self.call(node, "health", None).await.with_context(|| {
                format!("node {node} cannot be reached; does a firewall block the run's network?")
            })?;
        }
        Ok(process)
    }

    async fn call(
        &self,
        node: NodeId,
        route: &str,
        body: Option<serde_json::Value>,
    ) -> anyhow::Result<()> {
        self.hosts.beside(node).helper.ask(self.configs.control(node, route, body)).await
    }

    fn process(&mut self, node: NodeId) -> anyhow::Result<&mut Process> {
        self.processes[node.index()].as_mut().with_context(|| format!("node {node} is not running"))
    }

    async fn wait_until(&mut self, due: RealTime, end: RealTime) -> anyhow::Result<()> {
        let zero = self.zero.unwrap_or(due);
        loop {
            let now = RealTime::now();
            let cycles = |time: RealTime| (time - zero).in_units_of(self.plan.cycle);
            self.meter.show(
                cycles(now) / cycles(end),
                format!("cycle {:.0} of {:.0}", cycles(now).max(0.0).floor(), cycles(end)),
            );
            self.incidents.guard(tokio::time::sleep((due - now).min(BEAT).to_duration())).await?;
            if RealTime::now() >= due {
                return Ok(());
            }
            if !self.hosts.share_our_clock() {
                self.incidents.guard(self.hosts.read_clocks(false)).await??;
                for (node, process) in self.plan.all().iter().zip(&mut self.processes) {
                    if let Some(process) = process {
                        // If it has ended, its monitor tells how.
                        let _ = process
                            .cue(Cue::Rebase { host_ahead_ns: self.hosts.ahead(node) })
                            .await;
                    }
                }
            }
        }
    }

    /// Carries out each kind of action for all of its nodes at once, in the order that one node needs.
    async fn carry_out(&mut self, step: &Step<'a>) -> anyhow::Result<()> {
        let fault = &self.plan.faults[step.fault];
        tracing::debug!("{:?}: {fault}", step.edge);
        let (began, is_instant) = (RealTime::now(), fault.length == Some(Span::ZERO));
        if step.edge == Edge::Begin {
            self.record.faults[step.fault] =
                Some(AppliedFault::begun(Interval::new(began, began), false));
        }
        let (mut kills, mut launches, mut freezes) = (Vec::new(), Vec::new(), Vec::new());
        for action in &step.actions {
            match *action {
                Action::Shape(ref active) => self.shaping.reshape(active, &mut self.record).await?,
                Action::Kill(node) => {
                    kills.extend(self.processes[node.index()].take().map(Process::kill))
                }
                Action::Launch(node, incarnation) => launches.push((node, incarnation)),
                Action::Pause(node) | Action::Resume(node) => {
                    freezes.push((node, matches!(action, Action::Pause(_))))
                }
                Action::Corrupt(..) | Action::Clock(..) => {}
            }
        }
        join_all(kills).await.into_iter().collect::<anyhow::Result<()>>()?;
        if !launches.is_empty() {
            let role = |node| {
                launches
                    .iter()
                    .find(|(it, _)| *it == node)
                    .map(|(_, role)| *role)
                    .expect("the nodes come from this list")
            };
            self.start_nodes(launches.iter().map(|(node, _)| *node).collect(), role).await?;
        }
        for (node, paused) in freezes {
            self.process(node)?.set_paused(paused).await?;
        }
        let mut refusal = None;
        for action in &step.actions {
            let (node, route, body) = match *action {
                Action::Corrupt(node, how) => (node, "corrupt", json!(how)),
                Action::Clock(node, change) => (node, "clock", json!(change)),
                _ => continue,
            };
            if let Err(error) = self.call(node, route, Some(body)).await {
                refusal.get_or_insert(format!(
                    "node {node} did not take POST /{route} on its control API ({})",
                    error.root_cause()
                ));
            }
        }
        let took = Interval::new(began, RealTime::now());
        let applied = self.record.faults[step.fault].as_mut().context("the fault has not begun")?;
        match step.edge {
            Edge::Begin => {
                *applied = AppliedFault {
                    counters: applied.counters,
                    ..AppliedFault::begun(took, is_instant)
                }
            }
            Edge::End => applied.ending = Some(took),
        }
        applied.no_effect = applied.no_effect.take().or(refusal);
        Ok(())
    }

    /// When the run would have to end, if a stall is all that stands in the way of a verdict.
    async fn time_for_a_verdict(&mut self) -> anyhow::Result<Option<RealTime>> {
        self.take_stock().await?;
        let judgement =
            check::judge(self.plan, &self.dir.read_history(self.plan, Some(self.record.clone()))?);
        let is_stalled = !judgement.inconclusive.is_empty()
            && judgement.inconclusive.iter().all(|doubt| doubt.cause == Cause::Stall);
        let deadlines = judgement
            .periods
            .iter()
            .map(|it| it.deadline_ms)
            .chain(judgement.rejoins.iter().map(|it| it.deadline_ms));
        // A log without its `stop` is judged only up to its last line, which may be a cycle old.
        let closure = self.plan.cycle * check::CYCLES_OF_CLOSURE + self.plan.bounds().cycle_max;
        Ok(deadlines
            .max()
            .filter(|_| is_stalled)
            .map(|deadline| judgement.time_zero_ns + deadline.0 + closure))
    }

    async fn take_stock(&mut self) -> anyhow::Result<()> {
        self.hosts.read_clocks(true).await?;
        self.hosts.record_clocks(&mut self.record);
        self.hosts.record_stalls(&mut self.record).await?;
        self.shaping.settle(&mut self.record).await
    }

    /// Stops the nodes, and returns the record. `error` is what ended the run early, if anything.
    pub async fn finish(&mut self, error: Option<anyhow::Error>, engine_was_lost: bool) -> Record {
        self.meter.show(1.0, "stopping".to_owned());
        let is_early = error.is_some();
        // An error that only tells of an incident adds nothing to it.
        if let Some(error) = error.filter(|_| engine_was_lost || self.incidents.all().is_empty()) {
            self.incidents.report_testbed(format!("the run was cut short: {error:#}"));
        }
        let stops = self
            .plan
            .all()
            .iter()
            .zip(&mut self.processes)
            .filter_map(|(node, process)| Some((node, process.take()?)));
        let stop =
            async |(node, process): (NodeId, Process)| Some((node, process.stop().await.err()?));
        let hung: Vec<_> = join_all(stops.map(stop)).await.into_iter().flatten().collect();
        if is_early {
            let _ = tokio::time::timeout(LAST_QUESTIONS, self.take_stock()).await;
        } else if let Err(error) = self.take_stock().await.and(self.platform.answers().await) {
            // Silence proves a hang only if the way to the node is still open.
            self.incidents.report_testbed(format!("{error:#}"));
        } else {
            for (node, stderr) in
                hung.into_iter().filter(|(node, _)| self.plan.correct().contains(*node))
            {
                self.incidents.report(
                    IncidentKind::Hang,
                    NodeSet::only(node),
                    "hangs: it did not stop when told to".to_owned(),
                    stderr,
                );
            }
        }
        self.hosts.record_clocks(&mut self.record);
        Record { incidents: self.incidents.all(), ..self.record.clone() }
    }
}
