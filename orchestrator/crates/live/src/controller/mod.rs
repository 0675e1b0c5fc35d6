//! Takes a run through its timeline. `start.rs` starts the nodes, this file applies each fault when
//! it is due, and `finish.rs` ends the run.

mod finish;
mod lasting;
mod roles;
mod start;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use anyhow::Context;
use futures_util::future::try_join_all;
use pulse_daemon::Order;
use pulse_history::{AppliedFault, Interval, Record, RunDir, Watch};
use pulse_node::config::StartSignal;
use pulse_node::step::LearnedSchema;

use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::{Action, Edge, FaultStep, Plan};
use pulse_text::printable;
use pulse_trace::Tracing;
use serde_json::{Value, json};
pub(crate) use start::Blocked;

use self::lasting::LastingState;
use crate::capture::Capture;
use crate::hosts::Hosts;
use crate::incidents::Incidents;
use crate::node::{Configs, NodeProcess, PulseTimes};
use crate::platform::{LiveBackend, Platform};
use crate::progress::{ShowProgress, StartProgress};
use crate::shaping::Shaping;
use crate::watch::{CpuWatch, Sensitivity};

/// How often progress is shown, and other hosts' clocks are read.
const POLL_EVERY: Span = Span::from_millis(200);

/// What the caller gives for one run.
#[derive(Clone, Copy)]
pub(crate) struct RunInputs<'a> {
    pub backend: &'a LiveBackend,
    pub plan: &'a Plan,
    /// For each fault, a place for the plan that holds once its roles are known.
    pub later_plans: &'a [OnceLock<Plan>],
    pub schema: &'a LearnedSchema,
    pub dir: &'a RunDir,
    pub tracing: Tracing,
    pub start_progress: StartProgress,
}

/// All that one run holds while its nodes are up.
pub(crate) struct RunController<'a> {
    plan: &'a Plan,
    later_plans: &'a [OnceLock<Plan>],
    dir: &'a RunDir,
    platform: &'a Platform,
    incidents: &'a Incidents,
    hosts: Hosts,
    shaping: Shaping<'a>,
    configs: Configs<'a>,
    capture: Option<Capture>,
    processes: Vec<Option<NodeProcess>>,
    lasting: BTreeMap<NodeId, LastingState>,
    cpu: Arc<CpuWatch>,
    /// For the correct nodes that write their own log.
    pulse_times: BTreeMap<NodeId, PulseTimes>,
    record: Record,
    /// Time zero, once all nodes have started.
    zero: Option<RealTime>,
    show_progress: ShowProgress,
}

impl<'a> RunController<'a> {
    /// Makes the network, its shaper and its watches.
    pub(crate) async fn set_up(
        inputs: RunInputs<'a>,
        platform: &'a Platform,
        incidents: &'a Incidents,
    ) -> anyhow::Result<Self> {
        let RunInputs { backend, plan, later_plans, schema, dir, tracing, start_progress } = inputs;
        let show_progress = start_progress(&plan.name);
        show_progress(0.0, "setting up".to_owned());
        let addresses = platform.prepare(plan, incidents).await?;
        let hosts = Hosts::start(plan, platform).await?;
        let (shaping, reached_at) =
            Shaping::start(plan, backend.shaper(), platform, &hosts, &addresses, incidents).await?;
        tracing::debug!(shaper = %pulse_text::name_of(backend.shaper()), "the network is ready");
        let mut configs = Configs::new(plan, schema, addresses, reached_at)?;
        let record = Record {
            watch: Some(Watch::default()),
            ..Record::new(plan, backend.kind(), backend.shaper())
        };
        configs.wants_snapshots = tracing == Tracing::All;
        let capture = Capture::start(plan, tracing, dir, &shaping, &configs).await?;
        let processes = plan.all().iter().map(|_| None).collect();
        Ok(Self {
            plan,
            later_plans,
            dir,
            platform,
            incidents,
            hosts,
            shaping,
            configs,
            capture,
            processes,
            lasting: BTreeMap::new(),
            cpu: CpuWatch::start(Sensitivity::of(plan)),
            pulse_times: plan
                .whole_nodes()
                .iter()
                .map(|node| (node, PulseTimes::default()))
                .collect(),
            record,
            zero: None,
            show_progress,
        })
    }

