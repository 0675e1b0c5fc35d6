//! The races tactic: long hill climbs among attacks with many rules.

use pulse_node::{Dice, Span};
use pulse_property::{Bound, BoundKind};

use super::progress::CandidateRunner;
use super::race_table::{RaceTable, TargetRace};
use super::rare_phases::RarePhases;
use super::short_runs::ShortRuns;
use crate::candidate::{Candidate, Tactic};
use crate::evaluation::{Evaluation, EvaluationSettings};
use crate::mutation::Mutator;
use crate::space::SearchSpace;

/// A climb is given up after this many steps without gain. Each round of climbs raises the limit.
const FIRST_IDLE_LIMIT: u64 = 200;
const MAX_IDLE_LIMIT: u64 = 1500;
const SAMPLING: Sampling = Sampling { runs: 240, latent_corruption_every: 6 };
/// An oracle's choices seldom move a margin before they break a bound. Climbing helps little there,
/// so more fresh attacks are tried.
const SAMPLING_WITH_ORACLE: Sampling = Sampling { runs: 1500, latent_corruption_every: 2 };
/// A climb that does not start from a record starts from the best of this many fresh attacks.
const FRESH_STARTS: u64 = 30;
/// An attack with a switch may grow beyond this many parts only if its score gains.
const FEW_PARTS: usize = 5;
/// Margins are scored in steps, so that noise from jitter is no gain.
const STEPS_PER_UNIT: f64 = 16.0;
/// An attack that makes a node send at a rare phase is tried from this many start states.
const RESTARTS: usize = 4;

/// How many fresh attacks are tried before each climb against a bound on pulses.
struct Sampling {
    runs: u64,
    /// One attack in this many has latent corruption: a corrupted start, and a switch.
    latent_corruption_every: u64,
}

/// What a climb tries to reach.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    /// The least margin to the bound with this index.
    Margin(usize),
    /// The most varied behaviour of the correct nodes.
    Variety,
}

impl Goal {
    /// How well a run serves this goal. Less is better.
    fn score(self, space: &SearchSpace, evaluation: &Evaluation) -> i64 {
        match self {
            Self::Variety => -i64::from(evaluation.behaviour.variety()),
            Self::Margin(index) => evaluation.approach(index).map_or(i64::MAX, |approach| {
                let scale = approach.bound.scale.max(Span::TICK);
                let unit = match approach.bound.kind {
                    BoundKind::Stabilization => space.cycle * 2,
                    BoundKind::Custom => scale,
                    BoundKind::Spread | BoundKind::Accuracy if !space.is_classic => {
                        scale.min(space.d)
                    }
                    _ => space.d,
                };
                (approach.margin().in_units_of(unit) * STEPS_PER_UNIT).ceil() as i64
            }),
        }
    }
}

/// One thread's state of the races tactic.
pub(crate) struct RacesTactic<'a> {
    runs: ShortRuns<'a>,
    /// Called before each run with the count of runs, so that the timing tactic can get its share.
    before_run: &'a mut dyn FnMut(u64) -> Option<()>,
    mutator: Mutator<'a>,
    races: RaceTable,
    rare_phases: RarePhases,
}

impl<'a> RacesTactic<'a> {
    pub(crate) fn new(
        space: &'a SearchSpace,
        runner: CandidateRunner<'a>,
        before_run: &'a mut dyn FnMut(u64) -> Option<()>,
        dice: Dice,
    ) -> Self {
        let races = RaceTable::new(space.shape.kinds.len());
        Self {
            runs: ShortRuns::new(space, runner),
            before_run,
            mutator: Mutator::new(space, dice).inheriting(runner.inherited, Tactic::Races),
            races,
            rare_phases: RarePhases::new(space.shape.kinds.len()),
        }
    }

    /// Climbs against each bound in turn, and in between against the one that is nearest to breaking.
    pub(crate) fn climb_all(&mut self) -> Option<()> {
        let mut idle_limit = FIRST_IDLE_LIMIT;
        loop {
            let bounds = self.mutator.space.bounds.all();
            let is_minor =
                |bound: &Bound| matches!(bound.kind, BoundKind::Internal | BoundKind::Rejoin);
            // A promise of safety has no margin to climb on.
            if bounds.iter().all(is_minor) {
                self.sample_fresh()?;
                self.explore_races(idle_limit * 2)?;
            }
            for (index, bound) in bounds.iter().enumerate() {
                if is_minor(bound) {
                    // The pulses are what the user is after, so these get the shorter climbs.
                    if self.runs.records.of(index).is_some() {
                        self.climb(index, idle_limit / 2)?;
                    }
                } else {
                    self.sample_fresh()?;
                    self.climb(index, idle_limit)?;
                    self.explore_races(idle_limit * 2)?;
                    if let Some(tightest) = self.runs.records.tightest(&mut self.mutator.dice) {
                        self.climb(tightest, idle_limit)?;
                    }
                }
            }
            idle_limit = (idle_limit * 3 / 2).min(MAX_IDLE_LIMIT);
        }
    }

