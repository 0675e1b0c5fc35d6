//! The tactic of races: long climbs among attacks with many rules.

use pulse_node::{Dice, Span};

use super::arena::Arena;
use super::board::Runner;
use super::candidate::{Candidate, Tactic};
use super::margin::Bound;
use super::mutation::Mutator;
use super::oddities::Oddities;
use super::races::{Lead, Races};
use super::records::Records;
use super::referee::{Terms, Trial};

/// Steps without gain after which a climb is given up. Each further round of climbs is more patient.
const FIRST_PATIENCE: u64 = 200;
const MOST_PATIENCE: u64 = 1500;
/// Margins are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_UNIT: f64 = 16.0;
/// One run in so many has its full length regardless, for flaws that take long to show.
const FULL_RUN_EVERY: u64 = 16;
/// From how many start states an attack is tried when it brings about something odd.
const RESTARTS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    /// The least margin to the bound with this index.
    Press(usize),
    /// The most varied behaviour of the correct nodes.
    Vary,
}

impl Goal {
    /// Less is better.
    fn score(self, arena: &Arena, trial: &Trial) -> i64 {
        let steps =
            |span: Span, unit: Span| (span.in_units_of(unit) * STEPS_PER_UNIT).ceil() as i64;
        match self {
            Self::Vary => -i64::from(trial.behaviour.variety()),
            Self::Press(index) => trial.approaches[index].map_or(i64::MAX, |approach| {
                steps(
                    approach.margin(),
                    if approach.bound == Bound::Stabilization { arena.cycle * 2 } else { arena.d },
                )
            }),
        }
    }
}

pub struct Climber<'a> {
    runner: Runner<'a>,
    /// Called before each run with the count of them, so that other work can take its turn.
    give_way: &'a mut dyn FnMut(u64) -> Option<()>,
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
        runner: Runner<'a>,
        give_way: &'a mut dyn FnMut(u64) -> Option<()>,
        dice: Dice,
    ) -> Self {
        let races = Races::new(arena.names.kinds.len());
        Self {
            runner,
            give_way,
            mutator: Mutator::new(arena, dice),
            records: Records::default(),
            races,
            oddities: Oddities::new(arena.names.kinds.len()),
            slowest_from_clean: None,
            runs: 0,
        }
    }

    /// Climbs against each bound in turn, and in between against the one that is nearest to breaking.
    pub fn climb_all(&mut self) -> Option<()> {
        let mut patience = FIRST_PATIENCE;
        loop {
            for (index, bound) in self.mutator.arena.bounds.iter().enumerate() {
                if let Bound::Own(_) | Bound::Rejoin = bound {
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
                None => (None, self.mutator.fresh(Tactic::Races)),
            };
            let candidate = self.mutator.adopt(candidate);
            let trial = self.follow_up(&candidate, true)?;
            self.races.offer(&trial.behaviour.races, self.mutator.arena.d, &candidate, race);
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
            None => self.mutator.fresh(Tactic::Races),
        };
        let (goals, mut idle) = ([Goal::Press(target), second], 0);
        let score = |climber: &mut Self, candidate: &Candidate| {
            let trial = climber.follow_up(candidate, second == Goal::Vary)?;
            climber.races.offer(&trial.behaviour.races, climber.mutator.arena.d, candidate, None);
            Some(goals.map(|goal| goal.score(climber.mutator.arena, &trial)))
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
        (self.give_way)(self.runs)?;
        self.runner.count_run()?;
        self.runs += 1;
        if let Some(unremarkable) = self.scout(candidate, watches_races) {
            return Some(unremarkable);
        }
        let trial = self.runner.run(candidate, watches_races, &mut self.records)?;
        if candidate.has_clean_memory() {
            self.slowest_from_clean = self.slowest_from_clean.max(trial.stabilization());
        }
        Some(trial)
    }

    /// Most of a run is spent waiting for the deadline. A scout waits only as long as any like run
    /// has needed. It stands in for the full run unless it shows a violation or a record.
    fn scout(&self, candidate: &Candidate, watches_races: bool) -> Option<Trial> {
        let deadline = if candidate.has_clean_memory() {
            self.slowest_from_clean?
        } else {
            self.records.slowest_stabilization()?
        };
        if self.runs.is_multiple_of(FULL_RUN_EVERY) {
            return None;
        }
        let terms = Terms {
            watches_races,
            early_deadline: Some(deadline),
            is_impatient: true,
            bears_storms: false,
        };
        let trial = (self.runner.referee)(candidate, terms).ok()?;
        let is_calm = trial.violation.is_none() && trial.storm().is_none();
        (is_calm && !self.records.would_take(&trial.approaches)).then_some(trial)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::check::{Kind, Ms, Property, Violation};
    use crate::hunt::behaviour::Behaviour;
    use crate::hunt::board::Board;
    use crate::hunt::margin::Approach;
    use crate::hunt::storm::StormWatch;
    use crate::plan::Known;

    /// Whether a search reports a failure, if after its first run just the runs on `terms` fail.
    fn reports_a_failure(fails_on: fn(Terms) -> bool) -> bool {
        let scenario = crate::Scenario::parse("nodes: 4").unwrap();
        let (plan, board) = (scenario.plan(1).unwrap(), Board::default());
        let arena = Arena::new(&scenario.topology, &plan, Known::Nothing).unwrap();
        let approach =
            |bound| Some(Approach { bound, worst_ms: Ms(plan.d), limit_ms: Ms(plan.cycle) });
        let referee = |_: &Candidate, terms: Terms| {
            let skew = Violation::new(Property::Closure, Kind::Skew, plan.cycle, Vec::new());
            Ok(Trial {
                creep: None,
                duration: plan.duration,
                approaches: arena.bounds.iter().copied().map(approach).collect(),
                behaviour: Behaviour::new(&plan, 0, false, StormWatch::new(&plan, None)),
                violation: (board.runs.load(Relaxed) > 1 && fails_on(terms)).then_some(skew),
            })
        };
        let is_over = || board.runs.load(Relaxed) >= 100;
        let runner = Runner { referee: &referee, board: &board, is_over: &is_over };
        Climber::new(&arena, runner, &mut |_| Some(()), Dice::new(1)).climb_all();
        board.failure.get().is_some()
    }

    #[test]
    fn only_a_full_run_can_fail_and_scouts_do_not_hide_one_that_does() {
        assert!(!reports_a_failure(|terms| terms.early_deadline.is_some()));
        assert!(reports_a_failure(|terms| terms.early_deadline.is_none()));
    }
}