    pub(crate) fn has_started(&self) -> bool {
        self.zero.is_some()
    }

    /// Starts the nodes, applies the faults, and returns once the run has lasted long enough.
    pub(crate) async fn run_timeline(&mut self) -> anyhow::Result<()> {
        let plan = self.plan;
        let zero = self.start_nodes(plan.all(), |node| plan.first_incarnation(node)).await?;
        self.zero = Some(zero);
        tracing::info!("{}: the nodes have started", printable(&plan.name));
        // A step that an engine was slow over must not shorten a fault, nor the time after the last.
        let mut end = zero + plan.duration;
        let mut steps = plan.timeline();
        for position in 0..steps.len() {
            let step = steps[position].clone();
            let in_force =
                self.record.faults[step.fault].as_ref().map(|applied| applied.beginning.to);
            let held_until = in_force
                .zip(plan.faults[step.fault].length)
                .map_or(zero, |(since, length)| since + length);
            self.wait_until((zero + step.at).max(held_until), end).await?;
            let cannot = || format!("cannot apply the fault `{}`", plan.faults[step.fault]);
            if self.plan.faults[step.fault].awaits_holders() {
                self.choose_holders(step.fault).with_context(cannot)?;
                // The steps keep their times and their order, whichever nodes they are for.
                steps = self.plan.timeline();
            }
            self.carry_out(&steps[position]).await.with_context(cannot)?;
            end = end.max(RealTime::now() + (plan.duration - step.at));
        }
        self.wait_until(end, end).await?;
        self.run_until_judged().await
    }

    fn watch(&mut self) -> &mut Watch {
        self.record.watch.get_or_insert_default()
    }

    #[tracing::instrument(level = "debug", name = "node", skip_all, fields(id = %node))]
    async fn call(&self, node: NodeId, route: &str, body: Option<Value>) -> anyhow::Result<Value> {
        let request = self.configs.control(node, route, body);
        let answer = self.hosts.beside(node).helper.ask(request).await;
        match &answer {
            Ok(_) => tracing::debug!("the control API answered /{route}"),
            Err(error) => tracing::debug!(
                "the control API did not take /{route}: {}",
                printable(&error.root_cause().to_string())
            ),
        }
        answer
    }

    fn process(&mut self, node: NodeId) -> anyhow::Result<&mut NodeProcess> {
        self.processes[node.index()].as_mut().with_context(|| format!("node {node} is not running"))
    }

    async fn wait_until(&mut self, due: RealTime, end: RealTime) -> anyhow::Result<()> {
        let zero = self.zero.unwrap_or(due);
        loop {
            let now = RealTime::now();
            let cycles = |time: RealTime| (time - zero).in_units_of(self.plan.cycle);
            (self.show_progress)(
                cycles(now) / cycles(end),
                format!("cycle {:.0} of {:.0}", cycles(now).max(0.0).floor(), cycles(end)),
            );
            self.incidents
                .guard(tokio::time::sleep((due - now).min(POLL_EVERY).to_duration()))
                .await?;
            if RealTime::now() >= due {
                return Ok(());
            }
            if let Some(capture) = &mut self.capture {
                capture.keep_up(due).await;
            }
            if !self.hosts.share_our_clock() {
                self.incidents.guard(self.hosts.read_clocks(false)).await??;
                for (node, process) in self.plan.all().iter().zip(&mut self.processes) {
                    if let Some(process) = process {
                        // If it has ended, its monitor tells how.
                        let _ = process
                            .send_start_signal(StartSignal::Rebase {
                                host_ahead_ns: self.hosts.ahead(node),
                            })
                            .await;
                    }
                }
            }
        }
    }

