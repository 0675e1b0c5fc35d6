//! Finds the smallest transient fault that still fails.

use pulse_node::Span;

use super::Shrinker;
use crate::candidate::{Candidate, DeadlineOffset, Delay, Transient, TransientEffect};
use crate::rounding::{last_place, to_digits};

/// A larger fault may pass where a smaller one fails, so this many sizes are tried from below.
const SIZE_STEPS: i64 = 24;
/// Sizes are rounded to this many leading digits.
const DIGITS: u32 = 3;

fn size_of(mut transient: Transient) -> Option<Span> {
    transient.effect.size_mut().copied()
}

fn resized(candidate: &Candidate, index: usize, size: Span) -> Candidate {
    let mut other = candidate.clone();
    if let Some(old) = other.transients[index].effect.size_mut() {
        *old = size;
    }
    other
}

/// The next size towards zero that has no more than [`DIGITS`] digits.
fn just_below(size: Span) -> Span {
    let less = Span(size.0.abs() - 1);
    (less - Span(less.0 % last_place(less, DIGITS).0)) * size.0.signum()
}

impl Shrinker<'_> {
    pub(crate) fn shrink_transients(&self, candidate: Candidate) -> Candidate {
        let shrunk = |candidate, index| self.simplify(self.shrink_transient(candidate, index));
        (0..candidate.transients.len()).fold(candidate, shrunk)
    }

    /// Shrinks the fault with this index. It ends when the next smaller size passes at every point
    /// of the cycle, and on the slowest and the fastest links.
    fn shrink_transient(&self, mut best: Candidate, index: usize) -> Candidate {
        while let Some(size) = size_of(best.transients[index]) {
            best = self.least_failing_size(best, index, size);
            let less =
                size_of(best.transients[index]).map(just_below).filter(|&size| size != Span::ZERO);
            let Some(smaller) = less.map(|less| resized(&best, index, less)) else { break };
            let moved = |step| {
                let mut moved = smaller.clone();
                moved.transients[index].at = DeadlineOffset(step);
                moved
            };
            let evenly =
                |delay| Candidate { delay, delay_overrides: Vec::new(), ..smaller.clone() };
            let on_even_links = [Delay::MOST, Delay::LEAST].map(evenly).into_iter();
            let mut options: Vec<_> =
                on_even_links.chain((0..=DeadlineOffset::PER_CYCLE).map(moved)).collect();
            let Some(found) = self.first_that_holds(&options) else { break };
            best = options.swap_remove(found);
        }
        best
    }

    /// Finds the least failing size without moving the fault: by even steps from below, and then by
    /// bisection.
    fn least_failing_size(&self, candidate: Candidate, index: usize, size: Span) -> Candidate {
        let is_jump = matches!(candidate.transients[index].effect, TransientEffect::Jump(_));
        let signs = if is_jump { &[1, -1][..] } else { &[1] };
        let size_at = |step: i64| to_digits(size * step / SIZE_STEPS, DIGITS);
        let steps = (1..SIZE_STEPS).flat_map(|step| signs.iter().map(move |&sign| (step, sign)));
        let steps: Vec<_> = steps.filter(|&(step, _)| size_at(step) != Span::ZERO).collect();
        let with = |size| resized(&candidate, index, size);
        let options: Vec<_> =
            steps.iter().map(|&(step, sign)| with(size_at(step) * sign)).collect();
        let (mut passes, mut fails) =
            match self.first_that_holds(&options).map(|found| steps[found]) {
                Some((step, sign)) => (size_at(step - 1) * sign, size_at(step) * sign),
                None => (size_at(SIZE_STEPS - 1), size),
            };
        loop {
            let middle = to_digits((passes + fails) / 2, DIGITS);
            if middle <= passes.min(fails) || middle >= passes.max(fails) {
                return with(fails);
            }
            *if self.holds(&with(middle)) { &mut fails } else { &mut passes } = middle;
        }
    }
}
