//! The gaps tactic: for each sort of gap between the copies of a message, a climb that widens it.

use pulse_node::{Dice, RealTime};

use super::progress::CandidateRunner;
use super::short_runs::ShortRuns;
use crate::candidate::{Candidate, Tactic};
use crate::digest::Digest;
use crate::evaluation::gaps::Gap;
use crate::evaluation::{Evaluation, EvaluationSettings};
use crate::mutation::Mutator;
use crate::space::SearchSpace;

/// Each round of climbs begins with so many fresh attacks. After those, one run in so many is fresh.
const FIRST_FRESH_RUNS: u64 = 100;
const FRESH_EVERY: usize = 8;
/// A round ends once each climb has had so many runs without gain, times its weight. Each later round
/// gets one more.
const FIRST_IDLE_LIMIT: u64 = 4;
const MAX_IDLE_LIMIT: u64 = 100;
/// A gap of d comes about on any link, so wider ones weigh more, up to this many d.
const WEIGHED_D: i64 = 3;
/// A gap of more than a cycle divided by this probably lies between two bursts.
const WINDOWS_PER_CYCLE: i64 = 6;
const WEIGHT_OF_PARTIAL: u64 = 4;

/// The climb on one sort of gap.
#[derive(Clone)]
struct Climb {
    gap: Gap,
    candidate: Candidate,
    /// The runs that it has had since its gap last grew.
    idle: u64,
}

impl Climb {
    /// Its idle runs, counted less the more its gap promises.
    fn weighted_idle(&self, space: &SearchSpace) -> u64 {
        let Gap { length, is_partial, .. } = self.gap;
        let in_d = if length > space.cycle / WINDOWS_PER_CYCLE { 1 } else { length.0 / space.d.0 };
        self.idle
            / (in_d.clamp(1, WEIGHED_D).pow(2) as u64
                * if is_partial { WEIGHT_OF_PARTIAL } else { 1 })
    }
}

/// One thread's state of the gaps tactic.
pub(super) struct GapsTactic<'a> {
    runner: CandidateRunner<'a>,
    runs: ShortRuns<'a>,
    mutator: Mutator<'a>,
    /// In the order of `GapLog::finish`.
    climbs: Vec<Option<Climb>>,
    fresh_runs: u64,
    idle_limit: u64,
    pub steps: u64,
}

impl<'a> GapsTactic<'a> {
    pub(super) fn new(space: &'a SearchSpace, runner: CandidateRunner<'a>, dice: Dice) -> Self {
        let mut mutator = Mutator::new(space, dice).inheriting(runner.inherited, Tactic::Gaps);
        mutator.keeps_memory_clean = true;
        Self {
            runner,
            runs: ShortRuns::new(space, runner),
            mutator,
            climbs: Vec::new(),
            fresh_runs: FIRST_FRESH_RUNS,
            idle_limit: FIRST_IDLE_LIMIT,
            steps: 0,
        }
    }

    /// Does one run. Returns `None` once the hunt is over.
    pub(super) fn step(&mut self) -> Option<()> {
        let space = self.mutator.space;
        if self.climbs.iter().flatten().map(|climb| climb.weighted_idle(space)).min()
            > Some(self.idle_limit)
        {
            self.climbs.clear();
            self.fresh_runs = FIRST_FRESH_RUNS;
            self.idle_limit = (self.idle_limit + 1).min(MAX_IDLE_LIMIT);
        }
        let known = self
            .climbs
            .iter()
            .enumerate()
            .filter_map(|(sort, climb)| Some((sort, climb.as_ref()?)));
        let neglected = known.min_by_key(|(_, climb)| climb.weighted_idle(space));
        let pursued =
            neglected.filter(|_| self.fresh_runs == 0 && !self.mutator.dice.one_in(FRESH_EVERY));
        let candidate = match pursued {
            Some((_, climb)) => self.mutator.widened(&climb.candidate, climb.gap),
            None => Candidate { tactic: Tactic::Gaps, ..self.mutator.fresh(Tactic::Gaps) },
        };
        let pursued = pursued.map(|(sort, _)| sort);
        self.fresh_runs = self.fresh_runs.saturating_sub(1);
        let settings = EvaluationSettings { watches_gaps: true, ..EvaluationSettings::default() };
        let Evaluation { behaviour, duration, .. } = self.runs.run(&candidate, settings)?;
        self.steps += behaviour.steps;
        let widest = behaviour
            .gap_log
            .map(|log| log.finish(RealTime(0) + candidate.last_start() + duration))
            .unwrap_or_default();
        self.climbs.resize(widest.len().max(self.climbs.len()), None);
        for (sort, (climb, gap)) in self.climbs.iter_mut().zip(widest).enumerate() {
            let is_pursued = pursued == Some(sort);
            climb.iter_mut().for_each(|climb| climb.idle += u64::from(is_pursued));
            match (climb.as_mut(), gap) {
                (_, None) => {}
                (Some(climb), Some(gap)) if gap.length < climb.gap.length => {}
                // An equal gap is accepted, since the parts that make use of a gap do not widen it.
                (Some(climb), Some(gap)) if gap.length == climb.gap.length => {
                    if is_pursued {
                        *climb = Climb { gap, candidate: candidate.clone(), ..*climb };
                    }
                }
                (_, Some(gap)) => {
                    *climb = Some(Climb { gap, candidate: candidate.clone(), idle: 0 });
                    self.runner
                        .progress
                        .note_first(Digest::of((sort, gap.length.0 / space.d.0)), &candidate);
                }
            }
        }
        Some(())
    }
}
