//! The tactic of races: long climbs among attacks with many rules.

use pulse_node::{Dice, Span};
use pulse_property::BoundKind;

use super::arena::Arena;
use super::board::Runner;
use super::candidate::{Candidate, Tactic};
use super::mutation::Mutator;
use super::oddities::Oddities;
use super::races::{Lead, Races};
use super::records::Records;
use super::referee::{Terms, Trial};

/// Steps without gain after which a climb is given up. Each further round of climbs is more patient.
const FIRST_PATIENCE: u64 = 200;
const MOST_PATIENCE: u64 = 1500;
const SURVEY: Survey = Survey { runs: 240, latent_every: 6 };
/// An oracle's choices seldom move a margin before they break a bound. Climbing then helps little,
/// so the survey is longer.
const SURVEY_WITH_ORACLE: Survey = Survey { runs: 1500, latent_every: 2 };
/// A climb that inherits no record starts from the best of so many attacks.
const FRESH_STARTS: u64 = 30;
/// Beyond so many parts, an attack with a turn may grow only if its score gains.
const FEW_PARTS: usize = 5;
/// Margins are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_UNIT: f64 = 16.0;
/// One run in so many has its full length regardless, for flaws that take long to show.
const FULL_RUN_EVERY: u64 = 16;
/// From how many start states an attack is tried when it brings about something odd.
const RESTARTS: usize = 4;
/// By how many tenths of a cycle a turn is put off, if it broke a bound in the scout alone.
const OTHER_TURNS: [i64; 2] = [3, 6];

