//! Times and lies, on the scales that the topology gives: its bounds, its delays and its cycle.

use pulse_node::Span;
use pulse_node::lies::HUGE;

use super::Mutator;
use crate::candidate::{ActiveWindow, DeadlineOffset, FalseValue, Lie, LieSlots};
use crate::rounding::to_digits;
use crate::space::shape::ValueKind;

/// The values around which counters of 8 and 16 bits wrap.
const WRAPS: [i64; 4] = [255, 256, 65_535, 65_536];

impl Mutator<'_> {
    /// A positive time, from a part of the skew bound to about a cycle.
    pub(super) fn amount(&mut self) -> Span {
        let skew = self.space.allowed_spread();
        let d = self.space.d;
        let cycle = self.space.cycle;
        let amount = match self.dice.below(10) {
            0..=3 => skew * self.dice.pick(&[1, 2, 3, 4, 4, 6, 8, 8, 12, 16]) / 4,
            4 | 5 => d * self.dice.pick(&[1, 2, 2, 3, 4, 6, 8, 12]) / 2,
            6 | 7 => cycle * (1 + self.dice.below(20) as i64) / 20,
            // Each power of two between the scales is as likely.
            _ => {
                let least = (skew.min(d) / 8).max(Span::TICK);
                let octaves = (cycle.0 / least.0).max(1).ilog2() as usize;
                let low = least * (1 << self.dice.below(octaves + 1));
                to_digits(self.dice.span(low, low * 2), 2)
            }
        };
        amount.clamp(Span::TICK, cycle * 2)
    }

    pub(super) fn signed_amount(&mut self) -> Span {
        self.amount() * self.dice.pick(&[-1, 1])
    }

    /// A time near this one, by its own size or by the bounds'.
    pub(super) fn nudged(&mut self, time: Span) -> Span {
        let skew = self.space.allowed_spread();
        let d = self.space.d;
        let most = self.space.cycle * 4;
        let step =
            self.dice.pick(&[time, time / 2, time / 4, time / 16, skew / 8, skew / 2, d / 2]);
        (time + to_digits(step, 3) * self.dice.pick(&[-1, 1])).clamp(-most, most)
    }

    /// How often to send a message: mostly once, or else often enough for a quorum or to fill a
    /// table.
    pub(super) fn times(&mut self) -> u64 {
        let n = self.space.all.len() as u64;
        if self.dice.one_in(5) { self.dice.pick(&[2, n, n, 4 * n]).min(32) } else { 1 }
    }

    pub(super) fn start(&mut self) -> Span {
        let within = self.space.start_within;
        if within == Span::ZERO {
            return within;
        }
        let between = within * self.dice.below(20) as i64 / 20;
        self.dice.pick(&[Span::ZERO, within, between])
    }

    /// A time near the deadline. Harm that is done much earlier is allowed, and harm that is done
    /// much later falls after the run's end.
    pub(super) fn offset(&mut self) -> DeadlineOffset {
        // No deadline excuses a breach of safety, so that may be sought at any time.
        if !self.space.is_classic && self.dice.one_in(3) {
            let steps = self.space.steps(self.space.lengths.deadline);
            return DeadlineOffset(-(self.dice.below(steps as usize + 1) as i64));
        }
        DeadlineOffset(
            self.dice.below(2 * DeadlineOffset::PER_CYCLE as usize) as i64
                - DeadlineOffset::PER_CYCLE / 2,
        )
    }

    pub(super) fn window(&mut self) -> ActiveWindow {
        let at = self.offset();
        let (after, until) = match self.dice.below(5) {
            0 => (None, None),
            1 => (None, Some(at)),
            2 => (Some(at), Some(DeadlineOffset(at.0 + DeadlineOffset::PER_CYCLE))),
            _ => (Some(at), None),
        };
        ActiveWindow { after, until }
    }

    fn false_value(&mut self, value_kind: ValueKind) -> FalseValue {
        use FalseValue::{Fixed, OffBy};
        let sign = self.dice.pick(&[-1, 1]);
        let huge = self.dice.pick(&HUGE);
        match (value_kind, self.dice.below(16)) {
            (ValueKind::Flag, choice) => Fixed(choice as i64 % 2),
            (_, 0) => Fixed(0),
            (_, 1) => Fixed(huge * self.dice.pick(&[1, 1, -1])),
            (ValueKind::Time, _) => OffBy(self.signed_amount().0),
            (ValueKind::Counter, 2) => Fixed(self.dice.pick(&[-1, -1, -100])),
            (ValueKind::Counter, 3) if self.dice.one_in(3) => Fixed(self.dice.pick(&WRAPS)),
            // The counter may be a node's id, so this draws an id, or one past the last.
            (ValueKind::Counter, 3) => Fixed(1 + self.dice.below(self.space.all.len()) as i64),
            (ValueKind::Counter, 4 | 5) => OffBy(self.dice.pick(&[3, 5, 10, 100, 1000])),
            (ValueKind::Counter, 6 | 7) => OffBy(2 * sign),
            (ValueKind::Counter, 8) => OffBy(self.dice.pick(&[0, -3, 8, 16])),
            (ValueKind::Counter, 9..=11) => OffBy(-1),
            (ValueKind::Counter, _) => OffBy(1),
        }
    }

    /// A lie in one of `fields`, and now and then in a second.
    pub(super) fn lies_among(&mut self, fields: &[usize]) -> LieSlots {
        let count = if self.dice.one_in(3) { 2 } else { 1 };
        let [first, second] = [0, 1].map(|index| {
            let &field = fields.get(self.dice.below(fields.len())).filter(|_| index < count)?;
            Some(Lie { field, value: self.false_value(self.space.shape.fields[field].value_kind) })
        });
        [first, second.filter(|second| first.is_some_and(|first| first.field != second.field))]
    }

    pub(super) fn lies_in(&mut self, kinds: impl Iterator<Item = usize>) -> LieSlots {
        let fields = kinds.flat_map(|kind| &self.space.shape.kinds[kind].fields);
        self.lies_among(&fields.copied().collect::<Vec<_>>())
    }

    pub(super) fn changed_lies(
        &mut self,
        mut lies: LieSlots,
        kinds: impl Iterator<Item = usize>,
    ) -> LieSlots {
        let slot = self.dice.pick(&[0, 0, 1]);
        let new = self.lies_in(kinds);
        lies[slot] = match (lies[slot], self.dice.below(6)) {
            (Some(Lie { field, value: FalseValue::OffBy(amount) }), 0..=2) => {
                let nudged = match self.space.shape.fields[field].value_kind {
                    ValueKind::Time => self.nudged(Span(amount)).0,
                    _ => amount + self.dice.pick(&[-1, 1]),
                };
                Some(Lie { field, value: FalseValue::OffBy(nudged) })
            }
            (Some(_), 3) => None,
            _ => new[0],
        };
        lies
    }
}
