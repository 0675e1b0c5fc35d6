//! The vertical axis of a plot: linear within the bounds, and logarithmic past them, so that no value is cut off.

use pulse_node::Span;

/// Past a bound, the values take this share of the room that lies within the bounds on that side.
const ROOM_OUTSIDE: f64 = 0.9;
const LEAST_ROOM: f64 = 0.12;

pub(crate) struct Scale {
    center: Span,
    /// Below and above the center: how far the bound lies, and how many times that the farthest value.
    sides: [(Span, f64); 2],
    height: f64,
}

impl Scale {
    pub(crate) fn new(
        center: Span,
        [low, high]: [Span; 2],
        [least, most]: [Span; 2],
        height: f64,
    ) -> Self {
        let side = |bound: Span, farthest: Span| {
            let has_room = bound > Span::ZERO || farthest > Span::ZERO;
            let bound = if has_room { bound.max(Span::TICK) } else { Span::ZERO };
            (bound, if has_room { farthest.in_units_of(bound) } else { 0.0 })
        };
        Self {
            center,
            sides: [side(center - low, center - least), side(high - center, most - center)],
            height,
        }
    }

    pub(crate) fn is_logarithmic(&self) -> bool {
        self.sides.iter().any(|&(_, times)| times > 1.0 + ROOM_OUTSIDE)
    }

    /// How far from the center a distance is drawn, where the bound is drawn at 1.
    fn stretch((bound, farthest): (Span, f64), distance: Span) -> f64 {
        let times = if bound == Span::ZERO { 0.0 } else { distance.in_units_of(bound) };
        match times <= 1.0 || farthest <= 1.0 + ROOM_OUTSIDE {
            true => times,
            false => 1.0 + ROOM_OUTSIDE * times.ln() / farthest.ln(),
        }
    }

    /// From the top.
    pub(crate) fn y(&self, value: Span) -> f64 {
        let room = |(bound, farthest): (Span, f64)| match bound {
            Span::ZERO => LEAST_ROOM / 2.0,
            _ => farthest.clamp(1.0, 1.0 + ROOM_OUTSIDE) + LEAST_ROOM,
        };
        let [below, above] = self.sides;
        let place = match value >= self.center {
            true => Self::stretch(above, value - self.center),
            false => -Self::stretch(below, self.center - value),
        };
        (room(above) - place) / (room(above) + room(below)) * self.height
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_has_a_place_of_its_own_inside_the_plot() {
        for [least, most] in [[0, 10], [-60, 51], [-1_000_000, 400], [0, 1 << 50]] {
            let scale =
                Scale::new(Span(0), [Span(-50), Span(50)], [Span(least), Span(most)], 100.0);
            let mut values = vec![least, least / 2, -50, 0, 50, most / 2, most];
            values.sort_unstable();
            values.dedup();
            let heights: Vec<f64> = values.iter().map(|&value| scale.y(Span(value))).collect();
            assert!(heights.is_sorted_by(|lower, higher| lower > higher), "{heights:?}");
            assert!(heights.iter().all(|y| (1.0..99.0).contains(y)), "{heights:?}");
        }
    }
}
