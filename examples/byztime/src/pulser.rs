//! Turns a global time that steps both ways into pulses.

/// The global time in whole cycles.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct Round(i64);

pub struct Pulser {
    cycle_ns: i64,
    current: Round,
    last_pulsed: Option<Round>,
}

impl Pulser {
    pub fn new(cycle_ns: i64, global_ns: i64) -> Self {
        Self { cycle_ns, current: Round(global_ns.div_euclid(cycle_ns)), last_pulsed: None }
    }

    /// The round to pulse for, if the time has passed into a later one. A step over many rounds
    /// gives one pulse, and a small step back does not repeat the last.
    pub fn advance(&mut self, global_ns: i64) -> Option<Round> {
        let round = Round(global_ns.div_euclid(self.cycle_ns));
        let previous = std::mem::replace(&mut self.current, round);
        (round > previous && self.last_pulsed != Some(round))
            .then(|| *self.last_pulsed.insert(round))
    }

    pub fn ns_to_next(&self, global_ns: i64) -> i64 {
        self.cycle_ns - global_ns.rem_euclid(self.cycle_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pulses(start_ns: i64, readings: &[i64]) -> Vec<i64> {
        let mut pulser = Pulser::new(10, start_ns);
        readings
            .iter()
            .filter_map(|&reading| pulser.advance(reading))
            .map(|round| round.0)
            .collect()
    }

    #[test]
    fn pulses_at_each_multiple_on_both_sides_of_zero() {
        assert_eq!(pulses(-15, &[-11, -10, -1, 0, 9, 10]), [-1, 0, 1]);
    }

    #[test]
    fn a_small_step_back_repeats_no_pulse() {
        assert_eq!(pulses(5, &[11, 9, 12, 20]), [1, 2]);
    }

    #[test]
    fn pulses_go_on_after_a_large_step_either_way() {
        assert_eq!(pulses(5, &[995, 25, 30]), [99, 3]);
    }
}
