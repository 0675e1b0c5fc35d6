//! The branching tactic: an adaptive adversary, which chooses each move after a look at the run so far.
//!
//! It saves a copy of the run at a point of decision, and goes on from that copy with each of several
//! `choices`, up to the next point. A branch that meets a known `state` is dropped. The others join the
//! `frontier` of their `exploration`. A branch only guides the search: an attack counts once it has
//! been run whole, from its topology and from time zero.

mod choices;
mod counters;
mod exploration;
mod frontier;
mod outcomes;
mod roots;
mod state;

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;

use pulse_node::step::OneCpu;
use pulse_node::{Dice, Span};

use self::choices::KnownValues;
use self::exploration::Exploration;
use crate::archive::StoredStates;
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::evaluation::slice::{Outlook, Slice, SliceStart};
use crate::mutation::Mutator;
use crate::space::SearchSpace;
use crate::tactics::{BoundRecords, CandidateRunner, Thread};

/// Planning and judging a slice of a run of cores cost about as much as so many messages.
const STEPS_OF_A_SLICE: u64 = 10;
/// A replayed message goes in a batch, and so costs less than a new one, by this factor.
const REPLAYS_PER_STEP: u64 = 2;
/// Whole runs that nothing calls for get one part in so many of the effort.
const PARTS_PER_OPTIONAL_RUN: u64 = 6;
/// After so many slices that seemed to fail where the whole run did not, that calls for no whole run.
const MAX_FALSE_ALARMS: u32 = 16;
/// The main exploration gets so many times the effort of the others.
const SHARE_OF_MAIN: u64 = 2;
const SHARE_OF_CONVERGING_MAIN: u64 = 12;
/// One that has cost as much as so many whole runs is too large to be finished soon.
const MAX_CONVERGING_RUNS: u64 = 5000;
/// An attack that gets further with each move has the effort of so many whole runs for its next step,
/// after the first few.
const RUNS_FOR_A_STEP: u64 = 60;
const UNREWARDED_STEPS: u32 = 1;
/// The first side exploration gets the effort of so many whole runs. Each later one gets an eighth more.
const FIRST_SIDE_RUNS: u64 = 60;
const MAX_SIDE_RUNS: u64 = 20_000;
/// It gets so many more for each step of its furthest attack.
const SIDE_RUNS_FOR_A_STEP: u64 = 20;

/// What all explorations of a thread share.
struct Explorer<'a> {
    space: &'a SearchSpace,
    runner: CandidateRunner<'a>,
    mutator: Mutator<'a>,
    known: KnownValues,
    counters: HashSet<Digest>,
    records: BoundRecords,
    /// The records of runs that had not ended, and the latest time at which one was out of step.
    early_records: BoundRecords,
    unsettled_until: Span,
    false_alarms: u32,
    /// In steps, as are the next two.
    effort: u64,
    effort_of_whole_runs: u64,
    /// What a whole run costs the other tactics.
    usual_run: u64,
}

impl Explorer<'_> {
    /// Runs a slice whose cores must get `replayed` messages again. The outer `None` ends the hunt.
    fn run_slice(
        &mut self,
        candidate: &Candidate,
        start: SliceStart<'_>,
        replayed: u64,
    ) -> Option<Option<Slice>> {
        let slice = self.runner.run_slice(candidate, start)?;
        self.effort += match (&slice, self.space.has_cores) {
            (Some(slice), true) => STEPS_OF_A_SLICE + slice.steps + replayed / REPLAYS_PER_STEP,
            // Where messages cost so little, the work around a slice is as much as around a whole run.
            (Some(_), false) => self.usual_run,
            (None, _) => self.usual_run * 2,
        };
        Some(slice)
    }

    /// Runs an attack whole if its run up to the time `at` seems to fail or sets a record. If it only
    /// shows something for the first time, it is run as far as the effort allows.
    fn run_whole_if_promising(
        &mut self,
        candidate: &Candidate,
        at: Span,
        outlook: &Outlook,
        is_first: bool,
    ) -> Option<()> {
        let is_alarming = outlook.seems_to_fail && self.false_alarms < MAX_FALSE_ALARMS;
        let is_later = state::is_unsettled(self.space, outlook)
            && at >= self.unsettled_until + self.space.cycle / 2;
        let is_record = self.early_records.would_take(&outlook.approaches);
        let parts = if is_first || outlook.seems_to_fail {
            PARTS_PER_OPTIONAL_RUN
        } else {
            PARTS_PER_OPTIONAL_RUN * 3
        };
        if !(is_alarming
            || is_later
            || is_record
            || self.effort_of_whole_runs * parts < self.effort)
        {
            return Some(());
        }
        self.early_records.offer(&outlook.approaches, candidate);
        if is_later {
            self.unsettled_until = at;
        }
        self.runner.count_run()?;
        let steps = self.runner.run(candidate, false, &mut self.records)?.behaviour.steps;
        self.false_alarms += u32::from(is_alarming);
        self.effort += steps;
        self.effort_of_whole_runs += steps;
        Some(())
    }
}

