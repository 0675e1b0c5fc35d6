//! Where the values of a varied key stand along a plot.

use pulse_node::Span;
use pulse_topology::{Fraction, Time, Unit};

/// An axis is logarithmic if its greatest value is more than so many times its least above zero.
const MAX_LINEAR_RATIO: f64 = 30.0;

/// Only values of one dimension can share a numeric axis.
#[derive(Clone, Copy, PartialEq)]
enum Dimension {
    Number,
    Share,
    Time,
    /// A time in `d` or in cycles, whose length may differ between combinations.
    Relative(Unit),
}

fn quantity(text: &str) -> Option<(f64, Dimension)> {
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
    let share = || Some((text.parse::<Fraction>().ok()?.0.fraction(), Dimension::Share));
    let time = || {
        let time = text.parse::<Time>().ok()?;
        let second = Span::from_millis(1000);
        let dimension = match time.unit {
            Unit::D | Unit::Cycles => Dimension::Relative(time.unit),
            _ => Dimension::Time,
        };
        Some((time.span(second, second).in_units_of(second), dimension))
    };
    number.map(|number| (number, Dimension::Number)).or_else(share).or_else(time)
}

pub(super) fn is_quantity(text: &str) -> bool {
    quantity(text).is_some()
}

/// `None` unless all are different amounts of one thing. Zero needs no unit.
fn amounts(values: &[&str]) -> Option<Vec<f64>> {
    let all: Vec<_> = values.iter().map(|value| quantity(value)).collect::<Option<_>>()?;
    let mut dimensions = all.iter().filter(|(amount, _)| *amount != 0.0).map(|(_, of)| of);
    let first = dimensions.next()?;
    let amounts: Vec<f64> = all.iter().map(|(amount, _)| *amount).collect();
    let is_repeated = |index: usize| amounts[..index].contains(&amounts[index]);
    let is_usable = dimensions.all(|other| other == first) && !(0..all.len()).any(is_repeated);
    is_usable.then_some(amounts)
}

pub(super) struct Axis {
    /// The place of each value, from 0 to 1.
    pub places: Vec<f64>,
    pub is_logarithmic: bool,
}

impl Axis {
    /// Values that are no amounts stand evenly apart, in the order given.
    pub(super) fn of(values: &[&str]) -> Self {
        let Some(mut amounts) = amounts(values).filter(|amounts| amounts.len() > 1) else {
            let place = |index| (index as f64 + 0.5) / values.len() as f64;
            return Self { places: (0..values.len()).map(place).collect(), is_logarithmic: false };
        };
        let [least, most] = extremes(amounts.iter().copied());
        let [least_positive, _] = extremes(amounts.iter().copied().filter(|&amount| amount > 0.0));
        // Values in even steps read best on an even axis, however many there are.
        let ratio = MAX_LINEAR_RATIO.max(values.len() as f64);
        let is_logarithmic = least >= 0.0 && most / least_positive > ratio;
        if is_logarithmic {
            // Zero stands one power of ten before the least of the others.
            amounts.iter_mut().for_each(|amount| *amount = amount.max(least_positive / 10.0).ln());
        }
        let [least, most] = extremes(amounts.iter().copied());
        let places = amounts.iter().map(|amount| (amount - least) / (most - least)).collect();
        Self { places, is_logarithmic }
    }
}

/// The least and the greatest. With no values, the first is above the second.
pub(super) fn extremes(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    let none = [f64::INFINITY, f64::NEG_INFINITY];
    values.into_iter().fold(none, |[least, most], value| [least.min(value), most.max(value)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_of_one_thing_stand_by_size_and_all_else_in_order() {
        for (values, percent) in [
            (&["4", "10", "7"][..], &[0, 100, 50][..]),
            (&["0", "250ms", "1s"], &[0, 25, 100]),
            (&["-1%", "0", "1000ppm", "1%"], &[0, 50, 55, 100]),
            (&["0", "10ppm", "100ppm", "1%"], &[0, 25, 50, 100]),
            (&["3d", "1ms"], &[25, 75]),
            (&["1s", "1000ms"], &[25, 75]),
            (&["ring", "4"], &[25, 75]),
            (&["4"], &[50]),
        ] {
            let places = Axis::of(values).places;
            let places: Vec<_> =
                places.iter().map(|place| (place * 100.0).round() as i32).collect();
            assert_eq!(places, percent, "{values:?}");
        }
    }
}
