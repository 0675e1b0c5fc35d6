//! The parts of a candidate that a model other than the classic one brings: crashes, omissions,
//! failing links, and the offsets of wall clocks.

use pulse_node::{NodeSet, Span};
use pulse_topology::FaultClass;

use super::Mutator;
use crate::candidate::{Candidate, CandidateFace, Tactic};

impl Mutator<'_> {
    /// Adds those parts to a fresh candidate.
    pub(super) fn draw_model_parts(&mut self, candidate: &mut Candidate) {
        self.draw_offsets(candidate);
        match self.space.model.faults {
            FaultClass::Crash => self.draw_crashes(candidate),
            FaultClass::Omission if !self.faulty.is_empty() => self.draw_omissions(candidate),
            // A face for one group goes to all, so silence would seldom come about by itself.
            FaultClass::Symmetric if self.dice.one_in(5) => {
                candidate.rules.clear();
                candidate.faces = None;
            }
            _ => {}
        }
        if self.space.may_corrupt && !self.keeps_memory_clean && self.dice.one_in(6) {
            self.draw_far_off_memories(candidate);
        }
        // The faults tactic aims its own.
        if self.space.has_gst() && candidate.tactic != Tactic::Faults && self.dice.one_in(2) {
            for _ in 0..self.dice.pick(&[1, 1, 2, 3]) {
                self.add_fault(candidate, &[]);
            }
        }
    }

    /// Changes one of those parts, or nothing if the model leaves it no room.
    pub(super) fn change_model_part(&mut self, candidate: &mut Candidate) {
        let space = self.space;
        let node = self.dice.member(self.correct);
        let index = self.dice.below(candidate.timed_faults.len());
        match (self.dice.below(10), candidate.timed_faults.get_mut(index)) {
            (0..=3, Some(fault)) => self.change_fault(fault),
            (4, Some(_)) => drop(candidate.timed_faults.remove(index)),
            (5 | 6, _) if space.has_timed_faults() => self.add_fault(candidate, &[]),
            (7, _) if !(self.faulty - space.named_faulty).is_empty() => {
                candidate.swap(node, self.dice.member(self.faulty - space.named_faulty))
            }
            _ if space.offset_within > Span::ZERO => {
                candidate.offsets[self.dice.member(space.all).index()] = self.wall_offset()
            }
            _ => {}
        }
    }

    /// How many of `most` adversaries a candidate gets. Past the classic model, f of them may leave
    /// too few correct nodes to disagree, or too few messages for a flaw to show.
    pub(super) fn count_of_adversaries(&mut self, most: usize) -> usize {
        let is_one_left = self.space.f + 1 == self.space.all.len();
        let is_fewer = !self.space.is_classic && self.dice.one_in(3) != is_one_left;
        if is_fewer { self.dice.below(most) } else { most }
    }

    /// The topology's adversaries, and others anywhere.
    pub(super) fn draw_adversaries(&mut self) -> NodeSet {
        let named = self.space.named_faulty;
        let others = self.count_of_adversaries(self.space.f - named.len());
        named | self.draw_nodes(others, self.space.all - named)
    }

    fn wall_offset(&mut self) -> Span {
        let within = self.space.offset_within;
        let between = within * (self.dice.below(21) as i64 - 10) / 10;
        self.dice.pick(&[-within, within, between])
    }

    fn draw_offsets(&mut self, candidate: &mut Candidate) {
        let within = self.space.offset_within;
        if within == Span::ZERO {
            return;
        }
        let extreme = within * self.dice.pick(&[-1, 1]);
        let way = self.dice.below(6);
        for node in self.space.all.iter() {
            candidate.offsets[node.index()] = match (way, self.group.contains(node)) {
                (0, _) | (1..=3, true) => extreme,
                (1..=3, false) => -extreme,
                _ => self.wall_offset(),
            };
        }
    }

    /// A faulty node with no crash is silent from the start.
    fn draw_crashes(&mut self, candidate: &mut Candidate) {
        for node in self.faulty.iter() {
            if !self.dice.one_in(5) {
                let crash = self.late_crash(node);
                candidate.timed_faults.push(crash);
            }
        }
    }

    fn draw_omissions(&mut self, candidate: &mut Candidate) {
        let count = self.dice.pick(&[0, 1, 1, 1, 2, 2, 3]);
        let omission = |_| CandidateFace { during: self.window(), ..self.any_face() };
        let faces: Vec<_> = (0..count).map(omission).collect();
        candidate.faces = (count > 0).then_some(faces);
    }
}
