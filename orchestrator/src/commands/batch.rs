//! Many topologies or seeds in one `orchestrator run`.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use pulse_history::claim_folder;
use pulse_report::{RunDigest, Summary, TopologySummary, UnexpectedRun};
use pulse_sim::{NoObserver, Simulate, Simulator};
use pulse_text::{name_of, printable, shell_word, slug};
use rayon::prelude::*;
use tokio_util::sync::CancellationToken;

use super::args::{Format, RunArgs, Shard};
use super::diagnostics::print_error;
use super::job::Job;
use super::progress::ProgressMeter;
use super::{Status, print};
use crate::commands::backend::ChosenBackend;

/// A protocol that fails on every seed would otherwise fill the disk.
const MAX_KEPT_PER_TOPOLOGY: usize = 100;
const SEEDS_PER_CHUNK: usize = 512;
/// A sweep repeats one run in this many, to test that a user's cores are deterministic.
const SEEDS_PER_REPEAT: usize = 16;

/// A run that gets a run directory.
struct Task {
    job: usize,
    seed: u64,
    folder: PathBuf,
    /// Whether the sweep has counted it already.
    is_counted: bool,
}

/// Runs every seed of every job, and prints and saves one summary.
pub(crate) async fn run(
    args: &RunArgs,
    jobs: &[Arc<Job>],
    cancel: &CancellationToken,
) -> anyhow::Result<Status> {
    let name = if let [only] = jobs { &only.plan.name } else { "batch" };
    let root = claim_folder(args.out.as_deref(), name, Summary::JSON_FILE)?;
    let pool = Arc::new(
        rayon::ThreadPoolBuilder::new().num_threads(args.jobs.map_or(0, usize::from)).build()?,
    );
    let mut tallies: Vec<TopologySummary> =
        jobs.iter().map(|job| TopologySummary::new(&job.plan, job.backend.kind())).collect();
    let mut tasks = Vec::new();
    let mut stems = HashSet::new();
    let mut position = 0;
    let mut first_error = None;
    for (index, job) in jobs.iter().enumerate() {
        let mut seeds: Vec<u64> = args.seeds.clone().map_or(vec![job.plan.seed], Iterator::collect);
        seeds.retain(|_| {
            position += 1;
            args.shard.is_none_or(|Shard { index, count }| (position - 1) % count == index)
        });
        let is_counted = args.seeds.is_some() && matches!(job.backend, ChosenBackend::Sim);
        if is_counted {
            seeds = sweep(job, &seeds, &pool, &mut tallies[index], cancel).await.unwrap_or_else(
                |error| {
                    first_error.get_or_insert(error);
                    Vec::new()
                },
            );
        }
        let mut names = (1..).map(|count| {
            if count == 1 {
                slug(&job.plan.name)
            } else {
                format!("{}-{count}", slug(&job.plan.name))
            }
        });
        let stem = names.find(|name| stems.insert(name.clone())).unwrap_or_default();
        let folder = |seed| {
            PathBuf::from(if args.seeds.is_some() {
                format!("{stem}-seed-{seed}")
            } else {
                stem.clone()
            })
        };
        tasks.extend(seeds.into_iter().map(|seed| Task {
            job: index,
            seed,
            folder: folder(seed),
            is_counted,
        }));
    }
    // Simulations would take the CPUs from runs in real time, so they go first.
    let (simulated, real): (Vec<Task>, Vec<Task>) =
        tasks.into_iter().partition(|task| matches!(jobs[task.job].backend, ChosenBackend::Sim));
    for (tasks, at_once) in
        [(simulated, pool.current_num_threads()), (real, args.jobs.map_or(1, usize::from))]
    {
        let mut finished = stream::iter(tasks)
            .map(|task| attempt(task, jobs, &root, cancel))
            .buffer_unordered(at_once);
        while let Some((task, outcome)) = finished.next().await {
            let job = &jobs[task.job];
            let tally = &mut tallies[task.job];
            match outcome {
                Ok(Some(report)) => {
                    count_run(job, task, &report, tally, &root, args.seeds.is_some())
                }
                Ok(None) => {}
                Err(error) => {
                    print_error(&format!("{}: {error:#}", printable(&job.plan.name)));
                    first_error.get_or_insert(error);
                }
            }
        }
    }
    tallies.retain(|tally| tally.runs > 0);
    let interrupted = cancel.is_cancelled().then(|| "interrupted by a signal".to_owned());
    let summary = Summary::new(
        tallies,
        first_error.as_ref().map(|error| format!("{error:#}")).or(interrupted),
    );
    print(&if args.format == Format::Json { summary.to_json() } else { summary.to_text() })?;
    summary.save(&root)?;
    tracing::info!("summary: {}", shell_word(&root.join("summary.html")));
    Ok(match summary {
        _ if first_error.is_some() => Status::BadInput,
        Summary { not_as_expected, inconclusive, .. } if not_as_expected > inconclusive => {
            Status::Unexpected
        }
        Summary { inconclusive: 0, cut_short: None, .. } => Status::AsExpected,
        _ => Status::Inconclusive,
    })
}

