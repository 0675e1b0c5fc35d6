//! Which attacks deserve to be tried from other start states.
//!
//! A phase is a point of a node's cycle. An attack that makes a node send at a rare phase may do no
//! harm from one start state, and keep the node out of step for ever from another. No margin leads
//! from the first to the second, so a climb would not find it.

/// Each kind of message gets this many tries at each phase, and one more for every `RUNS_PER_TRY`
/// runs.
const FIRST_TRIES: u64 = 2;
const RUNS_PER_TRY: u64 = 1600;

/// The tries so far, by kind of message and phase.
pub(crate) struct RarePhases(Vec<[u64; u64::BITS as usize]>);

impl RarePhases {
    pub(crate) fn new(kinds: usize) -> Self {
        Self(vec![[0; u64::BITS as usize]; kinds])
    }

    /// Whether any of a run's `phases` is due a try. If so, the try counts for all of them.
    pub(crate) fn claim_try(&mut self, phases: &[u64], runs: u64) -> bool {
        let shown = || {
            let of_kind = |(kind, &bits): (usize, &u64)| {
                let rests =
                    std::iter::successors(Some(bits), |rest| Some(rest & rest.wrapping_sub(1)));
                rests
                    .take_while(|&rest| rest != 0)
                    .map(move |rest| (kind, rest.trailing_zeros() as usize))
            };
            phases.iter().enumerate().flat_map(of_kind)
        };
        let is_due =
            shown().any(|(kind, phase)| self.0[kind][phase] < FIRST_TRIES + runs / RUNS_PER_TRY);
        if is_due {
            shown().for_each(|(kind, phase)| self.0[kind][phase] += 1);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_usual_soon_gets_no_more_tries_and_what_is_new_does() {
        let mut rare_phases = RarePhases::new(2);
        let mut tries = |phases: [u64; 2], runs| {
            (0..100).filter(|_| rare_phases.claim_try(&phases, runs)).count() as u64
        };
        assert_eq!(tries([0b11, 0], 0), FIRST_TRIES);
        assert_eq!(tries([0b10, 0], 0), 0);
        assert_eq!(tries([0b11, 1 << 63], 0), FIRST_TRIES);
        assert_eq!(tries([0, 1 << 63], RUNS_PER_TRY), 1);
    }
}
