//! The faults tactic: it builds a sequence of faults, each aimed at a moment of the run so far.
//!
//! A run is the same as its parent's until the new fault, so that fault meets the very message that
//! it was aimed at. The tactic needs no margin, and so it also goes on from runs that have reached a
//! `sometimes` assertion.

use std::sync::Mutex;

use pulse_node::Dice;

use super::discoveries::Discoveries;
use super::progress::CandidateRunner;
use super::records::BoundRecords;
use crate::candidate::{Candidate, Tactic};
use crate::evaluation::Evaluation;
use crate::evaluation::moments::Moment;
use crate::mutation::Mutator;
use crate::space::SearchSpace;

/// After so many runs with no discovery, a sequence is given up for a new start.
const RUNS_OF_A_SEQUENCE: u32 = 12;

/// A candidate that a fault may be added to, with the moments of its run.
struct Parent {
    candidate: Candidate,
    moments: Vec<Moment>,
}

/// A start, and the candidates that have grown from it.
struct Sequence {
    /// The start comes first, and the newest last.
    parents: Vec<Parent>,
    /// The assertion that it started from, which its runs must keep reaching.
    assertion: Option<String>,
    runs_left: u32,
}

/// One thread's state of the faults tactic.
pub(crate) struct FaultsTactic<'a> {
    runner: CandidateRunner<'a>,
    mutator: Mutator<'a>,
    records: BoundRecords,
    /// What all tactics of this thread have reached.
    discoveries: &'a Mutex<Discoveries>,
    sequence: Option<Sequence>,
}

impl<'a> FaultsTactic<'a> {
    pub(crate) fn new(
        space: &'a SearchSpace,
        runner: CandidateRunner<'a>,
        discoveries: &'a Mutex<Discoveries>,
        dice: Dice,
    ) -> Self {
        let mutator = Mutator::new(space, dice).inheriting(runner.inherited, Tactic::Faults);
        Self { runner, mutator, records: BoundRecords::default(), discoveries, sequence: None }
    }

    /// Does one run, if it has anything to work on. Returns `None` once the hunt is over.
    pub(crate) fn step(&mut self) -> Option<()> {
        self.sequence =
            Some(match self.sequence.take().filter(|sequence| sequence.runs_left > 0) {
                Some(sequence) => self.extend(sequence)?,
                None if self.mutator.space.has_timed_faults() => self.start()?,
                None if self.discoveries.lock().ok()?.is_empty() => return Some(()),
                None => self.start()?,
            });
        Some(())
    }

    fn start(&mut self) -> Option<Sequence> {
        let space = self.mutator.space;
        let dice = &mut self.mutator.dice;
        let discovery = self.discoveries.lock().ok()?.pick(dice);
        let record = self.records.of(dice.below(self.records.0.len())).filter(|_| dice.one_in(5));
        let (assertion, candidate) =
            match (discovery.filter(|_| !space.has_timed_faults() || dice.one_in(2)), record) {
                (Some((name, candidate)), _) => (Some(name), candidate),
                (None, Some((_, candidate))) => (None, candidate.clone()),
                (None, None) => (None, self.mutator.fresh(Tactic::Faults)),
            };
        let moments = self.run(&candidate)?.into_moments();
        let parents = vec![Parent { candidate, moments }];
        Some(Sequence { parents, assertion, runs_left: RUNS_OF_A_SEQUENCE })
    }

    fn extend(&mut self, mut sequence: Sequence) -> Option<Sequence> {
        let dice = &mut self.mutator.dice;
        let count = sequence.parents.len();
        let parent = &sequence.parents[if dice.one_in(2) { count - 1 } else { dice.below(count) }];
        let candidate = match dice.one_in(5) {
            true => self.mutator.neighbour(&parent.candidate),
            false => self.mutator.with_aimed_fault(&parent.candidate, &parent.moments),
        };
        let known = self.discoveries.lock().ok()?.len();
        let evaluation = self.run(&candidate)?;
        sequence.runs_left -= 1;
        let still_reaches = |name: &String| evaluation.sometimes.get(name) == Some(&true);
        if self.discoveries.lock().ok()?.len() > known {
            sequence =
                Sequence { parents: Vec::new(), assertion: None, runs_left: RUNS_OF_A_SEQUENCE };
        } else if self.mutator.space.has_used_all_faults(&candidate)
            || !sequence.assertion.as_ref().is_none_or(still_reaches)
        {
            return Some(sequence);
        }
        sequence.parents.push(Parent { candidate, moments: evaluation.into_moments() });
        Some(sequence)
    }

    fn run(&mut self, candidate: &Candidate) -> Option<Evaluation> {
        self.runner.count_run()?;
        self.runner.run(candidate, false, &mut self.records)
    }
}
