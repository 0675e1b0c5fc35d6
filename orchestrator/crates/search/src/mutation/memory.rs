//! Start states, and transient faults.

use pulse_node::{NodeId, Span};
use pulse_topology::TransientFault;

use super::Mutator;
use crate::candidate::{Candidate, Harm, Memory, Moment, Transient};

impl Mutator<'_> {
    /// The same attack on nodes whose memory is drawn anew.
    pub fn restarted(&mut self, candidate: &Candidate) -> Candidate {
        let memories = self.arena.all.iter().map(|_| self.any_memory()).collect();
        Candidate { memories, ..candidate.clone() }
    }

    pub(super) fn memory(&mut self) -> Memory {
        if self.spares_memory || !self.arena.may_corrupt {
            Memory::Clean
        } else {
            self.any_memory()
        }
    }

    fn any_memory(&mut self) -> Memory {
        if self.dice.one_in(7) { Memory::Clean } else { self.corrupted_memory() }
    }

    pub(super) fn scrambled_memory(&mut self) -> Memory {
        Memory::Random(self.dice.below(1_000_000) as u64)
    }

    fn corrupted_memory(&mut self) -> Memory {
        let seed = self.dice.below(1_000_000) as u64;
        match self.dice.below(6) {
            0 => Memory::Bits(seed),
            1 | 2 => Memory::Random(seed),
            3 if self.arena.has_cores => Memory::Random(seed),
            _ => self.chosen_memory(),
        }
    }

    fn chosen_memory(&mut self) -> Memory {
        let (d, cycle) = (self.arena.d, self.arena.cycle);
        if self.arena.has_cores {
            let node = self.dice.member(self.correct);
            return Memory::Altered(self.lies_among(&self.arena.names.variables[node.index()]));
        }
        let mut any_time = || d * self.dice.below((cycle.0 / d.0) as usize + 1) as i64;
        let (countdown, last_pulse) = (any_time(), any_time());
        Memory::Chosen { countdown, last_pulse: (!self.dice.one_in(4)).then_some(last_pulse) }
    }

    /// Each node's own, or one for a whole side: some states trap only nodes that share them.
    pub(super) fn draw_memories(&mut self, candidate: &mut Candidate) {
        let (nodes, shared) = match self.dice.below(8) {
            0 => (self.correct, Some(Memory::Antiphase)),
            1 | 2 => (self.side_of(self.correct), Some(self.chosen_memory())),
            _ => (self.correct, None),
        };
        for node in nodes.iter() {
            candidate.memories[node.index()] = shared.unwrap_or_else(|| self.any_memory());
        }
    }

    pub(super) fn transient(&mut self, node: NodeId) -> Transient {
        let cycle = self.arena.cycle;
        let long = cycle * (1 + self.dice.below(60) as i64) / 20;
        let size: Span = if self.dice.one_in(2) { long } else { self.amount() };
        let harm = match self.dice.pick(&self.arena.transient_faults) {
            TransientFault::Clock => Harm::Jump(size * self.dice.pick(&[-1, 1])),
            TransientFault::Pause => Harm::Pause(size),
            TransientFault::Kill => Harm::Kill(size),
            TransientFault::Corrupt => Harm::Corrupt(self.corrupted_memory()),
        };
        Transient { node, at: Moment(self.dice.below(Moment::PER_CYCLE as usize + 1) as i64), harm }
    }

    pub(super) fn change_transient(&mut self, transient: &mut Transient) {
        let other = self.transient(transient.node);
        match (&mut transient.harm, self.dice.below(4)) {
            (_, 0) => transient.at = other.at,
            (Harm::Jump(size) | Harm::Pause(size) | Harm::Kill(size), 1 | 2) => {
                let nudged = self.nudged(*size);
                *size = if nudged.0.signum() == size.0.signum() { nudged } else { *size };
            }
            (harm, _) => *harm = other.harm,
        }
    }
}
