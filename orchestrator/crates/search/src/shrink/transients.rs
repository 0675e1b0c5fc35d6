//! Finds the smallest transient fault that still fails.

use pulse_node::Span;

use super::Shrinker;
use crate::candidate::{Candidate, Delay, Harm, Moment, Transient};
use crate::rounding::{last_place, to_digits};

/// A larger fault may pass where a smaller one fails, so this many sizes are tried from below.
const RUNGS: i64 = 24;
const DIGITS: u32 = 3;

fn size_of(transient: Transient) -> Option<Span> {
    match transient.harm {
        Harm::Jump(size) | Harm::Pause(size) | Harm::Kill(size) => Some(size),
        Harm::Corrupt(_) => None,
    }
}

fn resized(candidate: &Candidate, index: usize, size: Span) -> Candidate {
    let mut other = candidate.clone();
    if let Harm::Jump(old) | Harm::Pause(old) | Harm::Kill(old) = &mut other.transients[index].harm
    {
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
    pub fn lessen_transients(&self, candidate: Candidate) -> Candidate {
        let lessened = |it, index| self.simplify(self.lessen(it, index));
        (0..candidate.transients.len()).fold(candidate, lessened)
    }

    /// Ends where one step less passes, at any moment of the cycle, and on the slowest or fastest links.
    fn lessen(&self, mut best: Candidate, index: usize) -> Candidate {
        while let Some(size) = size_of(best.transients[index]) {
            best = self.least_at_its_moment(best, index, size);
            let less =
                size_of(best.transients[index]).map(just_below).filter(|&it| it != Span::ZERO);
            let Some(smaller) = less.map(|less| resized(&best, index, less)) else { break };
            let moved = |step| {
                let mut moved = smaller.clone();
                moved.transients[index].at = Moment(step);
                moved
            };
            let evenly = |delay| Candidate { delay, detours: Vec::new(), ..smaller.clone() };
            let on_even_links = [Delay::MOST, Delay::LEAST].map(evenly).into_iter();
            let mut options: Vec<_> =
                on_even_links.chain((0..=Moment::PER_CYCLE).map(moved)).collect();
            let Some(found) = self.first_that_holds(&options) else { break };
            best = options.swap_remove(found);
        }
        best
    }

    fn least_at_its_moment(&self, candidate: Candidate, index: usize, size: Span) -> Candidate {
        let is_jump = matches!(candidate.transients[index].harm, Harm::Jump(_));
        let signs = if is_jump { &[1, -1][..] } else { &[1] };
        let rung = |step: i64| to_digits(size * step / RUNGS, DIGITS);
        let rungs = (1..RUNGS).flat_map(|step| signs.iter().map(move |&sign| (step, sign)));
        let rungs: Vec<_> = rungs.filter(|&(step, _)| rung(step) != Span::ZERO).collect();
        let with = |size| resized(&candidate, index, size);
        let options: Vec<_> = rungs.iter().map(|&(step, sign)| with(rung(step) * sign)).collect();
        let (mut passes, mut fails) = match self.first_that_holds(&options).map(|it| rungs[it]) {
            Some((step, sign)) => (rung(step - 1) * sign, rung(step) * sign),
            None => (rung(RUNGS - 1), size),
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
