//! Many topologies or seeds in one `orchestrator run`.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use pulse_history::claim_folder;
use pulse_report::{RunDigest, Sample, Summary, Tally};
use pulse_sim::{NoObserver, Simulate, Simulator};
use pulse_text::{name_of, printable, shell_word, slug};
use rayon::prelude::*;
use tokio_util::sync::CancellationToken;

use super::args::{Format, RunArgs, Shard};
use super::diagnostics::print_error;
use super::job::Job;
use super::progress::Meter;
use super::{Status, print};
use crate::commands::backend::Site;

/// A protocol that fails on every seed would otherwise fill the disk.
const MAX_KEPT_PER_TOPOLOGY: usize = 100;
const SEEDS_PER_CHUNK: usize = 512;
/// In one run of so many, a sweep tests that cores give the same answers again.
const SEEDS_PER_REPEAT: usize = 16;

/// A run that gets a run directory.
struct Task {
    job: usize,
    seed: u64,
    folder: PathBuf,
    /// Whether the sweep has counted it already.
    is_counted: bool,
}

pub async fn run(
    args: &RunArgs,
    jobs: &[Arc<Job>],
    cancel: &CancellationToken,
) -> anyhow::Result<Status> {
    let name = if let [only] = jobs { &only.plan.name } else { "batch" };
    let root = claim_folder(args.out.as_deref(), name, Summary::JSON_FILE)?;
    let pool = Arc::new(
        rayon::ThreadPoolBuilder::new().num_threads(args.jobs.map_or(0, usize::from)).build()?,
    );
    let mut tallies: Vec<Tally> =
        jobs.iter().map(|job| Tally::new(&job.plan, job.site.backend())).collect();
    let (mut tasks, mut stems, mut position) = (Vec::new(), HashSet::new(), 0);
    let mut trouble = None;
    for (index, job) in jobs.iter().enumerate() {
        let mut seeds: Vec<u64> = args.seeds.clone().map_or(vec![job.plan.seed], Iterator::collect);
        seeds.retain(|_| {
            position += 1;
            args.shard.is_none_or(|Shard { index, count }| (position - 1) % count == index)
        });
        let is_counted = args.seeds.is_some() && matches!(job.site, Site::Sim);
        if is_counted {
            seeds = sweep(job, &seeds, &pool, &mut tallies[index], cancel).await.unwrap_or_else(
                |error| {
                    trouble.get_or_insert(error);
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
    // Simulations would take the cores from runs in real time, so they go first.
    let (simulated, real): (Vec<Task>, Vec<Task>) =
        tasks.into_iter().partition(|task| matches!(jobs[task.job].site, Site::Sim));
    for (tasks, at_once) in
        [(simulated, pool.current_num_threads()), (real, args.jobs.map_or(1, usize::from))]
    {
        let mut finished = stream::iter(tasks)
            .map(|task| attempt(task, jobs, &root, cancel))
            .buffer_unordered(at_once);
        while let Some((task, outcome)) = finished.next().await {
            let (job, tally) = (&jobs[task.job], &mut tallies[task.job]);
            match outcome {
                Ok(Some(report)) => enter(job, task, &report, tally, &root, args.seeds.is_some()),
                Ok(None) => {}
                Err(error) => {
                    print_error(&format!("{}: {error:#}", printable(&job.plan.name)));
                    trouble.get_or_insert(error);
                }
            }
        }
    }
    tallies.retain(|tally| tally.runs > 0);
    let interrupted = cancel.is_cancelled().then(|| "interrupted by a signal".to_owned());
    let summary =
        Summary::new(tallies, trouble.as_ref().map(|error| format!("{error:#}")).or(interrupted));
    print(&if args.format == Format::Json { summary.to_json() } else { summary.to_text() })?;
    summary.save(&root)?;
    tracing::info!("summary: {}", shell_word(&root.join("summary.html")));
    Ok(match summary {
        _ if trouble.is_some() => Status::BadInput,
        Summary { not_as_expected, inconclusive, .. } if not_as_expected > inconclusive => {
            Status::Unexpected
        }
        Summary { inconclusive: 0, cut_short: None, .. } => Status::AsExpected,
        _ => Status::Inconclusive,
    })
}

async fn attempt(
    task: Task,
    jobs: &[Arc<Job>],
    root: &Path,
    cancel: &CancellationToken,
) -> (Task, anyhow::Result<Option<pulse_report::Report>>) {
    // A surprise that the sweep has counted is kept, though a signal has ended the sweep.
    let cancel = if task.is_counted { CancellationToken::new() } else { cancel.clone() };
    if cancel.is_cancelled() {
        return (task, Ok(None));
    }
    let (job, seed, out) = (Arc::clone(&jobs[task.job]), task.seed, root.join(&task.folder));
    // A thread of its own keeps one run's judging from holding up another's timeline.
    let runtime = tokio::runtime::Handle::current();
    let run =
        tokio::task::spawn_blocking(move || runtime.block_on(job.run(seed, Some(&out), &cancel)));
    (
        task,
        run.await.map_err(anyhow::Error::from).flatten().map(|ran| ran.map(|(report, _)| report)),
    )
}

fn enter(
    job: &Job,
    task: Task,
    report: &pulse_report::Report,
    tally: &mut Tally,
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
            job.site.flags()
        );
        tally.unexpected.push(Sample::of(report, repeat, Some(task.folder.clone())));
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
    tally: &mut Tally,
    cancel: &CancellationToken,
) -> anyhow::Result<Vec<u64>> {
    let (meter, mut kept) = (Meter::new(&job.plan.name), Vec::new());
    let simulator = Arc::new(Simulator::new(&job.learning, &job.plan)?);
    tracing::debug!(
        seeds = seeds.len(),
        threads = pool.current_num_threads(),
        "sweeping {}",
        printable(&job.plan.name)
    );
    for chunk in seeds.chunks(SEEDS_PER_CHUNK) {
        for (seed, gist) in simulate_until_cancelled(job, &simulator, chunk, pool, cancel).await {
            let gist = gist?;
            let is_surprise = !gist.verdict.meets(job.plan.expect);
            kept.extend((is_surprise && kept.len() < MAX_KEPT_PER_TOPOLOGY).then_some(seed));
            tally.count(gist);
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
    let (job, pool, seeds, signal) =
        (Arc::clone(job), Arc::clone(pool), seeds.to_vec(), cancel.clone());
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
