//! Many topologies or seeds in one `orchestrator run`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use pulse_history::claim_folder;
use pulse_report::{Report, Summary, TopologySummary, UnexpectedRun};
use pulse_text::{name_of, shell_word};
use tokio_util::sync::CancellationToken;

use super::args::{Format, RunArgs, Shard};
use super::diagnostics::print_error;
use super::job::Job;
use super::study::unused_stem;
use super::sweep::{Surprise, sweep};
use super::{INTERRUPTED, Status, print, warn_if_unsaved};
use crate::commands::backend::ChosenBackend;

/// After a signal, the unexpected runs that a sweep has counted get this long for their directories.
const TIME_TO_KEEP_RUNS: Duration = Duration::from_millis(1500);
/// A simulation that is told to stop then has this long to write its report.
const TIME_TO_REPORT: Duration = Duration::from_secs(1);

/// A run that gets a run directory.
struct Task {
    job: usize,
    seed: u64,
    folder: PathBuf,
    /// What came of it, if a sweep has made and counted it already.
    swept: Option<Surprise>,
}

/// The results of a batch so far.
struct Batch<'a> {
    args: &'a RunArgs,
    jobs: &'a [Arc<Job>],
    root: &'a Path,
    /// One for each job.
    tallies: Vec<TopologySummary>,
    first_error: Option<anyhow::Error>,
}

/// Runs every seed of every job, and prints and saves one summary.
pub(crate) async fn run(
    args: &RunArgs,
    jobs: &[Arc<Job>],
    cancel: &CancellationToken,
) -> anyhow::Result<Status> {
    let is_one_topology = jobs.len() == 1
        || args.study.varies() && jobs.iter().all(|job| job.scenario.path == jobs[0].scenario.path);
    let name = if is_one_topology { &jobs[0].plan.name } else { "batch" };
    let root = &claim_folder(args.out.as_deref(), name, Summary::JSON_FILE)?;
    let pool = Arc::new(
        rayon::ThreadPoolBuilder::new().num_threads(args.jobs.map_or(0, usize::from)).build()?,
    );
    let tally = |job: &Arc<Job>| {
        let study = args.study.changes_anything().then(|| job.combination.varied());
        TopologySummary::new(&job.plan, &job.scenario.path, job.backend.kind(), study)
    };
    let mut batch =
        Batch { args, jobs, root, tallies: jobs.iter().map(tally).collect(), first_error: None };
    let stop_keeping = cancelled_later(cancel, TIME_TO_KEEP_RUNS);
    let tasks = batch.sweep_and_list_tasks(&pool, cancel).await;
    // Simulations would take the CPUs from runs in real time, so they go first.
    let (simulated, real): (Vec<Task>, Vec<Task>) =
        tasks.into_iter().partition(|task| matches!(jobs[task.job].backend, ChosenBackend::Sim));
    for (tasks, at_once) in
        [(simulated, pool.current_num_threads()), (real, args.jobs.map_or(1, usize::from))]
    {
        let start = async |task: Task| {
            let stop = if task.swept.is_some() { &stop_keeping } else { cancel };
            let outcome = attempt(&jobs[task.job], task.seed, root.join(&task.folder), stop).await;
            (task, outcome)
        };
        let mut finished = stream::iter(tasks).map(start).buffer_unordered(at_once);
        while let Some((mut task, outcome)) = finished.next().await {
            match task.swept.take() {
                Some(surprise) => batch.keep(task, surprise, outcome),
                None => batch.count(task, outcome),
            }
        }
    }
    batch.finish(cancel.is_cancelled())
}

/// A token that is cancelled `delay` after `cancel` is.
fn cancelled_later(cancel: &CancellationToken, delay: Duration) -> CancellationToken {
    let later = CancellationToken::new();
    let cancel = cancel.clone();
    let token = later.clone();
    tokio::spawn(async move {
        cancel.cancelled().await;
        tokio::time::sleep(delay).await;
        token.cancel();
    });
    later
}

