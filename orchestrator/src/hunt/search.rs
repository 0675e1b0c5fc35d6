//! Hill climbing, one climber a core.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use pulse_node::{Dice, Span};

use super::candidate::{Arena, Candidate};
use super::margin::{Approach, Approaches, BOUNDS, Bound};
use super::mutation::Mutator;
use super::races::Races;
use super::{Referee, Trial};

/// Steps without gain after which a climb is given up. Each further round of climbs is more patient.
const FIRST_PATIENCE: u64 = 200;
const MOST_PATIENCE: u64 = 1500;
/// Margins are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_UNIT: f64 = 16.0;

/// The closest approach to each bound so far, in the order of [`BOUNDS`].
#[derive(Clone, Default)]
pub struct Records(pub [Option<(Approach, Candidate)>; BOUNDS.len()]);

impl Records {
    /// Says whether any record was beaten.
    fn offer(&mut self, approaches: &Approaches, candidate: &Candidate) -> bool {
        let mut beaten = false;
        for (record, approach) in self.0.iter_mut().zip(approaches) {
            if let Some(approach) = approach
                .filter(|new| record.as_ref().is_none_or(|(old, _)| new.margin() < old.margin()))
            {
                (*record, beaten) = (Some((approach, candidate.clone())), true);
            }
        }
        beaten
    }
}

/// What the climbers share. They only add to it, so each one's path depends on its seed alone.
#[derive(Default)]
pub struct Board {
    pub runs: AtomicU64,
    pub records: Mutex<Records>,
    pub failure: OnceLock<anyhow::Result<Candidate>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    /// The least margin to the bound with this index.
    Press(usize),
    /// The most varied behaviour of the correct nodes.
    Vary,
}

impl Goal {
    /// Less is better.
    fn score(self, trial: &Trial) -> i64 {
        let steps =
            |span: Span, unit: Span| (span.in_units_of(unit) * STEPS_PER_UNIT).ceil() as i64;
        match self {
            Self::Vary => -i64::from(trial.behaviour.variety()),
            Self::Press(index) => trial.approaches[index].map_or(i64::MAX, |approach| {
                steps(
                    approach.margin(),
                    if approach.bound == Bound::Stabilization { trial.cycle * 2 } else { trial.d },
                )
            }),
        }
    }
}

pub struct Climber<'a> {
    referee: &'a Referee<'a>,
    board: &'a Board,
    is_over: &'a (dyn Fn() -> bool + Sync),
    mutator: Mutator<'a>,
    records: Records,
    races: Races,
}

impl<'a> Climber<'a> {
    pub fn new(
        arena: &'a Arena,
        referee: &'a Referee<'a>,
        board: &'a Board,
        is_over: &'a (dyn Fn() -> bool + Sync),
        dice: Dice,
    ) -> Self {
        let races = Races::new(arena.kinds.len());
        Self {
            referee,
            board,
            is_over,
            mutator: Mutator { arena, dice },
            records: Records::default(),
            races,
        }
    }

    /// The baseline for benchmarks: fresh candidates, with no memory.
    pub fn wander(&mut self) -> Option<()> {
        loop {
            let candidate = self.mutator.fresh();
            self.try_out(&candidate, false)?;
        }
    }

    /// Climbs against each bound in turn, until the hunt is over.
    pub fn climb_all(&mut self) -> Option<()> {
        let mut patience = FIRST_PATIENCE;
        loop {
            for (index, bound) in BOUNDS.into_iter().enumerate() {
                if let Bound::Agreement(_) = bound {
                    // The pulses are what the user is after, so these get the shorter climbs.
                    if self.records.0[index].is_some() {
                        self.climb(index, patience / 3)?;
                    }
                } else {
                    self.climb(index, patience)?;
                    self.explore_races(patience * 3)?;
                }
            }
            patience = (patience * 3 / 2).min(MOST_PATIENCE);
        }
    }

    /// Spends some runs on the races that are seldom won.
    fn explore_races(&mut self, runs: u64) -> Option<()> {
        for _ in 0..runs {
            let (race, mut candidate) = self
                .races
                .most_neglected()
                .map_or_else(|| (None, self.mutator.fresh()), |(race, best)| (Some(race), best));
            self.mutator.mutate(&mut candidate);
            let trial = self.try_out(&candidate, true)?;
            self.races.offer(&trial.behaviour.races, trial.d, &candidate, race);
        }
        Some(())
    }

    /// A flaw often needs what pressing on another bound brings about, such as a slow decision.
    /// So a climb may start from any record, and a second goal breaks the ties of the first.
    fn climb(&mut self, target: usize, patience: u64) -> Option<()> {
        let dice = &mut self.mutator.dice;
        let other = dice.below(BOUNDS.len());
        let second = if dice.one_in(3) { Goal::Vary } else { Goal::Press(other) };
        let source = dice.pick(&[target, other]);
        let inherited = self.records.0[source].clone().filter(|_| dice.one_in(2));
        let mut current =
            inherited.map_or_else(|| self.mutator.fresh(), |(_, candidate)| candidate);
        let (goals, mut idle) = ([Goal::Press(target), second], 0);
        let score = |climber: &mut Self, candidate: &Candidate| {
            let trial = climber.try_out(candidate, second == Goal::Vary)?;
            climber.races.offer(&trial.behaviour.races, trial.d, candidate, None);
            Some(goals.map(|goal| goal.score(&trial)))
        };
        let mut best = score(self, &current)?;
        while idle < patience {
            let mut next = current.clone();
            self.mutator.mutate(&mut next);
            let score = score(self, &next)?;
            idle = if score < best { 0 } else { idle + 1 };
            // Equal scores are accepted: most steps cross a plateau.
            if score <= best {
                (current, best) = (next, score);
            }
        }
        Some(())
    }

    /// Runs a candidate. `None` once the hunt is over.
    fn try_out(&mut self, candidate: &Candidate, is_watched: bool) -> Option<Trial> {
        if self.board.failure.get().is_some() || (self.is_over)() {
            return None;
        }
        self.board.runs.fetch_add(1, Relaxed);
        match (self.referee)(candidate, is_watched) {
            Ok(trial) if trial.violation.is_none() => {
                if self.records.offer(&trial.approaches, candidate) {
                    self.board.records.lock().ok()?.offer(&trial.approaches, candidate);
                }
                Some(trial)
            }
            ending => {
                let _ = self.board.failure.set(ending.map(|_| candidate.clone()));
                None
            }
        }
    }
}
