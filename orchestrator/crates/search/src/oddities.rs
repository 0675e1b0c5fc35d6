//! Which attacks deserve to be tried from other start states.
//!
//! A node that is made to act at an odd point of its cycle may do no harm from one start, and
//! never fall into step from another. No margin leads from the first to the second.

/// Each oddity gets this many tries at first, and one more for so many runs of the search.
const FIRST_TRIES: u64 = 2;
const RUNS_PER_TRY: u64 = 1600;

/// The tries so far, for each kind of message and each point of the cycle.
pub struct Oddities(Vec<[u64; u64::BITS as usize]>);

impl Oddities {
    pub fn new(kinds: usize) -> Self {
        Self(vec![[0; u64::BITS as usize]; kinds])
    }

    /// Whether a run with these phases has one that is due a try, which then counts for all of them.
    pub fn claim_try(&mut self, phases: &[u64], runs: u64) -> bool {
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
        let mut oddities = Oddities::new(2);
        let mut tries = |phases: [u64; 2], runs| {
            (0..100).filter(|_| oddities.claim_try(&phases, runs)).count() as u64
        };
        assert_eq!(tries([0b11, 0], 0), FIRST_TRIES);
        assert_eq!(tries([0b10, 0], 0), 0);
        assert_eq!(tries([0b11, 1 << 63], 0), FIRST_TRIES);
        assert_eq!(tries([0, 1 << 63], RUNS_PER_TRY), 1);
    }
}
