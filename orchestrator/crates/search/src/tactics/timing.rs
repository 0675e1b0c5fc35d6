//! The timing tactic: many fresh attacks, and a short hill climb against each bound from the best
//! of them.
//!
//! A run of cores is slow, and most of their flaws need only the right few parts. So fresh attacks
//! come first, and the climbs grow longer only as the hunt goes on.

use pulse_node::{Dice, Span};
use pulse_property::{Bound, BoundKind};

use super::progress::CandidateRunner;
use super::records::BoundRecords;
use crate::candidate::{Candidate, Tactic};
use crate::evaluation::Evaluation;
use crate::mutation::Mutator;
use crate::space::SearchSpace;

const FIRST_FRESH_RUNS: u64 = 24;
/// A climb is given up after this many steps without gain. The next against that bound gets half as
/// many more.
const FIRST_IDLE_LIMIT: u32 = 15;
const MAX_IDLE_LIMIT: u32 = 300;
/// A step gains only if it takes at least a bound's scale, divided by this, off the margin.
const LEAST_GAIN: i64 = 256;
/// The extra cycles of successive long runs, which wait for a counter to wrap or a table to fill.
const LONG_RUN_CYCLES: [i64; 4] = [30, 300, 100, i64::MAX];
/// Long runs get one cycle for this many of the usual runs. Extensions get twice as much.
const CYCLES_PER_LONG_CYCLE: i64 = 6;

/// The climb against one bound.
#[derive(Clone)]
struct Climb {
    bound: Bound,
    /// The best candidate, with its margin. It is `None` until a fresh one gives a figure for the
    /// bound.
    best: Option<(Span, Candidate)>,
    idle: u32,
    idle_limit: u32,
}

/// One thread's state of the timing tactic.
pub(crate) struct TimingTactic<'a> {
    runner: CandidateRunner<'a>,
    mutator: Mutator<'a>,
    records: BoundRecords,
    /// One climb for each of the search space's bounds, in their order.
    climbs: Vec<Climb>,
    pub runs: u64,
    /// The cycles spent on usual runs.
    usual_cycles: i64,
    /// The cycles spent on runs that were extended because a figure kept growing.
    extension_cycles: i64,
    /// The extra cycles spent on long runs.
    long_run_cycles: i64,
    long_runs: usize,
}

impl<'a> TimingTactic<'a> {
    pub(crate) fn new(space: &'a SearchSpace, runner: CandidateRunner<'a>, dice: Dice) -> Self {
        Self {
            runner,
            mutator: Mutator::new(space, dice).inheriting(runner.inherited, Tactic::Timing),
            records: BoundRecords::default(),
            climbs: Vec::new(),
            runs: 0,
            usual_cycles: 0,
            extension_cycles: 0,
            long_run_cycles: 0,
            long_runs: 0,
        }
    }

    /// Does one run, or a few. Returns `None` once the hunt is over.
    pub(crate) fn step(&mut self) -> Option<()> {
        let extra_cycles = LONG_RUN_CYCLES[self.long_runs % LONG_RUN_CYCLES.len()]
            .min(self.mutator.space.most_extra_cycles);
        if (self.long_run_cycles + extra_cycles / 2) * CYCLES_PER_LONG_CYCLE < self.usual_cycles {
            return self.run_long(extra_cycles);
        }
        let is_fresh = self.runs < FIRST_FRESH_RUNS || self.mutator.dice.one_in(2);
        match self.next_bound().filter(|_| !is_fresh) {
            Some(index) => self.climb(index),
            None => self.try_fresh(),
        }
    }

    /// Draws the bound to climb against. Keeping nodes together is what a protocol is for, so that
    /// bound gets the most steps.
    fn next_bound(&mut self) -> Option<usize> {
        let space = self.mutator.space;
        let dice = &mut self.mutator.dice;
        let weight = |index: usize| match self.climbs[index].bound.kind {
            _ if self.climbs[index].best.is_none() => 0,
            BoundKind::Spread | BoundKind::Accuracy | BoundKind::Progress | BoundKind::Custom => 12,
            BoundKind::Rejoin => 8,
            BoundKind::Stabilization if space.may_corrupt => 8,
            BoundKind::Stabilization => 2,
            BoundKind::Recurrence => 4,
            BoundKind::Internal => 1,
        };
        let weighted =
            (0..self.climbs.len()).flat_map(|index| std::iter::repeat_n(index, weight(index)));
        let weighted: Vec<usize> = weighted.collect();
        weighted.get(dice.below(weighted.len())).copied()
    }

