//! Hill climbing, one climber a core.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use pulse_node::Dice;

use super::candidate::{Arena, Candidate};
use super::margin::{Approach, Approaches, BOUNDS, Bound};
use super::mutation::Mutator;
use super::{Referee, Trial};

/// Steps without gain after which a climb is given up. Each further round of climbs is more patient.
const FIRST_PATIENCE: u64 = 150;
const MOST_PATIENCE: u64 = 1500;
/// Margins are scored in this many steps to a `d`, so that noise from jitter is no gain.
const STEPS_PER_D: f64 = 16.0;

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
    Vary,
}

impl Goal {
    /// Less is better.
    fn score(self, trial: &Trial) -> i64 {
        let Self::Press(index) = self else { return -i64::from(trial.variety) };
        trial.approaches[index].map_or(i64::MAX, |approach| match approach.bound {
            // Where in its cycle a node starts moves this figure at no cost, so count whole cycles.
            Bound::Stabilization => approach.margin().0 / trial.cycle.0,
            _ => (approach.margin().in_units_of(trial.d) * STEPS_PER_D).round() as i64,
        })
    }
}

pub struct Climber<'a> {
    referee: &'a Referee<'a>,
    board: &'a Board,
    is_over: &'a (dyn Fn() -> bool + Sync),
    mutator: Mutator<'a>,
    records: Records,
}

impl<'a> Climber<'a> {
    pub fn new(
        arena: &'a Arena,
        referee: &'a Referee<'a>,
        board: &'a Board,
        is_over: &'a (dyn Fn() -> bool + Sync),
        dice: Dice,
    ) -> Self {
        Self {
            referee,
            board,
            is_over,
            mutator: Mutator { arena, dice },
            records: Records::default(),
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
                    self.climb(Goal::Vary, patience)?;
                }
            }
            patience = (patience * 3 / 2).min(MOST_PATIENCE);
        }
    }

    /// A flaw often needs what pressing on another bound brings about, such as a slow decision.
    /// So a climb may start from any record, and a second goal breaks the ties of the first.
    fn climb(&mut self, goal: Goal, patience: u64) -> Option<()> {
        let dice = &mut self.mutator.dice;
        let other = dice.below(BOUNDS.len());
        let second =
            if goal != Goal::Vary && dice.one_in(2) { Goal::Vary } else { Goal::Press(other) };
        let source =
            if let (Goal::Press(own), true) = (goal, dice.one_in(3)) { own } else { other };
        let inherited = self.records.0[source].clone().filter(|_| dice.one_in(2));
        let mut current =
            inherited.map_or_else(|| self.mutator.fresh(), |(_, candidate)| candidate);
        let (goals, mut idle) = ([goal, second], 0);
        let score = |climber: &mut Self, candidate: &Candidate| {
            let trial = climber.try_out(candidate, goals.contains(&Goal::Vary))?;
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
    fn try_out(&mut self, candidate: &Candidate, wants_variety: bool) -> Option<Trial> {
        if self.board.failure.get().is_some() || (self.is_over)() {
            return None;
        }
        self.board.runs.fetch_add(1, Relaxed);
        match (self.referee)(candidate, wants_variety) {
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
