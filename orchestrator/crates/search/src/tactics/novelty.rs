//! The novelty tactic: lies in the structure of messages, twins, and cuts by round.
//!
//! A promise of safety has no margin to climb on. So the tactic goes on from the runs that have shown
//! rare states, and from those that have set a record on some other promise.

use std::rc::Rc;

use pulse_node::{Dice, NodeSet};

use super::corpus::{Corpus, Specimen};
use super::progress::CandidateRunner;
use super::records::BoundRecords;
use crate::candidate::{Candidate, Tactic};
use crate::digest::Digest;
use crate::evaluation::round_seen::RoundSeen;
use crate::evaluation::{EvaluationSettings, StateWatch};
use crate::mutation::Mutator;
use crate::space::SearchSpace;

/// Runs that may end early get so many times the steps of those that may not, or three times
/// that if an early end can miss no violation.
const SHARE_OF_EARLY_ENDS: u64 = 6;
/// Where progress is promised, a run that ends early is not judged. A short hunt must still get its judged runs.
const FIRST_WHOLE_RUNS: u64 = 25;
/// A specimen keeps so many moments, which bounds the memory.
const MOMENTS_KEPT: usize = 400;

/// One thread's state of the novelty tactic.
pub(crate) struct NoveltyTactic<'a> {
    runner: CandidateRunner<'a>,
    mutator: Mutator<'a>,
    /// Without guidance, each candidate is fresh.
    is_guided: bool,
    records: BoundRecords,
    /// The states in which safety is at risk, and the others.
    at_risk: Corpus,
    others: Corpus,
    /// The rounds of a run with no attack. `None` until that has been made.
    honest_rounds: Option<Vec<RoundSeen>>,
    runs: u64,
    /// What its runs have cost, and how much of that went to those that had to be whole.
    pub steps: u64,
    steps_of_whole_runs: u64,
}

impl<'a> NoveltyTactic<'a> {
    pub(crate) fn new(
        space: &'a SearchSpace,
        runner: CandidateRunner<'a>,
        dice: Dice,
        is_guided: bool,
    ) -> Self {
        Self {
            runner,
            mutator: Mutator::new(space, dice).inheriting(runner.inherited, Tactic::Novelty),
            is_guided,
            records: BoundRecords::default(),
            at_risk: Corpus::default(),
            others: Corpus::default(),
            honest_rounds: None,
            runs: 0,
            steps: 0,
            steps_of_whole_runs: 0,
        }
    }

    /// Does one run. Returns `None` once the hunt is over.
    pub(crate) fn step(&mut self) -> Option<()> {
        let Some(honest_rounds) = &self.honest_rounds else {
            let honest =
                Candidate::plain(Tactic::Novelty, self.mutator.space.all.len(), NodeSet::EMPTY);
            self.honest_rounds = Some(self.run(honest)?);
            return Some(());
        };
        if let Some(inherited) = self.mutator.next_inherited() {
            return self.run(inherited).map(drop);
        }
        let dice = &mut self.mutator.dice;
        let record = self.records.of(dice.below(self.records.0.len())).filter(|_| dice.one_in(8));
        let specimen = match dice.below(8) {
            0..=2 => self.at_risk.pick(dice),
            3 | 4 => self.others.pick(dice),
            _ => None,
        };
        let candidate = match (record, specimen) {
            (Some((_, closest)), _) if self.is_guided => {
                self.mutator.varied(closest, (honest_rounds, 0), &[])
            }
            (_, Some((parent, round))) if self.is_guided => {
                self.mutator.varied(&parent.candidate, (&parent.rounds, round), &parent.moments)
            }
            _ => self.mutator.fresh_novelty(honest_rounds),
        };
        self.run(candidate).map(drop)
    }

    /// Returns the rounds of the run.
    fn run(&mut self, candidate: Candidate) -> Option<Vec<RoundSeen>> {
        self.runner.count_run()?;
        self.runs += 1;
        let (share, first_whole_runs) = if self.mutator.space.promises_only_safety {
            (SHARE_OF_EARLY_ENDS * 3, 0)
        } else {
            (SHARE_OF_EARLY_ENDS, FIRST_WHOLE_RUNS)
        };
        let is_whole =
            self.runs <= first_whole_runs || self.steps_of_whole_runs * (share + 1) < self.steps;
        let states = if is_whole { StateWatch::WholeRun } else { StateWatch::UntilSettled };
        let settings = EvaluationSettings { states, ..EvaluationSettings::default() };
        let mut evaluation = self.runner.run_with(&candidate, settings, &mut self.records)?;
        self.steps += evaluation.behaviour.steps;
        self.steps_of_whole_runs += if is_whole { evaluation.behaviour.steps } else { 0 };
        let Some(log) = evaluation.behaviour.state_log.take() else { return Some(Vec::new()) };
        if evaluation.behaviour.storm_detector.storm.is_none() {
            let moments = evaluation
                .into_moments()
                .into_iter()
                .take(MOMENTS_KEPT)
                .collect::<Box<[_]>>()
                .into();
            let specimen = Rc::new(Specimen { candidate, rounds: log.rounds.clone(), moments });
            for (corpus, is_at_risk) in [(&mut self.at_risk, true), (&mut self.others, false)] {
                let features =
                    log.features.iter().filter(|(_, sighting)| sighting.is_at_risk == is_at_risk);
                let features = features.map(|(&feature, sighting)| (feature, sighting.round));
                for new in corpus.offer(features, &specimen, &mut self.mutator.dice) {
                    self.runner.progress.distinct_states().insert(Digest::of(new));
                    self.runner.progress.note_first(Digest::of(new), &specimen.candidate);
                }
            }
        }
        Some(log.rounds)
    }
}
