//! The search itself: one thread for each CPU, which divides its runs among the tactics.

mod corpus;
mod discoveries;
mod faults;
mod gaps;
mod novelty;
mod progress;
mod race_table;
mod races;
mod rare_phases;
mod records;
mod short_runs;
mod timing;
mod turns;
mod uptime;

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pulse_node::Dice;

use self::discoveries::Discoveries;
use self::faults::FaultsTactic;
pub(crate) use self::progress::{CandidateRunner, SharedProgress};
use self::races::RacesTactic;
pub(crate) use self::records::BoundRecords;
use self::timing::TimingTactic;
use self::turns::{Done, SideTactics};
use crate::archive::Knowledge;
use crate::candidate::{Candidate, Tactic};
use crate::digest::Digest;
use crate::evaluation::slice::RunSliceFn;
use crate::evaluation::{EvaluateFn, Evaluation};
use crate::monitor::Monitor;
use crate::mutation::Mutator;
use crate::options::HuntOptions;
use crate::space::SearchSpace;
use crate::time_limit::TimeLimit;

/// Most flaws show within this many runs of the timing tactic, so each thread starts with them.
const FIRST_TIMING_RUNS: u64 = 300;
/// Later runs are divided into this many shares. Races get one for each pair of message kinds.
const SHARES: u64 = 64;
const MOST_SHARES_OF_RACES: u64 = 60;
/// Most of that tactic's attacks are rules, which faulty nodes that cannot lie have no use for.
const MOST_SHARES_OF_RACES_WITHOUT_LIES: u64 = 16;
/// Tells the dice of the faults tactic from those of the thread's other tactics.
const STREAM_OF_FAULTS: u64 = 1 << 32;
/// The monitor looks at the search this often.
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// One of the threads of a search.
#[derive(Clone, Copy)]
pub(crate) struct Thread {
    pub index: usize,
    pub count: usize,
}

impl Thread {
    /// Its part of work that is dealt out in turn.
    pub(crate) fn share_of<T>(self, all: &[T]) -> impl Iterator<Item = &T> {
        all.iter().skip(self.index).step_by(self.count)
    }
}

/// What all threads of a search start from.
pub(crate) struct Search<'a> {
    pub space: &'a SearchSpace,
    pub options: &'a HuntOptions<'a>,
    /// It differs from that of the options if the hunt resumes another.
    pub seed: u64,
    pub inherited: &'a Knowledge,
    pub evaluate: &'a EvaluateFn<'a>,
    pub run_slice: &'a RunSliceFn<'a>,
    pub time_limit: &'a TimeLimit,
}

impl Search<'_> {
    /// Runs candidates until one fails, the budget is spent, or the user cancels.
    pub(crate) fn run(&self, monitor: &mut Monitor<'_>) -> SharedProgress {
        let Self { options, time_limit, .. } = *self;
        let progress = SharedProgress::default();
        progress.distinct_states().merge(&self.inherited.distinct_states);
        let threads = (0..rayon::current_num_threads())
            .map(|index| Thread { index, count: rayon::current_num_threads() });
        threads.clone().for_each(|thread| {
            progress.note_exploration(thread, self.inherited.states.share_of(thread))
        });
        let is_over = || {
            let runs = progress.runs.load(Relaxed);
            // The first run is always begun, so that there is something to report.
            runs > 0
                && (runs >= options.max_runs || time_limit.is_reached() || (options.is_cancelled)())
        };
        let evaluate: &EvaluateFn<'_> = &|candidate, settings| {
            (self.evaluate)(candidate, settings)
                .inspect(|evaluation| note(candidate, evaluation, &progress))
        };
        let inherited: Vec<Candidate> = self.inherited.all_attacks().cloned().collect();
        let runner = CandidateRunner {
            evaluate,
            run_slice: self.run_slice,
            inherited: &inherited,
            progress: &progress,
            is_over: &is_over,
        };
        std::thread::scope(|scope| {
            let (is_working, work_ended) = mpsc::channel::<()>();
            for (thread, is_working) in
                threads.zip(std::iter::repeat_n(is_working, rayon::current_num_threads()))
            {
                scope.spawn(move || (self.work(runner, thread), drop(is_working)));
            }
            loop {
                monitor.look_at(&progress);
                if work_ended.recv_timeout(LOOK_EVERY) != Err(RecvTimeoutError::Timeout) {
                    break;
                }
            }
        });
        monitor.look_at(&progress);
        progress
    }

    /// One thread's work. Returns `None` once the hunt is over.
    fn work(&self, runner: CandidateRunner<'_>, thread: Thread) -> Option<()> {
        let mut records = BoundRecords::default();
        for attack in thread.share_of(runner.inherited) {
            runner.count_run()?;
            runner.run(attack, false, &mut records)?;
        }
        let dice = Dice::stream(self.seed, thread.index as u64);
        let dice_of_faults = Dice::stream(self.seed, STREAM_OF_FAULTS + thread.index as u64);
        let others = SideTactics::new(self, runner, thread);
        match self.options.guided {
            true => search_guided(self.space, runner, [dice, dice_of_faults], others),
            false => search_unguided(self.space, runner, dice, others),
        }
    }
}