    fn try_fresh(&mut self) -> Option<()> {
        let candidate = self.mutator.fresh(Tactic::Timing);
        let evaluation = self.run_and_extend(&candidate)?;
        if self.climbs.len() < evaluation.approaches.len() {
            let new = self.mutator.space.bounds.all().into_iter().skip(self.climbs.len());
            let climb = |bound| Climb { bound, best: None, idle: 0, idle_limit: FIRST_IDLE_LIMIT };
            self.climbs.extend(new.map(climb));
        }
        for (climb, approach) in self.climbs.iter_mut().zip(&evaluation.approaches) {
            let Some(margin) = approach.map(|approach| approach.margin()) else { continue };
            if climb.best.as_ref().is_none_or(|(least, _)| margin < *least) {
                climb.best = Some((margin, candidate.clone()));
                climb.idle = 0;
            }
        }
        Some(())
    }

    fn climb(&mut self, index: usize) -> Option<()> {
        let bounds = self.climbs.len();
        let scale = self.climbs[index].bound.scale.max(Span::TICK);
        let (least, current) = self.climbs[index].best.clone()?;
        let next = self.mutator.neighbour(&current);
        let margin = self.run_and_extend(&next)?.approach(index).map(|approach| approach.margin());
        let climb = &mut self.climbs[index];
        climb.idle += 1;
        // An equal margin is accepted, since most steps leave it as it is.
        if let Some(margin) = margin.filter(|&margin| margin <= least) {
            climb.best = Some((margin, next));
            if (least.0.saturating_sub(margin.0)).saturating_mul(LEAST_GAIN) >= scale.0 {
                climb.idle = 0;
            }
        }
        if climb.idle >= climb.idle_limit {
            // Another bound's record often has a part that this one lacks.
            let source = self.mutator.dice.below(bounds);
            let source = self.mutator.dice.pick(&[index, source]);
            let record = self.records.of(source).filter(|_| self.mutator.dice.one_in(3));
            let with_usual_length = |candidate: &Candidate| Candidate {
                extra_cycles: current.extra_cycles,
                ..candidate.clone()
            };
            let best = record.map(|(_, candidate)| {
                (Span(scale.0.saturating_mul(2)), with_usual_length(candidate))
            });
            let idle_limit = (climb.idle_limit * 3 / 2).min(MAX_IDLE_LIMIT);
            *climb = Climb { bound: climb.bound, best, idle: 0, idle_limit };
        }
        Some(())
    }

    fn run_long(&mut self, extra_cycles: i64) -> Option<()> {
        self.long_runs += 1;
        self.long_run_cycles += extra_cycles;
        let climbed = self.next_bound().and_then(|index| self.climbs[index].best.clone());
        let candidate = match climbed {
            Some((_, candidate)) if self.mutator.dice.one_in(2) => candidate,
            _ => self.mutator.fresh(Tactic::Timing),
        };
        self.run(&Candidate { extra_cycles, ..candidate }).map(drop)
    }

    /// Runs a candidate, and again for longer while a figure grows towards its bound.
    fn run_and_extend(&mut self, candidate: &Candidate) -> Option<Evaluation> {
        let space = self.mutator.space;
        let evaluation = self.run(candidate)?;
        let mut cycles = evaluation.duration.0 / space.cycle.0;
        self.usual_cycles += cycles;
        // The budget is checked only once, so that an extension that has begun is finished.
        let has_budget = self.extension_cycles * CYCLES_PER_LONG_CYCLE < self.usual_cycles * 2;
        let mut needed = evaluation.cycles_to_a_bound.filter(|_| has_budget);
        let mut longer = candidate.clone();
        while let Some(more) = needed
            && longer.extra_cycles + more <= space.most_extra_cycles
        {
            // Growth often stops soon, so the run is extended in stages.
            let more = more.min(cycles * 2);
            longer.extra_cycles += more;
            cycles += more;
            self.extension_cycles += cycles;
            needed = self.run(&longer)?.cycles_to_a_bound;
        }
        Some(evaluation)
    }

    fn run(&mut self, candidate: &Candidate) -> Option<Evaluation> {
        self.runner.count_run()?;
        self.runs += 1;
        self.runner.run(candidate, false, &mut self.records)
    }
}
