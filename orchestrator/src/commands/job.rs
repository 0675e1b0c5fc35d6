//! One topology that is ready to run, and one run of it from plan to report.

use std::path::Path;

use pulse_check::Judgement;
use pulse_explain::JudgedRun;
use pulse_history::{History, RunDir};
use pulse_report::Report;
use pulse_scenario::{Plan, Scenario};
use pulse_sim::{Learning, LogWriter, Simulator};
use pulse_text::{name_of, printable, shell_word};
use pulse_trace::Tracing;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::study::Combination;
use super::warn_if_unsaved;
use crate::commands::backend::ChosenBackend;
use crate::duration::{may_need_time_to_drain, with_time_to_drain};

/// A topology whose backend is chosen and whose programs are built.
pub(crate) struct Job {
    pub scenario: Scenario,
    /// What the command line has changed in it.
    pub combination: Combination,
    /// The plan for its first seed.
    pub plan: Plan,
    pub learning: Learning,
    pub backend: ChosenBackend,
    pub tracing: Tracing,
}

impl Job {
    pub(crate) fn plan_for(&self, seed: u64) -> anyhow::Result<Plan> {
        self.scenario.plan_knowing(seed, self.learning.known())
    }

    /// The command that makes one run again.
    pub(crate) fn command_for(&self, seed: u64) -> String {
        let file = shell_word(&self.scenario.path);
        let changes = self.combination.flags();
        format!("orchestrator run {file}{changes} --seed {seed}{}", self.backend.flags())
    }

    /// Its name in messages.
    pub(crate) fn title(&self) -> String {
        self.combination.title(&self.plan.name)
    }

    /// Refuses a topology with a mistake that only a run could show, such as a checker that crashes.
    pub(crate) fn refuse_mistakes(&self, judgement: &Judgement) -> anyhow::Result<()> {
        judgement.problems.first().map_or(Ok(()), |problem| Err(self.scenario.explain(problem)))
    }

    /// The span around all that happens in one run.
    pub(crate) fn span(&self, seed: u64) -> tracing::Span {
        tracing::debug_span!("run", name = %self.title(), seed)
    }

    /// Runs one seed into a run directory. `None` if it was interrupted with nothing to judge.
    pub(crate) async fn run(
        &self,
        seed: u64,
        out: Option<&Path>,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<(Report, RunDir)>> {
        self.run_and_report(seed, out, cancel).instrument(self.span(seed)).await
    }

    async fn run_and_report(
        &self,
        seed: u64,
        out: Option<&Path>,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<(Report, RunDir)>> {
        let Some(plan) = self.plan_with_its_length(seed, cancel).await? else { return Ok(None) };
        let dir = RunDir::create(out, &plan, &self.scenario.topology)?;
        tracing::info!("{}: {} nodes for {}, seed {seed}", self.title(), plan.n, plan.duration);
        tracing::debug!(backend = %name_of(self.backend.kind()), f = plan.f, d = %plan.d, cycle = %plan.cycle, adversaries = %plan.adversaries, folder = %shell_word(dir.path()), "planned");
        for fault in &plan.faults {
            tracing::debug!("planned the fault `{}`", printable(&fault.to_string()));
        }
        let (history, trace_source) =
            match self.backend.run(&plan, &self.learning, &dir, self.tracing, cancel).await {
                Ok(Some(ran)) => ran,
                nothing => {
                    dir.discard_if_unused();
                    return nothing.map(|_| None);
                }
            };
        let recorded = history.record.iter().try_for_each(|record| dir.write_record(record));
        let as_run = history.record.as_ref().map(|record| record.plan_as_run(&plan)).transpose()?;
        let mut judged = JudgedRun::judge(as_run.as_deref().unwrap_or(&plan), &history);
        tracing::debug!(verdict = %name_of(judged.judgement.verdict), "judged");
        // The verdict stands without a trace, and the report may need the room.
        if let Err(error) = trace_source.save(&judged, &dir, cancel).await {
            tracing::warn!("warning: the run has no trace: {error:#}");
            dir.discard_trace();
        }
        super::load_evidence(&mut judged, &dir);
        let report = Report::new(&judged);
        warn_if_unsaved(recorded.and(report.save(&dir, &judged, &self.scenario.path)));
        self.refuse_mistakes(&judged.judgement)
            .inspect_err(|_| tracing::info!("run directory: {}", shell_word(dir.path())))?;
        Ok(Some((report, dir)))
    }

    /// `None` if a signal came first. A run in real time finds its length as it goes.
    async fn plan_with_its_length(
        &self,
        seed: u64,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<Plan>> {
        let plan = self.plan_for(seed)?;
        if !(matches!(self.backend, ChosenBackend::Sim) && may_need_time_to_drain(&plan)) {
            return Ok(Some(plan));
        }
        let simulator = Simulator::new(&self.learning, &plan)?;
        let trial = tokio::task::spawn_blocking(move || with_time_to_drain(plan, &simulator));
        cancel.run_until_cancelled(trial).await.transpose()?.transpose()
    }

    /// Gives a run directory to a run that is over, and that cannot be made again.
    pub(crate) fn store(&self, run: RecordedRun, out: &Path) -> anyhow::Result<()> {
        let RecordedRun { plan, history, logs } = run;
        let dir = RunDir::create(Some(out), &plan, &self.scenario.topology)?;
        logs.save(&dir)?;
        history.record.iter().try_for_each(|record| dir.write_record(record))?;
        let mut judged = JudgedRun::judge(&plan, &history);
        super::load_evidence(&mut judged, &dir);
        Report::new(&judged).save(&dir, &judged, &self.scenario.path)
    }
}

/// A simulated run that has no directory, with all that it takes to make one.
pub(crate) struct RecordedRun {
    pub plan: Plan,
    pub history: History,
    pub logs: LogWriter<'static>,
}
