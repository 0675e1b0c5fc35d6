//! What the adversary asks of a black box, for both tactics.

use pulse_node::Span;

use super::Mutator;
use crate::candidate::{Candidate, Decision};

const MAX_DECISIONS: usize = 10;
/// In halves of d: well past any bound on a wave.
const STAGGER_STEPS: usize = 40;

impl Mutator<'_> {
    pub(super) fn draw_decisions(&mut self, candidate: &mut Candidate) {
        candidate.draws_decisions = self.dice.one_in(4);
        candidate.decisions = (0..self.dice.below(6)).map(|_| self.decision()).collect();
        if self.dice.one_in(2) {
            candidate.decisions.truncate(self.dice.below(2));
            candidate.decisions.extend(self.staggered());
        }
    }

    /// Some decide at one time, and the rest as long after them as they may.
    fn staggered(&mut self) -> [Decision; 2] {
        let (d, cycle, drawn) = (self.arena.d, self.arena.cycle, self.decision());
        let generals = self.dice.pick(&[self.arena.all, self.correct, drawn.generals]);
        let (nodes, rest) = (self.correct, Span::ZERO);
        let last = Decision { generals, nodes, rest, decide: Some(cycle), abort: false, ..drawn };
        let first = d / 2 * self.dice.below(STAGGER_STEPS) as i64;
        [last, Decision { nodes: self.some_of(self.correct), decide: Some(first), ..last }]
    }

    /// The box gives the nearest time that it may, so a whole cycle asks for the latest.
    fn decision(&mut self) -> Decision {
        let (d, cycle) = (self.arena.d, self.arena.cycle);
        let (decide, record) = (self.wait(), self.wait() - d * 2);
        let decide = self.dice.pick(&[Span::ZERO, Span::ZERO, d * 3, cycle, decide, decide]);
        let record = self.dice.pick(&[-d * 2, cycle, record]);
        let asks_for = self.dice.pick(&[[true, false], [false, true], [true, true]]);
        Decision {
            generals: self.regarding(),
            nodes: self.some_of(self.correct),
            rest: if self.dice.one_in(4) { self.rest() } else { Span::ZERO },
            decide: asks_for[0].then_some(decide),
            record: asks_for[1].then_some(record),
            abort: self.dice.one_in(16),
        }
    }

    pub(super) fn change_decisions(&mut self, candidate: &mut Candidate) {
        let (other, count) = (self.decision(), candidate.decisions.len());
        let (index, step) =
            (self.dice.below(count), self.arena.d / 2 * self.dice.pick(&[-2, -1, 1, 2]));
        match (self.dice.below(16), candidate.decisions.get_mut(index)) {
            (0, Some(it)) => it.generals = other.generals,
            (1, Some(it)) => it.nodes = other.nodes,
            (2, Some(it)) => it.rest = self.rest(),
            (3 | 4, Some(it)) => it.decide = other.decide,
            (5, Some(it)) => it.record = other.record,
            (6, Some(it)) => it.decide = it.decide.map(|time| (time + step).max(Span::ZERO)),
            (7, Some(it)) => it.record = it.record.map(|time| time + step),
            (8..=10, Some(_)) => drop(candidate.decisions.remove(index)),
            (11, _) if self.dice.one_in(4) => candidate.draws_decisions ^= true,
            _ if count < MAX_DECISIONS => {
                candidate.decisions.insert(self.dice.below(count + 1), other)
            }
            _ => {}
        }
    }
}
