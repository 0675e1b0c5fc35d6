//! Simulates many seeds of one topology without writing anything, and picks the runs worth keeping.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Context;
use pulse_history::History;
use pulse_report::{RunDigest, TopologySummary, UnexpectedRun};
use pulse_scenario::{Messages, Plan};
use pulse_sim::{LogWriter, NoObserver, Observer, Simulate, Simulator};
use pulse_text::name_of;
use rayon::prelude::*;
use tokio_util::sync::CancellationToken;

use super::job::{Job, RecordedRun};
use super::progress::ProgressMeter;
use crate::duration::with_time_to_drain;

/// A protocol that fails on every seed would otherwise fill the disk.
const MAX_KEPT_PER_VERDICT: usize = 100;
const SEEDS_PER_CHUNK: usize = 512;
/// A sweep repeats one run in this many, to test that a user's cores are deterministic.
const SEEDS_PER_REPEAT: usize = 16;

/// A run that did not go as expected.
pub(super) struct Surprise {
    pub entry: UnexpectedRun,
    /// Only for cores, whose run may go otherwise when it is made again.
    pub recorded: Option<Box<RecordedRun>>,
}

type Outcome = anyhow::Result<(RunDigest, Option<Surprise>)>;

/// Counts every run in `tally`. Those in `kept` stay there, also if an error ends the sweep.
pub(super) async fn sweep(
    job: &Arc<Job>,
    seeds: &[u64],
    pool: &Arc<rayon::ThreadPool>,
    (tally, kept): (&mut TopologySummary, &mut Vec<Surprise>),
    cancel: &CancellationToken,
) -> anyhow::Result<()> {
    keep_freed_memory();
    let meter = ProgressMeter::new(&job.title());
    let simulator = Arc::new(Simulator::new(&job.learning, &job.plan)?);
    tracing::debug!(
        seeds = seeds.len(),
        threads = pool.current_num_threads(),
        "sweeping {}",
        job.title()
    );
    for chunk in seeds.chunks(SEEDS_PER_CHUNK) {
        let mut first_error = Ok(());
        for outcome in
            simulate_until_cancelled(job, &simulator, chunk, pool, cancel).await.into_values()
        {
            match outcome {
                Ok((digest, surprise)) => {
                    tally.count(digest);
                    kept.extend(surprise.filter(|surprise| has_room(kept, surprise)));
                }
                Err(error) => first_error = first_error.and(Err(error)),
            }
        }
        first_error?;
        if cancel.is_cancelled() {
            break;
        }
        meter.show(
            tally.runs as f64 / seeds.len() as f64,
            format!("{} seeds, {} not as expected", tally.runs, tally.not_as_expected),
        );
    }
    Ok(())
}

/// Each run frees what the next one takes, and glibc would return it to the kernel in between. Once it
/// has freed one large block, it keeps twice that much (mallopt(3), `M_MMAP_THRESHOLD`).
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(4 << 20)));
}

/// Each verdict has room of its own, so that many inconclusive runs do not crowd out a failure.
fn has_room(kept: &[Surprise], new: &Surprise) -> bool {
    let alike = kept.iter().filter(|known| known.entry.verdict == new.entry.verdict);
    alike.count() < MAX_KEPT_PER_VERDICT
}

/// The runs that finished, in order of seed. A signal does not wait for those under way.
async fn simulate_until_cancelled(
    job: &Arc<Job>,
    simulator: &Arc<Simulator>,
    seeds: &[u64],
    pool: &Arc<rayon::ThreadPool>,
    cancel: &CancellationToken,
) -> BTreeMap<u64, Outcome> {
    let (sender, finished) = std::sync::mpsc::channel();
    let job = Arc::clone(job);
    let pool = Arc::clone(pool);
    let seeds = seeds.to_vec();
    let signal = cancel.clone();
    let simulator = Arc::clone(simulator);
    let work = tokio::task::spawn_blocking(move || {
        // A checker that hangs would take its whole time for each seed.
        let has_given_up = AtomicBool::new(false);
        let goes_on = || !signal.is_cancelled() && !has_given_up.load(Relaxed);
        let wanted = seeds.into_par_iter().enumerate().filter(|_| goes_on());
        let run = |(position, seed): (usize, u64)| {
            let repeats = position.is_multiple_of(SEEDS_PER_REPEAT);
            let outcome = judge_seed(&job, &simulator, seed, repeats);
            has_given_up.fetch_or(outcome.is_err() && job.plan.promises.checker.is_some(), Relaxed);
            let _ = sender.send((seed, outcome));
        };
        pool.install(|| wanted.for_each(run));
    });
    if let Some(Err(panic)) = cancel.run_until_cancelled(work).await {
        std::panic::resume_unwind(panic.into_panic());
    }
    finished.try_iter().collect()
}

fn judge_seed(job: &Job, simulator: &Simulator, seed: u64, repeats: bool) -> Outcome {
    let _run = job.span(seed).entered();
    let plan = with_time_to_drain(job.plan_for(seed)?, simulator)?;
    let mut logs = (plan.messages == Messages::Cores).then(LogWriter::in_memory);
    let history = match &mut logs {
        Some(logs) => simulate(simulator, &plan, repeats, logs)?,
        None => simulate(simulator, &plan, repeats, &mut NoObserver)?,
    };
    let judgement = pulse_check::judge(&plan, &history);
    job.refuse_mistakes(&judgement).with_context(|| format!("seed {seed}"))?;
    let digest = RunDigest::of(&judgement, &plan, &history);
    if digest.verdict.meets(plan.expect) {
        tracing::trace!(verdict = %name_of(digest.verdict), "judged as expected");
        return Ok((digest, None));
    }
    tracing::debug!(verdict = %name_of(digest.verdict), "judged, and not as expected");
    let reason = pulse_report::reason(&judgement);
    let entry = UnexpectedRun::new(seed, digest.verdict, &reason, job.command_for(seed));
    let recorded = logs.map(|logs| Box::new(RecordedRun { plan, history, logs }));
    Ok((digest, Some(Surprise { entry, recorded })))
}

fn simulate(
    simulator: &Simulator,
    plan: &Plan,
    repeats: bool,
    observer: &mut impl Observer,
) -> anyhow::Result<History> {
    if repeats { simulator.run_and_repeat(plan, observer) } else { simulator.run(plan, observer) }
}
