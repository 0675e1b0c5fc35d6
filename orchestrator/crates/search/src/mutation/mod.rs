//! Random candidates, and small random changes to them. Nothing here knows any protocol.

mod amounts;
mod certificates;
mod copies;
mod edits;
mod faces;
mod forgeries;
mod gaps;
mod graph;
mod memory;
mod model;
mod novelty;
mod oracle;
mod patterns;
mod races;
mod round_cuts;
mod rules;
mod timed_faults;
mod timing;
mod uptime;

use pulse_node::{Dice, NodeSet, Ppm};
use pulse_topology::Ties;

use crate::candidate::{Candidate, DeadlineOffset, MemoryState, Tactic};
use crate::space::SearchSpace;

/// Draws candidates and changes them. The order of its draws decides what a hunt's seed finds.
pub(crate) struct Mutator<'a> {
    pub space: &'a SearchSpace,
    pub dice: Dice,
    /// Whether all start states that it draws are clean.
    pub keeps_memory_clean: bool,
    /// The faulty nodes of the candidate that is being drawn or changed. The fields below are also
    /// that candidate's.
    faulty: NodeSet,
    correct: NodeSet,
    group: NodeSet,
    /// When the attack switches, if it belongs to the races tactic and has a switch.
    switch: Option<DeadlineOffset>,
    /// The attacks that take the place of its first fresh ones, with the next one last.
    inherited: Vec<Candidate>,
}

impl<'a> Mutator<'a> {
    pub(crate) fn new(space: &'a SearchSpace, dice: Dice) -> Self {
        let faulty = space.usual_faulty;
        let correct = space.all - space.usual_faulty;
        Self {
            space,
            dice,
            keeps_memory_clean: false,
            faulty,
            correct,
            group: correct,
            switch: None,
            inherited: Vec::new(),
        }
    }

    /// Makes it start from those of `attacks` that belong to `tactic`.
    pub(crate) fn inheriting(self, attacks: &[Candidate], tactic: Tactic) -> Self {
        let own = attacks.iter().rev().filter(|attack| attack.tactic == tactic);
        Self { inherited: own.cloned().collect(), ..self }
    }

    pub(crate) fn next_inherited(&mut self) -> Option<Candidate> {
        self.inherited.pop().inspect(|attack| self.focus_on(attack))
    }

    /// The nearest candidate to this one that the mutator could have drawn.
    pub(crate) fn adopt(&self, mut candidate: Candidate) -> Candidate {
        if self.keeps_memory_clean {
            candidate.memories.fill(MemoryState::Clean);
        }
        candidate
    }

    /// A new random candidate of `tactic`.
    pub(crate) fn fresh(&mut self, tactic: Tactic) -> Candidate {
        if let Some(inherited) = self.next_inherited() {
            return inherited;
        }
        let mut candidate = match tactic {
            Tactic::Timing | Tactic::Uptime | Tactic::Branching => self.fresh_timing(),
            Tactic::Novelty => return self.fresh_novelty(&[]),
            Tactic::Faults => self.fresh_faults(),
            Tactic::Races | Tactic::Gaps if self.dice.one_in(3) => self.fresh_races(),
            Tactic::Races | Tactic::Gaps => self.fresh_pattern(),
        };
        if let Some(oracle) = self.space.oracle {
            candidate.oracle = (oracle.hunt.draw)(self.space.oracle_context(self.correct), self);
        }
        if !self.space.is_classic {
            self.draw_model_parts(&mut candidate);
        }
        self.confined(candidate)
    }

    fn confined(&self, mut candidate: Candidate) -> Candidate {
        self.space.confine(&mut candidate);
        candidate
    }

    /// A different candidate, with one change or now and then a few.
    pub(crate) fn neighbour(&mut self, candidate: &Candidate) -> Candidate {
        let mut changed = candidate.clone();
        loop {
            self.focus_on(&changed);
            match (self.space.oracle, candidate.tactic) {
                _ if !self.space.is_classic && self.dice.one_in(3) => {
                    self.change_model_part(&mut changed)
                }
                (Some(oracle), _) if self.dice.one_in(3) => {
                    let context = self.space.oracle_context(self.correct);
                    (oracle.hunt.mutate)(context, self, &mut changed.oracle);
                }
                (_, Tactic::Races | Tactic::Gaps) => self.change_races(&mut changed),
                _ => self.change_timing(&mut changed),
            }
            self.space.confine(&mut changed);
            if self.dice.one_in(2) && changed != *candidate {
                return changed;
            }
        }
    }

    /// Makes later draws fit the nodes and the switch of `candidate`.
    fn focus_on(&mut self, candidate: &Candidate) {
        self.faulty = candidate.faulty;
        self.correct = candidate.correct();
        self.group = candidate.group;
        let first_change = candidate.changes.first().map(|&(at, _)| at);
        self.switch = first_change.filter(|_| candidate.tactic == Tactic::Races);
    }

    fn kind(&mut self) -> usize {
        self.dice.below(self.space.shape.kinds.len())
    }

    /// All, one, all but one, or any of `nodes`; never none.
    fn some_of(&mut self, nodes: NodeSet) -> NodeSet {
        let one = NodeSet::only(self.dice.member(nodes));
        match self.dice.below(6) {
            0 | 1 => nodes,
            2 => one,
            3 if nodes.len() > 1 => nodes - one,
            _ => self.dice.subset(nodes) | one,
        }
    }

    fn mostly_all_of(&mut self, nodes: NodeSet) -> NodeSet {
        if self.dice.one_in(2) { nodes } else { self.some_of(nodes) }
    }

    /// Mostly those of `nodes` on one side of the candidate's split.
    fn side_of(&mut self, nodes: NodeSet) -> NodeSet {
        let side = self.dice.pick(&[nodes & self.group, nodes - self.group]);
        if side.is_empty() || self.dice.one_in(2) { self.some_of(nodes) } else { side }
    }

    /// `nodes` with one of `among` added or taken out; never none.
    fn toggled(&mut self, nodes: NodeSet, among: NodeSet) -> NodeSet {
        let one = NodeSet::only(self.dice.member(among));
        let fewer = nodes - one;
        if fewer == nodes || fewer.is_empty() { nodes | one } else { fewer }
    }

    fn ties(&mut self) -> Ties {
        self.dice.pick(&[Ties::OldestFirst, Ties::NewestFirst])
    }

    fn rate(&mut self) -> Ppm {
        self.dice.pick(&[-self.space.rho, Ppm::ZERO, self.space.rho])
    }

    fn seed(&mut self) -> u64 {
        1 + self.dice.below(1000) as u64
    }
}