    /// Tries fresh attacks, as starting points for the climbs and the races.
    fn sample_fresh(&mut self) -> Option<()> {
        let Sampling { runs, latent_corruption_every } =
            if self.mutator.space.oracle.is_some() { SAMPLING_WITH_ORACLE } else { SAMPLING };
        self.mutator.keeps_memory_clean = true;
        for run in 1..=runs {
            let has_latent_corruption = run.is_multiple_of(latent_corruption_every);
            let candidate = if has_latent_corruption {
                self.mutator.fresh_latent_corruption()
            } else {
                self.mutator.fresh(Tactic::Races)
            };
            let evaluation = self.run_with_restarts(&candidate, !has_latent_corruption)?;
            self.races.offer(&evaluation.behaviour.races, self.mutator.space.d, &candidate, None);
        }
        Some(())
    }

    /// Spends some runs on the races that are seldom won.
    fn explore_races(&mut self, runs: u64) -> Option<()> {
        self.mutator.keeps_memory_clean = true;
        for _ in 0..runs {
            let (race, candidate) = match self.races.most_neglected() {
                // A won race does harm only if some rule makes use of it, so try many at once.
                Some(TargetRace { is_won: true, candidate, .. }) if self.mutator.dice.one_in(2) => {
                    (None, self.mutator.with_new_rules(candidate))
                }
                Some(target) => (Some(target.race), self.mutator.neighbour(target.candidate)),
                None => (None, self.mutator.fresh(Tactic::Races)),
            };
            let candidate = self.mutator.adopt(candidate);
            let evaluation = self.run_with_restarts(&candidate, true)?;
            self.races.offer(&evaluation.behaviour.races, self.mutator.space.d, &candidate, race);
        }
        Some(())
    }

    /// Climbs against the bound with the index `target`.
    ///
    /// A flaw often needs what an attack on another bound causes, such as a slow step. So a climb
    /// may start from any record, and a second goal breaks the ties of the first.
    fn climb(&mut self, target: usize, idle_limit: u64) -> Option<()> {
        let dice = &mut self.mutator.dice;
        let bounds = self.mutator.space.bounds.all();
        let is_on_cycles = bounds[target].kind == BoundKind::Recurrence;
        if is_on_cycles && !dice.one_in(5) {
            self.mutator.keeps_memory_clean = true;
            let starts = (0..FRESH_STARTS).map(|_| self.mutator.fresh_switch()).collect();
            return self.climb_from(starts, [Goal::Margin(target); 2], idle_limit);
        }
        // What breaks a stable system seldom needs a corrupted start, which costs runs and time.
        self.mutator.keeps_memory_clean =
            !matches!(bounds[target].kind, BoundKind::Spread | BoundKind::Stabilization)
                && !dice.one_in(4);
        let other = dice.below(bounds.len());
        let second = if dice.one_in(3) { Goal::Variety } else { Goal::Margin(other) };
        let source = dice.pick(&[target, other]);
        let starts = match self.runs.records.of(source).cloned().filter(|_| dice.one_in(2)) {
            Some((_, candidate)) => vec![self.mutator.adopt(candidate)],
            None => (0..FRESH_STARTS).map(|_| self.mutator.fresh(Tactic::Races)).collect(),
        };
        self.climb_from(starts, [Goal::Margin(target), second], idle_limit)
    }

