//! A node's physical timer: an offset and a rate over the host's clock.

use crate::{LocalTime, Ppm, RealTime, Span};

/// A timer that starts anywhere, drifts and wraps.
#[derive(Clone, Copy, Debug)]
pub struct Timer {
    anchor: RealTime,
    reading_at_anchor: LocalTime,
    rate: Ppm,
}

impl Timer {
    /// A timer that shows `reading` at `now`, and runs at `1 + rate`.
    pub fn new(now: RealTime, reading: LocalTime, rate: Ppm) -> Self {
        Self { anchor: now, reading_at_anchor: reading, rate }
    }

    /// What the timer shows at `now`.
    #[inline]
    pub fn read(&self, now: RealTime) -> LocalTime {
        self.reading_at_anchor + (now - self.anchor).stretched(self.rate)
    }

    /// The real length of a span that this timer measured.
    #[inline]
    pub fn real_span(&self, local: Span) -> Span {
        local.unstretched(self.rate)
    }

    /// When the timer will have advanced by `local`.
    #[inline]
    pub fn after(&self, now: RealTime, local: Span) -> RealTime {
        let due = now + self.real_span(local);
        if self.read(due).since(self.read(now)) < local { due + Span::TICK } else { due }
    }

    /// Moves the reading by `jump`, and runs at `1 + rate` from `now` on.
    pub fn disturb(&mut self, now: RealTime, jump: Span, rate: Ppm) {
        *self = Self::new(now, self.read(now) + jump, rate);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drifts_and_wraps() {
        let start = LocalTime(u64::MAX - 5);
        let timer = Timer::new(RealTime(100), start, Ppm(1000));
        let later = timer.read(RealTime(100 + 1_000_000));
        assert!(later.0 < start.0);
        assert_eq!(later.since(start), Span(1_001_000));
    }

    #[test]
    fn never_wakes_early_nor_more_than_rounding_late() {
        let mut dice = crate::Dice::new(1);
        for _ in 0..10_000 {
            let timer = Timer::new(RealTime(0), LocalTime(0), Ppm(dice.below(2001) as i32 - 1000));
            let (now, wait) =
                (RealTime(dice.below(1 << 40) as i64), Span(dice.below(1 << 32) as i64));
            let waited = timer.read(timer.after(now, wait)).since(timer.read(now));
            assert!(wait <= waited && waited <= wait + Span(2), "{wait:?} became {waited:?}");
        }
    }
}
