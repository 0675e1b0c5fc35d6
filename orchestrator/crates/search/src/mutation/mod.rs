//! Random candidates, and small random changes to them. Nothing here knows any protocol.

mod amounts;
mod faces;
mod memory;
mod oracle;
mod patterns;
mod races;
mod rules;
mod timing;

use pulse_node::{Dice, NodeSet, Ppm};
use pulse_topology::Ties;

use super::arena::Arena;
use super::candidate::{Candidate, Memory, Moment, Tactic};

pub struct Mutator<'a> {
    pub arena: &'a Arena,
    pub dice: Dice,
    /// Whether all start states that it draws are clean.
    pub spares_memory: bool,
    /// Those of the candidate in hand.
    faulty: NodeSet,
    correct: NodeSet,
    camp: NodeSet,
    /// When it changes its ways, if it is one of races that does.
    turn: Option<Moment>,
}

impl<'a> Mutator<'a> {
    pub fn new(arena: &'a Arena, dice: Dice) -> Self {
        let (faulty, correct) = (arena.usual_faulty, arena.all - arena.usual_faulty);
        Self { arena, dice, spares_memory: false, faulty, correct, camp: correct, turn: None }
    }

    /// The nearest candidate to this one that it could have drawn.
    pub fn adopt(&self, mut candidate: Candidate) -> Candidate {
        if self.spares_memory {
            candidate.memories.fill(Memory::Clean);
        }
        candidate
    }

    pub fn fresh(&mut self, tactic: Tactic) -> Candidate {
        let mut candidate = match tactic {
            Tactic::Timing => self.fresh_timing(),
            Tactic::Races if self.dice.one_in(3) => self.fresh_races(),
            Tactic::Races => self.fresh_pattern(),
        };
        if let Some(oracle) = self.arena.oracle {
            candidate.oracle = (oracle.hunt.draw)(self.arena.oracle_context(self.correct), self);
        }
        candidate
    }

    /// A different candidate, with one change or now and then a few.
    pub fn neighbour(&mut self, candidate: &Candidate) -> Candidate {
        let mut changed = candidate.clone();
        loop {
            self.take_in_hand(&changed);
            match (self.arena.oracle, candidate.tactic) {
                (Some(oracle), _) if self.dice.one_in(3) => {
                    let context = self.arena.oracle_context(self.correct);
                    (oracle.hunt.mutate)(context, self, &mut changed.oracle);
                }
                (_, Tactic::Timing) => self.change_timing(&mut changed),
                (_, Tactic::Races) => self.change_races(&mut changed),
            }
            if self.dice.one_in(2) && changed != *candidate {
                return changed;
            }
        }
    }

    fn take_in_hand(&mut self, candidate: &Candidate) {
        (self.faulty, self.correct, self.camp) =
            (candidate.faulty, candidate.correct(), candidate.camp);
        let first_change = candidate.changes.first().map(|&(at, _)| at);
        self.turn = first_change.filter(|_| candidate.tactic == Tactic::Races);
    }

    fn kind(&mut self) -> usize {
        self.dice.below(self.arena.names.kinds.len())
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
        let side = self.dice.pick(&[nodes & self.camp, nodes - self.camp]);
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
        self.dice.pick(&[-self.arena.rho, Ppm::ZERO, self.arena.rho])
    }

    fn seed(&mut self) -> u64 {
        1 + self.dice.below(1000) as u64
    }
}