/// Adds what any run has shown to the progress.
fn note(candidate: &Candidate, evaluation: &Evaluation, progress: &SharedProgress) {
    if let Some(problem) = evaluation.problem.as_ref().filter(|_| evaluation.has_checker_failed) {
        let _ = progress.checker_failure.set((candidate.clone(), problem.clone()));
    }
    let mut coverage = progress.coverage();
    coverage.note(candidate, &evaluation.worth);
    coverage.note_sometimes(&evaluation.sometimes);
    drop(coverage);
    for (name, _) in evaluation.sometimes.iter().filter(|&(_, &is_reached)| is_reached) {
        // A small digest keeps it among those that are stored.
        progress.note_first(Digest(Digest::of(name).0 >> u32::BITS), candidate);
    }
}

fn shares_of_races(space: &SearchSpace) -> u64 {
    // An oracle stands for many kinds of message.
    let pairs =
        if space.oracle.is_some() { SHARES } else { (space.shape.kinds.len() as u64).pow(2) };
    pairs.min(if space.allows_lies() {
        MOST_SHARES_OF_RACES
    } else {
        MOST_SHARES_OF_RACES_WITHOUT_LIES
    })
}

/// One thread's work. The races tactic drives, and lets timing catch up before each of its runs.
/// The faults tactic gets a turn after each step of either, and then the others catch up.
fn search_guided(
    space: &SearchSpace,
    runner: CandidateRunner<'_>,
    [mut dice, dice_of_faults]: [Dice; 2],
    mut others: SideTactics<'_>,
) -> Option<()> {
    let discoveries = Mutex::new(Discoveries::default());
    let steps = AtomicU64::new(0);
    let runs = AtomicU64::new(0);
    let evaluate: &EvaluateFn<'_> = &|candidate, settings| {
        let evaluation = (runner.evaluate)(candidate, settings)?;
        steps.fetch_add(evaluation.behaviour.steps, Relaxed);
        runs.fetch_add(1, Relaxed);
        if let Ok(mut discoveries) = discoveries.lock() {
            discoveries.note(&evaluation.sometimes, candidate);
        }
        Ok(evaluation)
    };
    let runner = CandidateRunner { evaluate, ..runner };
    let mut faults = FaultsTactic::new(space, runner, &discoveries, dice_of_faults);
    let mut timing = TimingTactic::new(space, runner, Dice::new(dice.bits()));
    let shares = shares_of_races(space);
    let done =
        |timing_runs| Done { steps: steps.load(Relaxed), runs: runs.load(Relaxed), timing_runs };
    let mut let_timing_catch_up = |runs_of_races: u64| {
        while timing.runs < FIRST_TIMING_RUNS + runs_of_races * (SHARES - shares) / shares {
            timing.step()?;
            faults.step()?;
            others.catch_up(done(timing.runs))?;
        }
        faults.step()?;
        others.catch_up(done(timing.runs))
    };
    RacesTactic::new(space, runner, &mut let_timing_catch_up, dice).climb_all()
}

/// The baseline for benchmarks. It draws fresh candidates in the same shares, and never climbs.
fn search_unguided(
    space: &SearchSpace,
    runner: CandidateRunner<'_>,
    dice: Dice,
    mut others: SideTactics<'_>,
) -> Option<()> {
    let mut mutator = Mutator::new(space, dice);
    let mut records = BoundRecords::default();
    let mut steps = 0;
    for runs in 1.. {
        let is_race = (mutator.dice.below(SHARES as usize) as u64) < shares_of_races(space);
        let candidate = mutator.fresh(if is_race { Tactic::Races } else { Tactic::Timing });
        runner.count_run()?;
        steps += runner.run(&candidate, false, &mut records)?.behaviour.steps;
        others.catch_up(Done { steps, runs, timing_runs: runs })?;
    }
    None
}
