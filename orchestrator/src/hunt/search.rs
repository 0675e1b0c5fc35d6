//! Hill climbing, one climber a core.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use pulse_node::{Dice, Span};

use super::behaviour::Race;
use super::candidate::{Arena, Candidate};
use super::margin::{Approach, Approaches, BOUNDS, Bound};
use super::mutation::Mutator;
use super::{Referee, Trial};

/// Steps without gain after which a climb is given up. Each further round of climbs is more patient.
const FIRST_PATIENCE: u64 = 200;
const MOST_PATIENCE: u64 = 1500;
/// Margins are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_UNIT: f64 = 16.0;
const ENOUGH_WINS: u32 = 3;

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
    /// Win the race with this index.
    Overtake(usize),
    Vary,
}

impl Goal {
    /// Less is better.
    fn score(self, trial: &Trial) -> i64 {
        let steps =
            |span: Span, unit: Span| (span.in_units_of(unit) * STEPS_PER_UNIT).ceil() as i64;
        match self {
            Self::Vary => -i64::from(trial.behaviour.variety()),
            Self::Overtake(index) => match trial.behaviour.races[index] {
                Race { wins: 0, gap } => steps(gap, trial.d),
                Race { wins, .. } => -i64::from(wins.min(ENOUGH_WINS)),
            },
            Self::Press(index) => trial.approaches[index].map_or(i64::MAX, |approach| {
                steps(
                    approach.margin(),
                    if approach.bound == Bound::Stabilization { trial.cycle * 2 } else { trial.d },
                )
            }),
        }
    }
}

/// What a climber knows of one race.
#[derive(Clone, Copy, Default)]
struct RaceRecord {
    /// Whether it was ever lost by less than `d`, or won.
    is_in_reach: bool,
    runs_won: u64,
    climbs: u32,
}

pub struct Climber<'a> {
    referee: &'a Referee<'a>,
    board: &'a Board,
    is_over: &'a (dyn Fn() -> bool + Sync),
    mutator: Mutator<'a>,
    records: Records,
    races: Vec<RaceRecord>,
}

impl<'a> Climber<'a> {
    pub fn new(
        arena: &'a Arena,
        referee: &'a Referee<'a>,
        board: &'a Board,
        is_over: &'a (dyn Fn() -> bool + Sync),
        dice: Dice,
    ) -> Self {
        let races = vec![RaceRecord::default(); arena.kinds.len().pow(2)];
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
                        self.climb(Goal::Press(index), patience / 3)?;
                    }
                } else {
                    self.climb(Goal::Press(index), patience)?;
                    if let Some(race) = self.next_race() {
                        self.climb(Goal::Overtake(race), patience)?;
                    }
                }
            }
            patience = (patience * 3 / 2).min(MOST_PATIENCE);
        }
    }

    /// One of the races that are seldom won: the rarer, the more often it has its turn.
    fn next_race(&mut self) -> Option<usize> {
        let in_reach = self.races.iter_mut().enumerate().filter(|(_, race)| race.is_in_reach);
        let (index, race) = in_reach.min_by_key(|(_, race)| {
            (race.runs_won + 10).saturating_mul(1 << race.climbs.min(30))
        })?;
        race.climbs += 1;
        Some(index)
    }

    /// A flaw often needs what pressing on another bound brings about, such as a slow decision.
    /// So a climb may start from any record, and a second goal breaks the ties of the first.
    fn climb(&mut self, goal: Goal, patience: u64) -> Option<()> {
        let dice = &mut self.mutator.dice;
        let other = dice.below(BOUNDS.len());
        let second = if matches!(goal, Goal::Overtake(_)) || dice.one_in(3) {
            Goal::Vary
        } else {
            Goal::Press(other)
        };
        let source =
            if let (Goal::Press(own), true) = (goal, dice.one_in(2)) { own } else { other };
        let inherited = self.records.0[source].clone().filter(|_| dice.one_in(2));
        let mut current =
            inherited.map_or_else(|| self.mutator.fresh(), |(_, candidate)| candidate);
        let (goals, mut idle) = ([goal, second], 0);
        let score = |climber: &mut Self, candidate: &Candidate| {
            let trial = climber.try_out(candidate, second == Goal::Vary)?;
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
                for (record, race) in self.races.iter_mut().zip(&trial.behaviour.races) {
                    record.is_in_reach |= race.wins > 0 || race.gap < trial.d;
                    record.runs_won += u64::from(race.wins > 0);
                }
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
