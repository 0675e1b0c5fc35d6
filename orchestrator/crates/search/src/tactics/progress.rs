//! What the threads of a search share.
//!
//! No thread steers by what another found, so each one's path depends on its seed alone.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use pulse_check::CUSTOM;
use pulse_node::Span;
use pulse_property::Violation;
use pulse_topology::Problem;

use super::Thread;
use super::records::BoundRecords;
use crate::archive::StoredStates;
use crate::candidate::{ActiveWindow, Candidate, DeadlineOffset};
use crate::coverage::Coverage;
use crate::digest::Digest;
use crate::evaluation::slice::{RunSliceFn, Slice, SliceStart};
use crate::evaluation::{EvaluateFn, Evaluation, EvaluationSettings};
use crate::state_count::StateCount;

/// An archive gets so many of the attacks that were the first to show something.
const MAX_FIRSTS: usize = 96;

/// What all threads have found so far.
#[derive(Default)]
pub(crate) struct SharedProgress {
    pub runs: AtomicU64,
    /// The slices that were run, and those of them that went on from a copy.
    pub branches: AtomicU64,
    pub branches_from_copies: AtomicU64,
    records: Mutex<BoundRecords>,
    coverage: Mutex<Coverage>,
    distinct_states: Mutex<StateCount>,
    /// By a digest of what each was the first to show. Those with the least digests stay, as a fair sample.
    firsts: Mutex<BTreeMap<Digest, Candidate>>,
    /// By thread, where its main exploration stood when it was last asked.
    explorations: Mutex<BTreeMap<usize, StoredStates>>,
    /// How often they have been asked for. It stays 0 in a hunt with no archive.
    pub requests_for_explorations: AtomicU64,
    /// The first candidate that got no verdict, because it ended in a storm.
    pub storm: OnceLock<Candidate>,
    /// The first candidate on whose run the user's checker failed, which ends the search.
    pub checker_failure: OnceLock<(Candidate, Problem)>,
    /// The first violation or error, which ends the search.
    pub failure: OnceLock<anyhow::Result<(Candidate, Violation)>>,
}

/// A thread that panics ends the hunt anyway.
fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SharedProgress {
    pub(crate) fn records(&self) -> MutexGuard<'_, BoundRecords> {
        lock(&self.records)
    }

    pub(crate) fn coverage(&self) -> MutexGuard<'_, Coverage> {
        lock(&self.coverage)
    }

    pub(crate) fn distinct_states(&self) -> MutexGuard<'_, StateCount> {
        lock(&self.distinct_states)
    }

    /// Keeps `candidate` for the archive, unless another has shown the same before.
    pub(crate) fn note_first(&self, shown: Digest, candidate: &Candidate) {
        let mut firsts = lock(&self.firsts);
        if firsts.len() < MAX_FIRSTS
            || firsts.last_key_value().is_some_and(|(&last, _)| shown < last)
        {
            firsts.entry(shown).or_insert_with(|| candidate.clone());
        }
        if firsts.len() > MAX_FIRSTS {
            firsts.pop_last();
        }
    }

    /// The closest approaches, and then the attacks that were the first to show something.
    pub(crate) fn best_attacks(&self) -> Vec<Candidate> {
        let mut best: Vec<_> =
            self.records().0.iter().flatten().map(|(_, closest)| closest.clone()).collect();
        best.extend(lock(&self.firsts).values().cloned());
        best
    }

    pub(crate) fn ask_for_explorations(&self) {
        self.requests_for_explorations.fetch_add(1, Relaxed);
    }

    pub(crate) fn note_exploration(&self, thread: Thread, states: StoredStates) {
        lock(&self.explorations).insert(thread.index, states);
    }

    pub(crate) fn explorations(&self) -> Vec<StoredStates> {
        lock(&self.explorations).values().cloned().collect()
    }
}

/// Runs candidates and adds the results to the shared progress. Its methods return `None` once the
/// hunt is over.
#[derive(Clone, Copy)]
pub(crate) struct CandidateRunner<'a> {
    pub evaluate: &'a EvaluateFn<'a>,
    pub run_slice: &'a RunSliceFn<'a>,
    /// The attacks of earlier hunts, which each tactic goes on from before it draws its own.
    pub inherited: &'a [Candidate],
    pub progress: &'a SharedProgress,
    pub is_over: &'a (dyn Fn() -> bool + Sync),
}