    /// Carries out each kind of action for all of its nodes at once, in the order that one node needs.
    async fn carry_out(&mut self, step: &FaultStep<'a>) -> anyhow::Result<()> {
        let fault = &self.plan.faults[step.fault];
        tracing::trace!(edge = ?step.edge, "applying the fault `{}`", printable(&fault.to_string()));
        let began = RealTime::now();
        let is_instant = fault.length == Some(Span::ZERO);
        if step.edge == Edge::Begin {
            self.record.faults[step.fault] =
                Some(AppliedFault::begun(Interval::new(began, began), false));
        }
        let mut kills = Vec::new();
        let mut stops = NodeSet::EMPTY;
        let mut launches = BTreeMap::new();
        for action in &step.actions {
            match *action {
                Action::Kill(node) => {
                    kills.extend(self.processes[node.index()].take().map(|process| (node, process)))
                }
                Action::Stop(node) => stops.insert(node),
                Action::Launch(node, ref incarnation) => drop(launches.insert(node, incarnation)),
                _ => {}
            }
        }
        let kill = async |(node, process): (NodeId, NodeProcess)| {
            anyhow::Ok((node, process.kill().await?))
        };
        let mut ended = try_join_all(kills.into_iter().map(kill)).await?;
        ended.extend(self.stop_gracefully(stops).await?);
        ended.into_iter().for_each(|(node, stored)| self.keep_store(node, stored));
        for action in &step.actions {
            match *action {
                Action::Kill(node) | Action::Stop(node) => {
                    self.change_timer(
                        node,
                        Span::ZERO,
                        self.plan.nodes[node.index()].clock.drift_ppm,
                    );
                }
                Action::LoseDisk(node) => self.lose_disk(node).await?,
                _ => {}
            }
        }
        // Links change after the old processes end and before the new ones start, so that no process
        // is credited with another's datagrams.
        if step.actions.contains(&Action::Shape) {
            self.shaping.reshape(&step.active, &mut self.record).await?;
        }
        if !launches.is_empty() {
            self.start_nodes(launches.keys().copied().collect(), |node| launches[&node].clone())
                .await?;
        }
        for action in &step.actions {
            if let Action::Pause(node) | Action::Resume(node) = *action {
                self.process(node)?.set_paused(matches!(action, Action::Pause(_))).await?;
            }
        }
        let mut refusal = None;
        for action in &step.actions {
            let outcome = self.control(action).await;
            if let (Action::Clock(node, change), Ok(())) = (action, &outcome) {
                self.change_timer(*node, change.jump_ns, change.drift_ppm);
            }
            refusal = refusal.or(outcome.err());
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
        tracing::debug!(edge = ?step.edge, took = %took.length(), "applied the fault `{}`", printable(&fault.to_string()));
        Ok(())
    }

    /// Carries out an action that goes through the control API. The error says why it had no effect.
    async fn control(&self, action: &Action<'_>) -> Result<(), String> {
        if let (Some(daemons), &Action::Clock(node, change)) = (self.platform.daemons(), action) {
            let changed = daemons.order(node, Order::Clock(change)).await;
            return changed
                .map_err(|error| format!("the clock of node {node} did not change ({error:#})"));
        }
        let (node, route, body) = match *action {
            Action::Corrupt(node, ref how) => (node, "corrupt", json!(how)),
            Action::Clock(node, change) => (node, "clock", json!(change)),
            _ => return Ok(()),
        };
        // Built-in nodes log whether their memory changed. A user's program is asked before and after.
        let is_asked =
            matches!(action, Action::Corrupt(..)) && self.pulse_times.contains_key(&node);
        let state = async || match is_asked {
            true => self.call(node, "state", None).await.ok()?.get("state").cloned(),
            false => None,
        };
        let before = state().await.filter(|state| !state.is_null());
        self.call(node, route, Some(body)).await.map_err(|error| {
            let why = error.root_cause();
            format!("node {node} did not take POST /{route} on its control API ({why})")
        })?;
        if before.is_some() && state().await == before {
            return Err(format!("node {node} has the same state after POST /corrupt as before"));
        }
        Ok(())
    }
}