/// One thread's state of the branching tactic.
pub(crate) struct BranchingTactic<'a> {
    explorer: Explorer<'a>,
    thread: Thread,
    main: Exploration,
    is_main_finished: bool,
    /// The effort that the main exploration may still have before the others get more.
    credit_of_main: i64,
    side: Option<Exploration>,
    /// What the side exploration may cost, in whole runs.
    side_runs: u64,
    /// The most steps of any attack that it has been credited for.
    rewarded_steps: u32,
    /// How many requests for its main exploration it has met.
    published: u64,
}

impl<'a> BranchingTactic<'a> {
    /// `inherited` is this thread's part of what earlier hunts have stored.
    pub(crate) fn new(
        space: &'a SearchSpace,
        runner: CandidateRunner<'a>,
        (dice, seed): (Dice, u64),
        thread: Thread,
        inherited: StoredStates,
    ) -> Self {
        let mut main = roots::main_exploration(space, thread, seed);
        main.inherit(inherited);
        let explorer = Explorer {
            space,
            runner,
            mutator: Mutator::new(space, dice),
            known: KnownValues::default(),
            counters: HashSet::new(),
            records: BoundRecords::default(),
            early_records: BoundRecords::default(),
            unsettled_until: Span::ZERO,
            false_alarms: 0,
            effort: 0,
            effort_of_whole_runs: 0,
            usual_run: 1,
        };
        Self {
            explorer,
            thread,
            main,
            is_main_finished: false,
            credit_of_main: 0,
            side: None,
            side_runs: FIRST_SIDE_RUNS,
            rewarded_steps: UNREWARDED_STEPS,
            published: 0,
        }
    }

    /// Whether it is on its way to having seen every state, which is worth most of a thread's time.
    pub(crate) fn is_converging(&self) -> bool {
        self.main.is_converging()
            && self.main.effort < MAX_CONVERGING_RUNS * self.explorer.usual_run
    }

    /// Spends its `credit`, in steps, and returns what is left, which may be a debt. A run of the other
    /// tactics takes `usual_run` steps. Returns `None` once the hunt is over.
    pub(crate) fn work(&mut self, mut credit: i64, usual_run: u64) -> Option<i64> {
        let _cpu = self.explorer.space.has_cores.then(OneCpu::take);
        self.explorer.usual_run = usual_run.max(1);
        if self.explorer.effort == 0 {
            self.explorer.counters = counters::find(&mut self.explorer)?;
        }
        while credit > 0 {
            let effort = self.explorer.effort;
            self.step()?;
            credit -= (self.explorer.effort - effort) as i64;
            let of_side = self.side.as_ref().map_or(0, Exploration::most_steps);
            let most_steps = self.main.most_steps().max(of_side);
            if most_steps > self.rewarded_steps {
                self.rewarded_steps = most_steps;
                credit = credit.max((RUNS_FOR_A_STEP * usual_run) as i64);
            }
        }
        self.publish_if_asked_since(self.published);
        Some(credit)
    }

    fn step(&mut self) -> Option<()> {
        let before = self.explorer.effort;
        if !self.is_main_finished && self.credit_of_main >= 0 {
            self.is_main_finished = !self.main.step(&mut self.explorer)?;
            self.credit_of_main -= (self.explorer.effort - before) as i64;
            return Some(());
        }
        let side =
            self.side.get_or_insert_with(|| roots::side_exploration(&mut self.explorer.mutator));
        let runs = self.side_runs + u64::from(side.most_steps()) * SIDE_RUNS_FOR_A_STEP;
        if !side.step(&mut self.explorer)? || side.effort > runs * self.explorer.usual_run {
            self.side = None;
            self.side_runs = (self.side_runs * 9 / 8).min(MAX_SIDE_RUNS);
        }
        let share = if self.is_converging() { SHARE_OF_CONVERGING_MAIN } else { SHARE_OF_MAIN };
        self.credit_of_main += ((self.explorer.effort - before) * share) as i64;
        Some(())
    }

    /// Hands the main exploration to whoever writes the archive.
    fn publish_if_asked_since(&mut self, requests: u64) {
        let progress = self.explorer.runner.progress;
        self.published = progress.requests_for_explorations.load(Relaxed);
        if self.published > requests {
            progress.note_exploration(self.thread, self.main.to_stored(self.explorer.space));
        }
    }
}

impl Drop for BranchingTactic<'_> {
    fn drop(&mut self) {
        self.publish_if_asked_since(0);
    }
}