/// Runs one task into its directory. The report is `None` if a signal came first.
async fn attempt(
    task: Task,
    jobs: &[Arc<Job>],
    root: &Path,
    cancel: &CancellationToken,
) -> (Task, anyhow::Result<Option<pulse_report::Report>>) {
    // An unexpected run that the sweep has counted gets its directory, even after a signal.
    let cancel = if task.is_counted { CancellationToken::new() } else { cancel.clone() };
    if cancel.is_cancelled() {
        return (task, Ok(None));
    }
    let job = Arc::clone(&jobs[task.job]);
    let seed = task.seed;
    let out = root.join(&task.folder);
    // A thread of its own keeps one run's judging from holding up another's timeline.
    let runtime = tokio::runtime::Handle::current();
    let run =
        tokio::task::spawn_blocking(move || runtime.block_on(job.run(seed, Some(&out), &cancel)));
    (
        task,
        run.await.map_err(anyhow::Error::from).flatten().map(|ran| ran.map(|(report, _)| report)),
    )
}

/// Adds a run to its tally. A sweep keeps only the directories of unexpected runs.
fn count_run(
    job: &Job,
    task: Task,
    report: &pulse_report::Report,
    tally: &mut TopologySummary,
    root: &Path,
    is_sweep: bool,
) {
    tracing::info!(
        "{}, seed {}: {}",
        printable(&job.plan.name),
        task.seed,
        name_of(report.verdict())
    );
    if !task.is_counted {
        tally.count_report(report);
    }
    if !report.verdict().meets(job.plan.expect) {
        let repeat = format!(
            "orchestrator run {} --seed {}{}",
            shell_word(&job.scenario.path),
            task.seed,
            job.backend.flags()
        );
        tally.unexpected.push(UnexpectedRun::of(report, repeat, Some(task.folder.clone())));
    } else if is_sweep {
        let _ = std::fs::remove_dir_all(root.join(&task.folder));
    }
    tally.folder = (!is_sweep).then_some(task.folder);
}

/// Simulates every seed without writing anything, and returns those worth a run directory.
async fn sweep(
    job: &Arc<Job>,
    seeds: &[u64],
    pool: &Arc<rayon::ThreadPool>,
    tally: &mut TopologySummary,
    cancel: &CancellationToken,
) -> anyhow::Result<Vec<u64>> {
    let meter = ProgressMeter::new(&job.plan.name);
    let mut kept = Vec::new();
    let simulator = Arc::new(Simulator::new(&job.learning, &job.plan)?);
    tracing::debug!(
        seeds = seeds.len(),
        threads = pool.current_num_threads(),
        "sweeping {}",
        printable(&job.plan.name)
    );
    for chunk in seeds.chunks(SEEDS_PER_CHUNK) {
        for (seed, digest) in simulate_until_cancelled(job, &simulator, chunk, pool, cancel).await {
            let digest = digest?;
            let is_surprise = !digest.verdict.meets(job.plan.expect);
            kept.extend((is_surprise && kept.len() < MAX_KEPT_PER_TOPOLOGY).then_some(seed));
            tally.count(digest);
        }
        if cancel.is_cancelled() {
            break;
        }
        meter.show(
            tally.runs as f64 / seeds.len() as f64,
            format!("{} seeds, {} not as expected", tally.runs, tally.not_as_expected),
        );
    }
    Ok(kept)
}

/// The runs that finished, in order of seed. A signal does not wait for those under way.
async fn simulate_until_cancelled(
    job: &Arc<Job>,
    simulator: &Arc<Simulator>,
    seeds: &[u64],
    pool: &Arc<rayon::ThreadPool>,
    cancel: &CancellationToken,
) -> BTreeMap<u64, anyhow::Result<RunDigest>> {
    let (sender, finished) = std::sync::mpsc::channel();
    let job = Arc::clone(job);
    let pool = Arc::clone(pool);
    let seeds = seeds.to_vec();
    let signal = cancel.clone();
    let simulator = Arc::clone(simulator);
    let judge = move |position: usize, seed: u64| -> anyhow::Result<RunDigest> {
        let _run = job.span(seed).entered();
        let plan = job.plan_for(seed)?;
        let history = if position.is_multiple_of(SEEDS_PER_REPEAT) {
            simulator.run_and_repeat(&plan, &mut NoObserver)?
        } else {
            simulator.run(&plan, &mut NoObserver)?
        };
        let digest = RunDigest::from(&pulse_check::judge(&plan, &history));
        if digest.verdict.meets(plan.expect) {
            tracing::trace!(verdict = %name_of(digest.verdict), "judged as expected");
        } else {
            tracing::debug!(verdict = %name_of(digest.verdict), "judged, and not as expected");
        }
        Ok(digest)
    };
    let work = tokio::task::spawn_blocking(move || {
        let wanted = seeds.into_par_iter().enumerate().filter(|_| !signal.is_cancelled());
        pool.install(|| wanted.for_each(|(at, seed)| drop(sender.send((seed, judge(at, seed))))));
    });
    if let Some(Err(panic)) = cancel.run_until_cancelled(work).await {
        std::panic::resume_unwind(panic.into_panic());
    }
    finished.try_iter().collect()
}
