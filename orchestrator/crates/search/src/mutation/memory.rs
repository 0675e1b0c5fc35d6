//! Start states, and transient faults.

use pulse_node::corruption::{ChosenValues, Corruption};
use pulse_node::{NodeId, Span};
use pulse_topology::TransientFault;

use super::Mutator;
use crate::candidate::{
    Candidate, DeadlineOffset, FalseValue, Lie, MemoryState, Transient, TransientEffect,
};
use crate::space::shape::ValueKind;

/// A time that is far off is wrong by this many times what convergence may take.
const FAR_OFF: i64 = 10;

impl Mutator<'_> {
    /// The same attack on nodes whose memory is drawn anew.
    pub(crate) fn restarted(&mut self, candidate: &Candidate) -> Candidate {
        let memories = self.space.all.iter().map(|_| self.any_memory()).collect();
        Candidate { memories, ..candidate.clone() }
    }

    pub(super) fn memory(&mut self) -> MemoryState {
        if self.keeps_memory_clean || !self.space.may_corrupt {
            MemoryState::Clean
        } else {
            self.any_memory()
        }
    }

    fn any_memory(&mut self) -> MemoryState {
        if self.dice.one_in(7) { MemoryState::Clean } else { self.corrupted_memory() }
    }

    pub(super) fn scrambled_memory(&mut self) -> MemoryState {
        MemoryState::Random(self.dice.below(1_000_000) as u64)
    }

    pub(crate) fn corrupted_memory(&mut self) -> MemoryState {
        let seed = self.dice.below(1_000_000) as u64;
        match self.dice.below(6) {
            0 => MemoryState::Bits(seed),
            1 | 2 => MemoryState::Random(seed),
            3 if self.space.has_cores => MemoryState::Random(seed),
            _ => self.chosen_memory(),
        }
    }

    fn chosen_memory(&mut self) -> MemoryState {
        let d = self.space.d;
        let cycle = self.space.cycle;
        if self.space.has_cores {
            let node = self.dice.member(self.correct);
            return MemoryState::Altered(
                self.lies_among(&self.space.shape.variables[node.index()]),
            );
        }
        let both = ChosenValues {
            countdown_ns: Some(d),
            last_pulse_ns: Some(d),
            ..ChosenValues::default()
        };
        if !self.space.model.corruptible.admits(&Corruption::Chosen(both)) {
            return self.scrambled_memory();
        }
        let mut any_time = || d * self.dice.below((cycle.0 / d.0) as usize + 1) as i64;
        let countdown = any_time();
        let last_pulse = any_time();
        MemoryState::Chosen { countdown, last_pulse: (!self.dice.one_in(4)).then_some(last_pulse) }
    }

    /// Draws a start state for each node, or one for a whole group: some states trap only nodes
    /// that share them.
    pub(super) fn draw_memories(&mut self, candidate: &mut Candidate) {
        let (nodes, shared) = match self.dice.below(8) {
            0 => (self.correct, Some(MemoryState::Antiphase)),
            1 | 2 => (self.side_of(self.correct), Some(self.chosen_memory())),
            _ => (self.correct, None),
        };
        for node in nodes.iter() {
            candidate.memories[node.index()] = shared.unwrap_or_else(|| self.any_memory());
        }
    }

    /// Puts one variable far off in most correct cores, so that no node is left to repair the others.
    pub(super) fn draw_far_off_memories(&mut self, candidate: &mut Candidate) {
        let shape = &self.space.shape;
        let variables = &shape.variables[self.dice.member(self.correct).index()];
        let Some(&field) = variables.get(self.dice.below(variables.len())) else { return };
        let distance = match shape.fields[field].value_kind {
            ValueKind::Time => (self.space.lengths.deadline + self.space.cycle).0 * FAR_OFF,
            ValueKind::Counter => FAR_OFF.pow(3),
            ValueKind::Flag => self.dice.below(2) as i64,
        };
        let value = FalseValue::OffBy(distance * self.dice.pick(&[1, 1, -1]));
        for node in self.mostly_all_of(self.correct).iter() {
            candidate.memories[node.index()] =
                MemoryState::Altered([Some(Lie { field, value }), None]);
        }
    }

    pub(super) fn transient(&mut self, node: NodeId) -> Transient {
        let cycle = self.space.cycle;
        let long = cycle * (1 + self.dice.below(60) as i64) / 20;
        let size: Span = if self.dice.one_in(2) { long } else { self.amount() };
        let effect = match self.dice.pick(&self.space.transient_faults) {
            TransientFault::Clock => TransientEffect::Jump(size * self.dice.pick(&[-1, 1])),
            TransientFault::Pause => TransientEffect::Pause(size),
            TransientFault::Kill => TransientEffect::Kill(size),
            TransientFault::Stop => TransientEffect::Stop(size),
            TransientFault::Corrupt => TransientEffect::Corrupt(self.corrupted_memory()),
        };
        Transient {
            node,
            at: DeadlineOffset(self.dice.below(DeadlineOffset::PER_CYCLE as usize + 1) as i64),
            effect,
        }
    }

    pub(super) fn change_transient(&mut self, transient: &mut Transient) {
        let other = self.transient(transient.node);
        match (transient.effect.size_mut(), self.dice.below(4)) {
            (_, 0) => transient.at = other.at,
            (Some(size), 1 | 2) => {
                let nudged = self.nudged(*size);
                *size = if nudged.0.signum() == size.0.signum() { nudged } else { *size };
            }
            _ => transient.effect = other.effect,
        }
    }
}