    /// Climbs from the best of `starts`, until `idle_limit` steps in a row gain nothing.
    fn climb_from(
        &mut self,
        starts: Vec<Candidate>,
        goals: [Goal; 2],
        idle_limit: u64,
    ) -> Option<()> {
        let scored = starts.into_iter().map(|start| Some((self.score(&start, goals)?, start)));
        let scored = scored.collect::<Option<Vec<_>>>()?;
        let (mut best, mut current) = scored.into_iter().min_by_key(|&(score, _)| score)?;
        let mut idle = 0;
        while idle < idle_limit {
            let next = self.mutator.neighbour(&current);
            let score = self.score(&next, goals)?;
            idle = if score < best { 0 } else { idle + 1 };
            // Most steps leave the score as it is. Useless parts that they add would draw later
            // changes away from the parts that matter.
            let is_small_enough =
                next.changes.is_empty() || next.size() <= current.size().max(FEW_PARTS);
            if score < best || (score == best && is_small_enough) {
                current = next;
                best = score;
            }
        }
        Some(())
    }

    fn score(&mut self, candidate: &Candidate, goals: [Goal; 2]) -> Option<[i64; 2]> {
        let evaluation = self.run_with_restarts(candidate, goals.contains(&Goal::Variety))?;
        self.races.offer(&evaluation.behaviour.races, self.mutator.space.d, candidate, None);
        Some(goals.map(|goal| goal.score(self.mutator.space, &evaluation)))
    }

    /// Runs a candidate. If a node sent at a rare phase, it also tries the attack from other start
    /// states.
    fn run_with_restarts(
        &mut self,
        candidate: &Candidate,
        watches_races: bool,
    ) -> Option<Evaluation> {
        let evaluation = self.run(candidate, watches_races)?;
        if self.mutator.space.may_corrupt
            && self.rare_phases.claim_try(&evaluation.behaviour.phases, self.runs.count)
        {
            for _ in 0..RESTARTS {
                let restarted = self.mutator.restarted(candidate);
                self.run(&restarted, false)?;
            }
        }
        Some(evaluation)
    }

    fn run(&mut self, candidate: &Candidate, watches_races: bool) -> Option<Evaluation> {
        (self.before_run)(self.runs.count)?;
        self.runs
            .run(candidate, EvaluationSettings { watches_races, ..EvaluationSettings::default() })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use pulse_property::{Ms, PropertyName, Violation, ViolationKind};
    use pulse_scenario::ProtocolKnowledge;

    use super::*;
    use crate::evaluation::behaviour::BehaviourObserver;
    use crate::evaluation::storm::StormDetector;
    use crate::margin::Approach;
    use crate::tactics::progress::SharedProgress;

    static SKEW: ViolationKind = ViolationKind::new("skew", |_| String::new());

    /// Whether a search reports a failure, if after its first run exactly those runs fail whose
    /// settings satisfy `fails_on`.
    fn reports_a_failure(fails_on: fn(EvaluationSettings) -> bool) -> bool {
        let scenario = pulse_scenario::Scenario::parse("nodes: 4").unwrap();
        let plan = scenario.plan(1).unwrap();
        let progress = SharedProgress::default();
        let space = SearchSpace::new(
            &scenario.topology,
            &plan,
            ProtocolKnowledge::Nothing,
            &Default::default(),
        )
        .unwrap();
        let approach =
            |bound| Some(Approach { bound: Bound { limit: plan.cycle, ..bound }, worst: plan.d });
        let evaluate = |_: &Candidate, settings: EvaluationSettings| {
            let skew = Violation::new(PropertyName("closure"), &SKEW, Ms(plan.cycle), Vec::new());
            Ok(Evaluation {
                cycles_to_a_bound: None,
                sometimes: Default::default(),
                problem: None,
                has_checker_failed: false,
                worth: crate::evaluation::Worth::Judged,
                duration: plan.duration,
                approaches: space.bounds.all().into_iter().map(approach).collect(),
                behaviour: BehaviourObserver::new(&plan, 0, false, StormDetector::new(&plan, None)),
                violation: (progress.runs.load(Relaxed) > 1 && fails_on(settings)).then_some(skew),
            })
        };
        let is_over = || progress.runs.load(Relaxed) >= 100;
        let runner = CandidateRunner {
            evaluate: &evaluate,
            run_slice: &|_, _| Ok(None),
            inherited: &[],
            progress: &progress,
            is_over: &is_over,
        };
        RacesTactic::new(&space, runner, &mut |_| Some(()), Dice::new(1)).climb_all();
        progress.failure.get().is_some()
    }

    #[test]
    fn only_a_full_run_can_fail_and_short_runs_do_not_hide_one_that_does() {
        assert!(!reports_a_failure(|settings| settings.early_deadline.is_some()));
        assert!(reports_a_failure(|settings| settings.early_deadline.is_none()));
    }
}