impl CandidateRunner<'_> {
    fn goes_on(&self) -> bool {
        let SharedProgress { failure, checker_failure, .. } = self.progress;
        failure.get().is_none() && checker_failure.get().is_none() && !(self.is_over)()
    }

    /// Counts a run that is about to start, if the hunt goes on.
    pub(crate) fn count_run(&self) -> Option<()> {
        self.goes_on().then(|| _ = self.progress.runs.fetch_add(1, Relaxed))
    }

    /// Runs a candidate to its next point of decision. The inner `None` is for a slice that was given up.
    pub(crate) fn run_slice(
        &self,
        candidate: &Candidate,
        start: SliceStart<'_>,
    ) -> Option<Option<Slice>> {
        let outcome = self.goes_on().then(|| (self.run_slice)(candidate, start))?;
        let slice = outcome.map_err(|error| _ = self.progress.failure.set(Err(error))).ok()?;
        let is_from_a_copy = slice.as_ref().is_some_and(|slice| slice.is_from_a_copy);
        self.progress.branches.fetch_add(1, Relaxed);
        self.progress.branches_from_copies.fetch_add(is_from_a_copy.into(), Relaxed);
        Some(slice)
    }

    /// Runs a candidate at full length. A result that beats the caller's `records` is shared too.
    pub(crate) fn run(
        &self,
        candidate: &Candidate,
        watches_races: bool,
        records: &mut BoundRecords,
    ) -> Option<Evaluation> {
        self.run_with(
            candidate,
            EvaluationSettings { watches_races, ..EvaluationSettings::default() },
            records,
        )
    }

    pub(crate) fn run_with(
        &self,
        candidate: &Candidate,
        settings: EvaluationSettings,
        records: &mut BoundRecords,
    ) -> Option<Evaluation> {
        let failure = match (self.evaluate)(candidate, settings) {
            Ok(Evaluation { violation: Some(violation), .. }) => Ok((candidate.clone(), violation)),
            Err(error) => Err(error),
            Ok(evaluation) if evaluation.storm().is_some() => {
                let failure = self.failure_before_storm(evaluation.storm(), candidate);
                let failure = failure.or_else(|| self.failure_if_postponed(candidate));
                let Some(failure) = failure.or_else(|| self.failure_with_raised_limit(candidate))
                else {
                    return Some(evaluation);
                };
                Ok(failure)
            }
            Ok(evaluation) => {
                if records.would_take(&evaluation.approaches) {
                    records.offer(&evaluation.approaches, candidate);
                    self.progress.records().offer(&evaluation.approaches, candidate);
                }
                return Some(evaluation);
            }
        };
        let _ = self.progress.failure.set(failure);
        None
    }

    /// Judges the run up to its storm. A storm after the deadline has usually broken a bound
    /// already.
    fn failure_before_storm(
        &self,
        ends_at: Option<Span>,
        candidate: &Candidate,
    ) -> Option<(Candidate, Violation)> {
        let cut = Candidate { ends_at, ..candidate.clone() };
        let violation = (self.evaluate)(&cut, EvaluationSettings::default()).ok()?.violation?;
        // A user's checker may only miss what the rest of the run would have brought.
        (violation.property != CUSTOM).then_some((cut, violation))
    }

    /// Lets the storm go on for longer. That takes seconds, so only the hunt's first storm gets it.
    fn failure_with_raised_limit(&self, candidate: &Candidate) -> Option<(Candidate, Violation)> {
        self.progress.storm.set(candidate.clone()).ok()?;
        let evaluation = (self.evaluate)(
            candidate,
            EvaluationSettings { raises_storm_limit: true, ..EvaluationSettings::default() },
        );
        Some((candidate.clone(), evaluation.ok()?.violation?))
    }

    /// Holds the script back until the deadline, after which its storm can break a bound.
    fn failure_if_postponed(&self, candidate: &Candidate) -> Option<(Candidate, Violation)> {
        let mut later = Some(candidate.clone()).filter(|candidate| candidate.script_len() > 0)?;
        later.windows().for_each(|window| {
            *window = ActiveWindow { after: Some(DeadlineOffset(0)), until: None }
        });
        let evaluation = (self.evaluate)(&later, EvaluationSettings::default()).ok()?;
        match evaluation.storm() {
            None => Some((later, evaluation.violation?)),
            ends_at => self.failure_before_storm(ends_at, &later),
        }
    }
}