/// The fresh attacks before each climb against a bound on pulses.
struct Survey {
    runs: u64,
    /// One in so many has a corrupted start and a turn.
    latent_every: u64,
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
    fn score(self, arena: &Arena, trial: &Trial) -> i64 {
        let steps =
            |span: Span, unit: Span| (span.in_units_of(unit) * STEPS_PER_UNIT).ceil() as i64;
        match self {
            Self::Vary => -i64::from(trial.behaviour.variety()),
            Self::Press(index) => trial.approaches[index].map_or(i64::MAX, |approach| {
                steps(
                    approach.margin(),
                    if approach.bound.kind == BoundKind::Stabilization {
                        arena.cycle * 2
                    } else {
                        arena.d
                    },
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
                if let BoundKind::Internal | BoundKind::Rejoin = bound.kind {
                    // The pulses are what the user is after, so these get the shorter climbs.
                    if self.records.of(index).is_some() {
                        self.climb(index, patience / 2)?;
                    }
                } else {
                    self.survey()?;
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

    /// Tries fresh attacks, which give the climbs and the races their leads.
    fn survey(&mut self) -> Option<()> {
        let Survey { runs, latent_every } =
            if self.mutator.arena.oracle.is_some() { SURVEY_WITH_ORACLE } else { SURVEY };
        self.mutator.spares_memory = true;
        for run in 1..=runs {
            let is_latent = run.is_multiple_of(latent_every);
            let candidate = if is_latent {
                self.mutator.fresh_latent()
            } else {
                self.mutator.fresh(Tactic::Races)
            };
            let trial = self.follow_up(&candidate, !is_latent)?;
            self.races.offer(&trial.behaviour.races, self.mutator.arena.d, &candidate, None);
        }
        Some(())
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

    /// A flaw often needs what pressing on another bound brings about, such as a slow step.
    /// So a climb may start from any record, and a second goal breaks the ties of the first.
    fn climb(&mut self, target: usize, patience: u64) -> Option<()> {
        let (dice, bounds) = (&mut self.mutator.dice, &self.mutator.arena.bounds);
        let is_on_cycles = bounds[target].kind == BoundKind::Recurrence;
        if is_on_cycles && !dice.one_in(5) {
            self.mutator.spares_memory = true;
            let starts = (0..FRESH_STARTS).map(|_| self.mutator.fresh_turn()).collect();
            return self.climb_from(starts, [Goal::Press(target); 2], patience);
        }
        // What breaks a stable system seldom needs a corrupted start, which costs runs and time.
        self.mutator.spares_memory =
            !matches!(bounds[target].kind, BoundKind::Spread | BoundKind::Stabilization)
                && !dice.one_in(4);
        let other = dice.below(bounds.len());
        let second = if dice.one_in(3) { Goal::Vary } else { Goal::Press(other) };
        let source = dice.pick(&[target, other]);
        let starts = match self.records.of(source).cloned().filter(|_| dice.one_in(2)) {
            Some((_, candidate)) => vec![self.mutator.adopt(candidate)],
            None => (0..FRESH_STARTS).map(|_| self.mutator.fresh(Tactic::Races)).collect(),
        };
        self.climb_from(starts, [Goal::Press(target), second], patience)
    }

    /// Goes on from the best of `starts`.
    fn climb_from(
        &mut self,
        starts: Vec<Candidate>,
        goals: [Goal; 2],
        patience: u64,
    ) -> Option<()> {
        let scored = starts.into_iter().map(|it| Some((self.score(&it, goals)?, it)));
        let scored = scored.collect::<Option<Vec<_>>>()?;
        let (mut best, mut current) = scored.into_iter().min_by_key(|&(score, _)| score)?;
        let mut idle = 0;
        while idle < patience {
            let next = self.mutator.neighbour(&current);
            let score = self.score(&next, goals)?;
            idle = if score < best { 0 } else { idle + 1 };
            // Most steps cross a plateau. Idle parts gathered there would draw the changes away.
            let is_lean = next.changes.is_empty() || next.size() <= current.size().max(FEW_PARTS);
            if score < best || (score == best && is_lean) {
                (current, best) = (next, score);
            }
        }
        Some(())
    }

    fn score(&mut self, candidate: &Candidate, goals: [Goal; 2]) -> Option<[i64; 2]> {
        let trial = self.follow_up(candidate, goals.contains(&Goal::Vary))?;
        self.races.offer(&trial.behaviour.races, self.mutator.arena.d, candidate, None);
        Some(goals.map(|goal| goal.score(self.mutator.arena, &trial)))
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

    /// Runs a candidate, in full only if its scout shows a violation or a record. `None` once the
    /// hunt is over.
    fn try_out(&mut self, candidate: &Candidate, watches_races: bool) -> Option<Trial> {
        (self.give_way)(self.runs)?;
        self.runner.count_run()?;
        self.runs += 1;
        let scouted = self.scout(candidate, watches_races);
        let is_alarming = |it: &Trial| it.violation.is_some() || it.storm().is_some();
        let is_remarkable = |it: &Trial| is_alarming(it) || self.records.would_take(&it.approaches);
        if !scouted.as_ref().is_none_or(is_remarkable) {
            return scouted;
        }
        let trial = self.runner.run(candidate, watches_races, &mut self.records)?;
        // In the full run, a turn may fall on another point of the cycle.
        if !candidate.changes.is_empty() && scouted.as_ref().is_some_and(is_alarming) {
            for steps in OTHER_TURNS {
                self.runner.run(&candidate.put_off(steps), false, &mut self.records)?;
            }
        }
        if candidate.has_clean_memory() {
            self.slowest_from_clean = self.slowest_from_clean.max(trial.stabilization());
        }
        Some(trial)
    }

    /// Most of a run is spent waiting for the deadline. A scout waits only as long as any like run
    /// has needed.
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
        (self.runner.referee)(candidate, terms).ok()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use pulse_property::{Bound, Ms, PropertyName, Violation, ViolationKind};
    use pulse_scenario::ProtocolKnowledge;

    use super::*;
    use crate::behaviour::Behaviour;
    use crate::board::Board;
    use crate::margin::Approach;
    use crate::storm::StormWatch;

    static SKEW: ViolationKind = ViolationKind::new("skew", |_| String::new());

    /// Whether a search reports a failure, if after its first run just the runs on `terms` fail.
    fn reports_a_failure(fails_on: fn(Terms) -> bool) -> bool {
        let scenario = pulse_scenario::Scenario::parse("nodes: 4").unwrap();
        let (plan, board) = (scenario.plan(1).unwrap(), Board::default());
        let arena = Arena::new(&scenario.topology, &plan, ProtocolKnowledge::Nothing).unwrap();
        let approach =
            |bound| Some(Approach { bound: Bound { limit: plan.cycle, ..bound }, worst: plan.d });
        let referee = |_: &Candidate, terms: Terms| {
            let skew = Violation::new(PropertyName("closure"), &SKEW, Ms(plan.cycle), Vec::new());
            Ok(Trial {
                cycles_to_a_bound: None,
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
