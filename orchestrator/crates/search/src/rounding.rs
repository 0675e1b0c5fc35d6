//! Round times, which are easier to read.

use pulse_node::Span;

/// The nearest multiple of `step`, which must be positive.
pub(crate) fn to_step(time: Span, step: Span) -> Span {
    step * (time + step / 2).0.div_euclid(step.0)
}

/// The place value of the last of so many leading digits, in nanoseconds.
pub(crate) fn last_place(time: Span, digits: u32) -> Span {
    Span(10i64.pow((time.0.unsigned_abs().max(1).ilog10() + 1).saturating_sub(digits)))
}

pub(crate) fn to_digits(time: Span, digits: u32) -> Span {
    to_step(time, last_place(time, digits))
}

/// The times near this one that are rounder than it, the roundest first.
pub(crate) fn rounder(time: Span, d: Span) -> Vec<Span> {
    let roundings = |time| {
        [Span::ZERO, to_step(time, d), to_step(time, d / 2), to_digits(time, 1), to_digits(time, 2)]
    };
    let rank = |time: Span| roundings(time).iter().take_while(|&&rounded| rounded != time).count();
    roundings(time).into_iter().filter(|&rounded| rank(rounded) < rank(time)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_goes_one_way_and_so_comes_to_an_end() {
        let d = Span(2000);
        let rounder =
            |time| rounder(Span(time), d).into_iter().map(|time| time.0).collect::<Vec<_>>();
        assert_eq!(rounder(-2749), [0, -2000, -3000, -3000, -2700]);
        assert_eq!([rounder(3000), rounder(4000), rounder(0)], [vec![0, 4000], vec![0], vec![]]);
    }
}
