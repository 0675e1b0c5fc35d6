//! Decides when a run has lasted long enough, stops the nodes, and completes the record.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use pulse_check::{Cause, Judgement, Verdict};
use pulse_history::{IncidentKind, Record};
use pulse_node::{NodeId, NodeSet, RealTime};
use tokio::time::timeout;

use super::RunController;
use crate::capture::Capture;
use crate::daemons::Daemons;
use crate::node::{NodeProcess, NotStopped, STOP_TIMEOUT, untimely_arrivals};

/// A run is made longer by at most the time that so many fresh starts need.
const MAX_FRESH_STARTS: i64 = 4;
const LAST_OBSERVATIONS_TIME: Duration = Duration::from_secs(2);

impl RunController<'_> {
    /// Runs on for as long as a stall or a queue is all that stands in the way of a verdict.
    pub(super) async fn run_until_judged(&mut self) -> anyhow::Result<()> {
        let fresh_start =
            self.plan.longest_recovery() + self.plan.cycle * (pulse_check::CYCLES_OF_CLOSURE + 1);
        let mut latest = RealTime::now() + fresh_start * MAX_FRESH_STARTS;
        let latest_for_queues = RealTime::now() + self.plan.longest_wait_for_queues();
        loop {
            self.watch().end_ns = RealTime::now();
            let mut judgement = self.judge_so_far().await?;
            if judgement.verdict == Verdict::Fail {
                // The evidence of a stall that has only just ended is still on its way.
                self.incidents.guard(tokio::time::sleep((self.plan.d * 3).to_duration())).await?;
                judgement = self.judge_so_far().await?;
            }
            tracing::debug!(verdict = %pulse_text::name_of(judgement.verdict), "judged the run so far");
            let can_help = judgement.verdict == Verdict::Inconclusive
                && judgement
                    .inconclusive
                    .iter()
                    // The user's own checker is asked only when the run is over.
                    .all(|doubt| {
                        matches!(
                            doubt.cause,
                            Cause::Stall | Cause::WeakExcuse | Cause::TooShort | Cause::Checker
                        )
                    });
            let Some(due) = judgement.verdict_due.filter(|_| can_help) else { return Ok(()) };
            let is_stall = judgement
                .inconclusive
                .iter()
                .any(|doubt| matches!(doubt.cause, Cause::Stall | Cause::WeakExcuse));
            if due > if is_stall { latest } else { latest_for_queues } {
                return Ok(());
            }
            if !is_stall {
                latest = latest.max(due + fresh_start * MAX_FRESH_STARTS);
            }
            // The stall may not be over, and the hosts' clocks may be read anew.
            let due = due.max(RealTime::now()) + self.plan.cycle / 2;
            self.record.extensions += u32::from(is_stall);
            let why = if is_stall { "a stall restarted the clock" } else { "a queue had to drain" };
            tracing::info!("{why}; running {} longer", due - RealTime::now());
            self.wait_until(due, due).await?;
        }
    }

    async fn judge_so_far(&mut self) -> anyhow::Result<Judgement> {
        self.collect_observations().await?;
        self.watch().without_stop = self.plan.all();
        let history = self.dir.read_history(self.plan, Some(self.record.clone()))?;
        Ok(pulse_check::judge(self.plan, &history))
    }

    /// Records all that the hosts and the shaper have seen.
    async fn collect_observations(&mut self) -> anyhow::Result<()> {
        self.hosts.read_clocks(true).await?;
        self.collect_own_observations();
        self.hosts.record_stalls(&mut self.record).await?;
        self.shaping.settle(&mut self.record).await
    }

    /// Records what the orchestrator knows without asking a helper.
    fn collect_own_observations(&mut self) {
        self.hosts.record_clocks(&mut self.record);
        self.record.first_start_unix_ns = self.platform.daemons().map(Daemons::calendar);
        self.record.daemons =
            self.platform.daemons().map(|daemons| daemons.output_of(self.plan.correct()));
        let watch = self.record.watch.get_or_insert_default();
        self.cpu.record_into(watch, |node| self.configs.listens_at(node));
        watch.arrivals = untimely_arrivals(&self.pulse_times, &self.record.hosts);
    }

    /// Stops the nodes, and returns the record. `error` is what ended the run early, if anything.
    pub(crate) async fn finish(
        &mut self,
        error: Option<anyhow::Error>,
        engine_was_lost: bool,
    ) -> Record {
        (self.show_progress)(1.0, "stopping".to_owned());
        if let Some(error) = error {
            self.watch().end_ns = RealTime::now();
            // An error that only tells of an incident adds nothing to it.
            if engine_was_lost || self.incidents.all().is_empty() {
                self.incidents.report_testbed(format!("the run was cut short: {error:#}"));
            }
            let _ = timeout(STOP_TIMEOUT, self.stop_nodes()).await;
            let _ = timeout(LAST_OBSERVATIONS_TIME, self.collect_observations()).await;
        } else {
            let not_stopped = self.stop_nodes().await;
            // Silence proves a hang only if the way to the node is still open.
            match self.collect_observations().await.and(self.platform.answers().await) {
                Ok(()) => not_stopped.into_iter().for_each(|(node, why)| self.report(node, why)),
                Err(error) => self.incidents.report_testbed(format!("{error:#}")),
            }
        }
        self.collect_own_observations();
        Record { incidents: self.incidents.all(), ..self.record.clone() }
    }

    /// Fetches the last datagrams, while the helpers are still there.
    pub(crate) async fn end_capture(&mut self, engine_was_lost: bool) -> Option<Capture> {
        let mut capture = self.capture.take().filter(|_| !engine_was_lost)?;
        capture.fetch(true).await;
        Some(capture)
    }

    /// For the fault `stop`. A correct node that does not end is an incident, as at the end of the run.
    /// Returns what each last stored.
    pub(super) async fn stop_gracefully(
        &mut self,
        nodes: NodeSet,
    ) -> anyhow::Result<Vec<(NodeId, Option<Arc<str>>)>> {
        let taken = |node: NodeId| Some((node, self.processes[node.index()].take()?));
        let running: Vec<_> = nodes.iter().filter_map(taken).collect();
        let stop = async |(node, mut process): (NodeId, NodeProcess)| {
            if let Err(why) = process.stop(&self.cpu).await
                && self.plan.correct().contains(node)
            {
                self.platform.answers().await?;
                self.report(node, why);
            }
            anyhow::Ok((node, process.kill().await?))
        };
        let ended = try_join_all(running.into_iter().map(stop)).await?;
        self.incidents.guard(async { ended }).await
    }

    async fn stop_nodes(&mut self) -> Vec<(NodeId, NotStopped)> {
        let cpu = &self.cpu;
        let correct = self.plan.correct();
        let running = self.plan.all().iter().zip(&mut self.processes);
        let stops = running.filter_map(|(node, process)| {
            let mut process = process.take()?;
            Some(async move { Some((node, process.stop_with_the_run(cpu).await.err()?)) })
        });
        let not_stopped = join_all(stops).await.into_iter().flatten();
        not_stopped.filter(|(node, _)| correct.contains(*node)).collect()
    }

    fn report(&self, node: NodeId, why: NotStopped) {
        match why {
            NotStopped::Hangs { stderr } => {
                let detail = "hangs: it did not stop when told to".to_owned();
                self.incidents.report(IncidentKind::Hang, NodeSet::only(node), detail, stderr);
            }
            NotStopped::TooSlowToTell => self.incidents.report_testbed(format!(
                "the engine or its host was too slow to tell whether node {node} stopped; free the host"
            )),
        }
    }
}
