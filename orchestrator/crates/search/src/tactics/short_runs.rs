//! Runs candidates with an early deadline, for the tactics that need very many runs.

use pulse_node::Span;

use super::progress::CandidateRunner;
use super::records::BoundRecords;
use crate::candidate::Candidate;
use crate::evaluation::{Evaluation, EvaluationSettings};
use crate::space::SearchSpace;

/// One run in so many has its full length regardless, for flaws that take long to show.
const FULL_RUN_EVERY: u64 = 16;
/// If a switch broke a bound only in the short run, it is postponed by these tenths of a cycle.
const SWITCH_POSTPONEMENTS: [i64; 2] = [3, 6];

/// The runs of one tactic in one thread.
pub(super) struct ShortRuns<'a> {
    space: &'a SearchSpace,
    runner: CandidateRunner<'a>,
    pub records: BoundRecords,
    /// The longest that a run from clean memory has taken to stabilize.
    slowest_from_clean: Option<Span>,
    pub count: u64,
}

impl<'a> ShortRuns<'a> {
    pub(super) fn new(space: &'a SearchSpace, runner: CandidateRunner<'a>) -> Self {
        Self { space, runner, records: BoundRecords::default(), slowest_from_clean: None, count: 0 }
    }

    /// Runs a candidate, in full only if its short run shows a violation or a record. Returns
    /// `None` once the hunt is over.
    pub(super) fn run(
        &mut self,
        candidate: &Candidate,
        settings: EvaluationSettings,
    ) -> Option<Evaluation> {
        self.runner.count_run()?;
        self.count += 1;
        let short_run = self.run_short(candidate, settings);
        let is_alarming = |evaluation: &Evaluation| {
            evaluation.violation.is_some() || evaluation.storm().is_some()
        };
        let is_remarkable = |evaluation: &Evaluation| {
            is_alarming(evaluation) || self.records.would_take(&evaluation.approaches)
        };
        if !short_run.as_ref().is_none_or(is_remarkable) {
            return short_run;
        }
        let evaluation = self.runner.run_with(candidate, settings, &mut self.records)?;
        // In the full run, a switch may fall on another point of the cycle.
        if !candidate.changes.is_empty() && short_run.as_ref().is_some_and(is_alarming) {
            for steps in SWITCH_POSTPONEMENTS {
                self.runner.run(&candidate.postponed(steps), false, &mut self.records)?;
            }
        }
        if candidate.has_clean_memory() {
            self.slowest_from_clean = self.slowest_from_clean.max(evaluation.stabilization());
        }
        Some(evaluation)
    }

    /// Runs a candidate with an early deadline, or returns `None` if it needs a full run.
    ///
    /// Most of a run is spent waiting for the deadline. A short run waits only as long as any run
    /// with that sort of start has needed to stabilize.
    fn run_short(&self, candidate: &Candidate, settings: EvaluationSettings) -> Option<Evaluation> {
        let deadline = if candidate.has_clean_memory() {
            self.slowest_from_clean?
        } else {
            self.records.slowest_stabilization()?
        };
        // Neither timed faults nor a length that the user has set move with the deadline.
        let has_fixed_length =
            !candidate.timed_faults.is_empty() || self.space.lengths.least > Span::ZERO;
        if self.count.is_multiple_of(FULL_RUN_EVERY) || has_fixed_length {
            return None;
        }
        let settings = EvaluationSettings {
            early_deadline: Some(deadline),
            shortens_answer_time: true,
            ..settings
        };
        (self.runner.evaluate)(candidate, settings).ok()
    }
}
