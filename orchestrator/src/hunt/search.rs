//! Hill climbing, one climber a core.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use pulse_node::{Dice, Span};

use super::arena::Arena;
use super::candidate::Candidate;
use super::margin::Bound;
use super::mutation::Mutator;
use super::oddities::Oddities;
use super::races::{Lead, Races};
use super::records::Records;
use super::{Referee, Terms, Trial};

/// Steps without gain after which a climb is given up. Each further round of climbs is more patient.
const FIRST_PATIENCE: u64 = 200;
const MOST_PATIENCE: u64 = 1500;
/// Margins are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_UNIT: f64 = 16.0;
/// One run in so many has its full length regardless, for flaws that take long to show.
const FULL_RUN_EVERY: u64 = 16;
/// From how many start states an attack is tried when it brings about something odd.
const RESTARTS: usize = 4;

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
    oddities: Oddities,
    /// The longest that a run from clean memory has taken to stabilize.
    slowest_from_clean: Option<Span>,
    runs: u64,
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
            mutator: Mutator::new(arena, dice),
            records: Records::default(),
            races,
            oddities: Oddities::new(arena.kinds.len()),
            slowest_from_clean: None,
            runs: 0,
        }
    }

    /// The baseline for benchmarks: fresh candidates, with no memory.
    pub fn wander(&mut self) -> Option<()> {
        loop {
            let candidate = self.mutator.fresh();
            self.try_out(&candidate, false)?;
        }
    }

    /// Climbs against each bound in turn, and in between against the one that is nearest to breaking.
    pub fn climb_all(&mut self) -> Option<()> {
        let mut patience = FIRST_PATIENCE;
        loop {
            for (index, bound) in self.mutator.arena.bounds.iter().enumerate() {
                if let Bound::Own(_) = bound {
                    // The pulses are what the user is after, so these get the shorter climbs.
                    if self.records.of(index).is_some() {
                        self.climb(index, patience / 3)?;
                    }
                } else {
                    self.climb(index, patience)?;
                    self.explore_races(patience * 2)?;
                    if let Some(tightest) = self.records.tightest(&mut self.mutator.dice) {
                        self.climb(tightest, patience)?;
                    }
                }
            }
            patience = (patience * 3 / 2).min(MOST_PATIENCE);
        }
    }

    /// Spends some runs on the races that are seldom won.
    fn explore_races(&mut self, runs: u64) -> Option<()> {
        self.mutator.spares_memory = true;
        for _ in 0..runs {
            let (race, candidate) = match self.races.most_neglected() {
                // A won race does harm only if some rule makes use of it, so try many at once.
                Some(Lead { is_won: true, candidate, .. }) if self.mutator.dice.one_in(2) => {
                    (None, self.mutator.reinforced(candidate))
                }
                Some(lead) => (Some(lead.race), self.mutator.neighbour(lead.candidate)),
                None => (None, self.mutator.fresh()),
            };
            let candidate = self.mutator.adopt(candidate);
            let trial = self.follow_up(&candidate, true)?;
            self.races.offer(&trial.behaviour.races, trial.d, &candidate, race);
        }
        Some(())
    }

    /// A flaw often needs what pressing on another bound brings about, such as a slow decision.
    /// So a climb may start from any record, and a second goal breaks the ties of the first.
    fn climb(&mut self, target: usize, patience: u64) -> Option<()> {
        let (dice, bounds) = (&mut self.mutator.dice, &self.mutator.arena.bounds);
        // What breaks a stable system seldom needs a corrupted start, which costs runs and time.
        self.mutator.spares_memory =
            !matches!(bounds[target], Bound::Skew | Bound::Stabilization) && !dice.one_in(4);
        let other = dice.below(bounds.len());
        let second = if dice.one_in(3) { Goal::Vary } else { Goal::Press(other) };
        let source = dice.pick(&[target, other]);
        let inherited = self.records.of(source).cloned().filter(|_| dice.one_in(2));
        let mut current = match inherited {
            Some((_, candidate)) => self.mutator.adopt(candidate),
            None => self.mutator.fresh(),
        };
        let (goals, mut idle) = ([Goal::Press(target), second], 0);
        let score = |climber: &mut Self, candidate: &Candidate| {
            let trial = climber.follow_up(candidate, second == Goal::Vary)?;
            climber.races.offer(&trial.behaviour.races, trial.d, candidate, None);
            Some(goals.map(|goal| goal.score(&trial)))
        };
        let mut best = score(self, &current)?;
        while idle < patience {
            let next = self.mutator.neighbour(&current);
            let score = score(self, &next)?;
            idle = if score < best { 0 } else { idle + 1 };
            // Equal scores are accepted: most steps cross a plateau.
            if score <= best {
                (current, best) = (next, score);
            }
        }
        Some(())
    }

    /// Runs a candidate, and if the nodes did something odd, its attack from other starts too.
    fn follow_up(&mut self, candidate: &Candidate, watches_races: bool) -> Option<Trial> {
        let trial = self.try_out(candidate, watches_races)?;
        if self.mutator.arena.may_corrupt
            && self.oddities.claim_try(&trial.behaviour.phases, self.runs)
        {
            for _ in 0..RESTARTS {
                let restarted = self.mutator.restarted(candidate);
                self.try_out(&restarted, false)?;
            }
        }
        Some(trial)
    }

    /// Runs a candidate. `None` once the hunt is over.
    fn try_out(&mut self, candidate: &Candidate, watches_races: bool) -> Option<Trial> {
        if self.board.failure.get().is_some() || (self.is_over)() {
            return None;
        }
        self.board.runs.fetch_add(1, Relaxed);
        self.runs += 1;
        let full = Terms { watches_races, early_deadline: None };
        if let Some(unremarkable) = self.scout(candidate, full) {
            return Some(unremarkable);
        }
        match (self.referee)(candidate, full) {
            Ok(trial) if trial.violation.is_none() => {
                if candidate.starts_clean() {
                    self.slowest_from_clean = self.slowest_from_clean.max(trial.stabilization());
                }
                if self.records.would_take(&trial.approaches) {
                    self.records.offer(&trial.approaches, candidate);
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

    /// Most of a run is spent waiting for the deadline. A scout waits only as long as any like run
    /// has needed. It stands in for the full run unless it shows a violation or a record.
    fn scout(&self, candidate: &Candidate, full: Terms) -> Option<Trial> {
        let deadline = if candidate.starts_clean() {
            self.slowest_from_clean?
        } else {
            self.records.slowest_stabilization()?
        };
        if self.runs.is_multiple_of(FULL_RUN_EVERY) {
            return None;
        }
        let trial =
            (self.referee)(candidate, Terms { early_deadline: Some(deadline), ..full }).ok()?;
        (trial.violation.is_none() && !self.records.would_take(&trial.approaches)).then_some(trial)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::{Kind, Ms, Property, Violation};
    use crate::hunt::behaviour::Behaviour;
    use crate::hunt::margin::Approach;
    use crate::plan::Known;

    /// Whether a search reports a failure, if after its first run just the runs on `terms` fail.
    fn reports_a_failure(fails_on: fn(Terms) -> bool) -> bool {
        let scenario = crate::Scenario::parse("nodes: 4").unwrap();
        let (plan, board) = (scenario.plan(1).unwrap(), Board::default());
        let arena = Arena::new(&scenario.topology, &plan, Known::Nothing);
        let approach =
            |bound| Some(Approach { bound, worst_ms: Ms(plan.d), limit_ms: Ms(plan.cycle) });
        let referee = |_: &Candidate, terms: Terms| {
            let skew = Violation::new(Property::Closure, Kind::Skew, plan.cycle, Vec::new());
            Ok(Trial {
                d: plan.d,
                cycle: plan.cycle,
                approaches: arena.bounds.iter().copied().map(approach).collect(),
                behaviour: Behaviour::new(&plan, 0, false),
                violation: (board.runs.load(Relaxed) > 1 && fails_on(terms)).then_some(skew),
            })
        };
        let is_over = || board.runs.load(Relaxed) >= 100;
        Climber::new(&arena, &referee, &board, &is_over, Dice::new(1)).climb_all();
        board.failure.get().is_some()
    }

    #[test]
    fn only_a_full_run_can_fail_and_scouts_do_not_hide_one_that_does() {
        assert!(!reports_a_failure(|terms| terms.early_deadline.is_some()));
        assert!(reports_a_failure(|terms| terms.early_deadline.is_none()));
    }
}
