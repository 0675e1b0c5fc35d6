//! Keeps, of any number of messages or lines, a bounded number that lie nearest to the violation.

use std::collections::BTreeMap;

use pulse_node::{Interval, RealTime, Span};

/// What led to a violation is worth more than what followed it.
const WEIGHT_OF_LATER: i64 = 4;

/// Holds the items that lie nearest in time to a center, and drops the others.
pub(crate) struct Nearest<T> {
    center: RealTime,
    most: usize,
    /// By distance, and then by the order in which they came.
    kept: BTreeMap<(Span, u64), T>,
    count: u64,
    /// The least distance of any item that was dropped.
    cut: Span,
}

impl<T> Nearest<T> {
    pub(crate) fn new(center: RealTime, most: usize) -> Self {
        Self { center, most, kept: BTreeMap::new(), count: 0, cut: Span::FOREVER }
    }

    /// `make` is called only if the item is kept, though a nearer one may displace it later.
    pub(crate) fn offer(&mut self, at: RealTime, make: impl FnOnce() -> T) {
        let distance = (self.center - at).max((at - self.center) * WEIGHT_OF_LATER);
        if distance >= self.cut {
            return;
        }
        self.count += 1;
        self.kept.insert((distance, self.count), make());
        if self.kept.len() > self.most {
            self.cut = self.kept.pop_last().map_or(self.cut, |((distance, _), _)| distance);
        }
    }

    /// The time in which no item was dropped.
    pub(crate) fn complete(&self) -> Interval {
        if self.cut == Span::FOREVER {
            return Interval::new(RealTime(i64::MIN), RealTime::NEVER);
        }
        let reach = self.cut - Span::TICK;
        Interval::new(self.center - reach, self.center + reach / WEIGHT_OF_LATER)
    }

    /// The kept items, in the order in which they came.
    pub(crate) fn finish(self) -> Vec<T> {
        let mut kept: Vec<_> = self.kept.into_iter().collect();
        kept.sort_by_key(|&((_, order), _)| order);
        kept.into_iter().map(|(_, item)| item).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_are_kept_in_order_and_the_rest_is_reported_as_missing() {
        let mut nearest = Nearest::new(RealTime(100), 10);
        (0..200).for_each(|time| nearest.offer(RealTime(time), || time));
        assert_eq!(nearest.complete(), Interval::new(RealTime(93), RealTime(101)));
        assert_eq!(nearest.finish(), (92..=101).collect::<Vec<_>>());
    }
}
