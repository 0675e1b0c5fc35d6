//! The tactic of timing: many fresh attacks, and a short climb against each bound from the best of them.
//!
//! A run of cores is slow, and most of their flaws need only the right few parts. So breadth
//! comes first, and climbs grow patient only as the hunt goes on.

use pulse_node::{Dice, Span};
use pulse_property::BoundKind;

use super::arena::Arena;
use super::board::Runner;
use super::candidate::{Candidate, Tactic};
use super::mutation::Mutator;
use super::records::Records;
use super::referee::Trial;

const FIRST_FRESH_RUNS: u64 = 24;
/// Steps without gain after which a climb is given up. The next against that bound has half as many more.
const FIRST_PATIENCE: u32 = 15;
const MOST_PATIENCE: u32 = 300;
/// Less than this part of a bound's scale is no gain.
const LEAST_GAIN: i64 = 256;
/// The extra cycles of runs that wait for a counter to wrap or a table to fill, by turns.
const VIGILS: [i64; 4] = [30, 300, 100, i64::MAX];
/// Longer runs of either sort get one cycle for so many of the others'.
const CYCLES_PER_LONG_CYCLE: i64 = 6;

#[derive(Clone)]
struct Climb {
    /// With its margin. `None` until a fresh candidate gives a figure for the bound.
    best: Option<(Span, Candidate)>,
    idle: u32,
    patience: u32,
}

pub struct Prober<'a> {
    runner: Runner<'a>,
    mutator: Mutator<'a>,
    records: Records,
    /// In the order of the arena's bounds.
    climbs: Vec<Climb>,
    pub runs: u64,
    /// The cycles of usual runs, of those that followed a creeping skew, and of vigils.
    usual_cycles: i64,
    creeping_cycles: i64,
    vigil_cycles: i64,
    vigils: usize,
}

impl<'a> Prober<'a> {
    pub fn new(arena: &'a Arena, runner: Runner<'a>, dice: Dice) -> Self {
        let climb = Climb { best: None, idle: 0, patience: FIRST_PATIENCE };
        Self {
            runner,
            mutator: Mutator::new(arena, dice),
            records: Records::default(),
            climbs: vec![climb; arena.bounds.len()],
            runs: 0,
            usual_cycles: 0,
            creeping_cycles: 0,
            vigil_cycles: 0,
            vigils: 0,
        }
    }

    /// One run, or a few. `None` once the hunt is over.
    pub fn step(&mut self) -> Option<()> {
        let vigil = VIGILS[self.vigils % VIGILS.len()].min(self.mutator.arena.most_extra_cycles);
        if (self.vigil_cycles + vigil / 2) * CYCLES_PER_LONG_CYCLE < self.usual_cycles {
            return self.keep_vigil(vigil);
        }
        let is_fresh = self.runs < FIRST_FRESH_RUNS || self.mutator.dice.one_in(2);
        match self.next_bound().filter(|_| !is_fresh) {
            Some(index) => self.climb(index),
            None => self.try_fresh(),
        }
    }

    /// Keeping nodes together is what a protocol is for, so that bound gets the most steps.
    fn next_bound(&mut self) -> Option<usize> {
        let (arena, dice) = (self.mutator.arena, &mut self.mutator.dice);
        let weight = |index: usize| match arena.bounds[index].kind {
            _ if self.climbs[index].best.is_none() => 0,
            BoundKind::Spread => 12,
            BoundKind::Rejoin => 8,
            BoundKind::Stabilization if arena.may_corrupt => 8,
            BoundKind::Stabilization => 2,
            BoundKind::Recurrence => 4,
            BoundKind::Internal => 1,
        };
        let lots = (0..self.climbs.len()).flat_map(|it| std::iter::repeat_n(it, weight(it)));
        let lots: Vec<usize> = lots.collect();
        lots.get(dice.below(lots.len())).copied()
    }

    fn try_fresh(&mut self) -> Option<()> {
        let candidate = self.mutator.fresh(Tactic::Timing);
        let trial = self.try_out(&candidate)?;
        for (climb, approach) in self.climbs.iter_mut().zip(&trial.approaches) {
            let Some(margin) = approach.map(|it| it.margin()) else { continue };
            if climb.best.as_ref().is_none_or(|(least, _)| margin < *least) {
                (climb.best, climb.idle) = (Some((margin, candidate.clone())), 0);
            }
        }
        Some(())
    }

    fn climb(&mut self, index: usize) -> Option<()> {
        let arena = self.mutator.arena;
        let scale = arena.bounds[index].scale.max(Span::TICK);
        let (least, current) = self.climbs[index].best.clone()?;
        let next = self.mutator.neighbour(&current);
        let margin = self.try_out(&next)?.approaches[index].map(|it| it.margin());
        let climb = &mut self.climbs[index];
        climb.idle += 1;
        // Equal margins are accepted: most steps cross a plateau.
        if let Some(margin) = margin.filter(|&margin| margin <= least) {
            climb.best = Some((margin, next));
            if (least - margin) * LEAST_GAIN >= scale {
                climb.idle = 0;
            }
        }
        if climb.idle >= climb.patience {
            // Another bound's record often has a part that this one lacks.
            let source = self.mutator.dice.below(arena.bounds.len());
            let source = self.mutator.dice.pick(&[index, source]);
            let record = self.records.of(source).filter(|_| self.mutator.dice.one_in(3));
            let usual =
                |it: &Candidate| Candidate { extra_cycles: current.extra_cycles, ..it.clone() };
            let best = record.map(|(_, it)| (scale * 2, usual(it)));
            *climb = Climb { best, idle: 0, patience: (climb.patience * 3 / 2).min(MOST_PATIENCE) };
        }
        Some(())
    }

    fn keep_vigil(&mut self, extra_cycles: i64) -> Option<()> {
        (self.vigils, self.vigil_cycles) = (self.vigils + 1, self.vigil_cycles + extra_cycles);
        let climbed = self.next_bound().and_then(|index| self.climbs[index].best.clone());
        let candidate = match climbed {
            Some((_, candidate)) if self.mutator.dice.one_in(2) => candidate,
            _ => self.mutator.fresh(Tactic::Timing),
        };
        self.run(&Candidate { extra_cycles, ..candidate }).map(drop)
    }

    /// Runs a candidate, and again for longer while a figure creeps towards its bound.
    fn try_out(&mut self, candidate: &Candidate) -> Option<Trial> {
        let (arena, trial) = (self.mutator.arena, self.run(candidate)?);
        let mut cycles = trial.duration.0 / arena.cycle.0;
        self.usual_cycles += cycles;
        // A creep that is taken up is followed to its end, even on credit.
        let has_budget = self.creeping_cycles * CYCLES_PER_LONG_CYCLE < self.usual_cycles * 2;
        let mut needed = trial.cycles_to_a_bound.filter(|_| has_budget);
        let mut longer = candidate.clone();
        while let Some(more) = needed
            && longer.extra_cycles + more <= arena.most_extra_cycles
        {
            // Many a creep ends soon, so the run grows by stages.
            let more = more.min(cycles * 2);
            (longer.extra_cycles, cycles) = (longer.extra_cycles + more, cycles + more);
            self.creeping_cycles += cycles;
            needed = self.run(&longer)?.cycles_to_a_bound;
        }
        Some(trial)
    }

    fn run(&mut self, candidate: &Candidate) -> Option<Trial> {
        self.runner.count_run()?;
        self.runs += 1;
        self.runner.run(candidate, false, &mut self.records)
    }
}