/// Runs one seed into the directory `out`. The report is `None` if a signal came first.
async fn attempt(
    job: &Arc<Job>,
    seed: u64,
    out: PathBuf,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<Report>> {
    if cancel.is_cancelled() {
        return Ok(None);
    }
    let is_simulated = matches!(job.backend, ChosenBackend::Sim);
    let job = Arc::clone(job);
    let signal = cancel.clone();
    // A thread of its own keeps one run's judging from holding up another's timeline.
    let runtime = tokio::runtime::Handle::current();
    let run =
        tokio::task::spawn_blocking(move || runtime.block_on(job.run(seed, Some(&out), &signal)));
    let out_of_time = async {
        cancel.cancelled().await;
        tokio::time::sleep(TIME_TO_REPORT).await
    };
    tokio::select! {
        ran = run => Ok(ran??.map(|(report, _)| report)),
        // A run in real time has processes and containers to remove, so it is always waited for.
        () = out_of_time, if is_simulated => Ok(None),
    }
}

impl Batch<'_> {
    /// Makes the sweeps, and returns the runs that need a directory.
    async fn sweep_and_list_tasks(
        &mut self,
        pool: &Arc<rayon::ThreadPool>,
        cancel: &CancellationToken,
    ) -> Vec<Task> {
        let args = self.args;
        let mut tasks = Vec::new();
        let mut stems = HashSet::new();
        let mut position = 0;
        for (index, job) in self.jobs.iter().enumerate().take_while(|_| !cancel.is_cancelled()) {
            let mut seeds: Vec<u64> =
                args.seeds.clone().map_or(vec![job.plan.seed], Iterator::collect);
            seeds.retain(|_| {
                position += 1;
                args.shard.is_none_or(|Shard { index, count }| (position - 1) % count == index)
            });
            let stem = unused_stem(&job.combination.stem(&job.plan.name), &mut stems);
            let task = |seed, swept| {
                let folder =
                    if args.seeds.is_some() { format!("{stem}-seed-{seed}") } else { stem.clone() };
                Task { job: index, seed, folder: folder.into(), swept }
            };
            if args.seeds.is_some() && matches!(job.backend, ChosenBackend::Sim) {
                let mut kept = Vec::new();
                let swept =
                    sweep(job, &seeds, pool, (&mut self.tallies[index], &mut kept), cancel).await;
                self.first_error = self.first_error.take().or(swept.err());
                tasks.extend(
                    kept.into_iter().map(|surprise| task(surprise.entry.seed, Some(surprise))),
                );
            } else {
                tasks.extend(seeds.into_iter().map(|seed| task(seed, None)));
            }
        }
        tasks
    }

    /// Adds a run to its tally. A sweep keeps only the directories of unexpected runs.
    fn count(&mut self, task: Task, outcome: anyhow::Result<Option<Report>>) {
        let job = &self.jobs[task.job];
        let name = job.title();
        let report = match outcome {
            Ok(Some(report)) => report,
            Ok(None) => return,
            Err(error) => {
                print_error(&format!("{name}: {error:#}"));
                self.first_error.get_or_insert(error);
                return;
            }
        };
        tracing::info!("{name}, seed {}: {}", task.seed, name_of(report.verdict()));
        let is_sweep = self.args.seeds.is_some();
        let tally = &mut self.tallies[task.job];
        tally.count_report(&report);
        if !report.verdict().meets(job.plan.expect) {
            let folder = Some(task.folder.clone());
            tally.unexpected.push(UnexpectedRun::of(&report, job.command_for(task.seed), folder));
        } else if is_sweep {
            let _ = std::fs::remove_dir_all(self.root.join(&task.folder));
        }
        tally.folder = (!is_sweep).then_some(task.folder);
    }

    /// Lists an unexpected run of a sweep, whatever came of making it `again` for its directory.
    fn keep(&mut self, task: Task, surprise: Surprise, again: anyhow::Result<Option<Report>>) {
        let job = &self.jobs[task.job];
        let Surprise { mut entry, recorded } = surprise;
        let out = self.root.join(&task.folder);
        let again = again.map(|report| report.map(|report| report.verdict()));
        let is_repeated = matches!(again, Ok(Some(verdict)) if verdict == entry.verdict);
        if !is_repeated {
            let _ = std::fs::remove_dir_all(&out);
        }
        match again {
            Ok(Some(verdict)) if !is_repeated => {
                entry.note_other_verdict(verdict);
                warn_if_unsaved(recorded.map_or(Ok(()), |run| job.store(*run, &out)));
            }
            again => warn_if_unsaved(again.map(drop)),
        }
        if out.join("report.html").is_file() {
            tracing::info!("{}, seed {}: {}", job.title(), task.seed, name_of(entry.verdict));
            entry.folder = Some(task.folder);
        }
        self.tallies[task.job].unexpected.push(entry);
    }

    fn finish(mut self, is_interrupted: bool) -> anyhow::Result<Status> {
        self.tallies.retain(|tally| tally.runs > 0);
        let error = self.first_error.as_ref().map(|error| format!("{error:#}"));
        let interrupted = is_interrupted.then(|| INTERRUPTED.to_owned());
        let mut summary = Summary::new(self.tallies, error.or(interrupted));
        summary.is_study = self.args.study.changes_anything();
        print(&if self.args.format == Format::Json {
            summary.to_json()
        } else {
            summary.to_text()
        })?;
        warn_if_unsaved(summary.save(self.root));
        tracing::info!("summary: {}", shell_word(&self.root.join("summary.html")));
        Ok(match summary {
            _ if self.first_error.is_some() => Status::BadInput,
            Summary { not_as_expected, inconclusive, .. } if not_as_expected > inconclusive => {
                Status::Unexpected
            }
            Summary { inconclusive: 0, cut_short: None, .. } => Status::AsExpected,
            _ => Status::Inconclusive,
        })
    }
}
