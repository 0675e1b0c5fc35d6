//! What the midpoint guarantees: 2U + 4ρT, with the terms that this leaves out.
//!
//! Take a wave with skew y, and r = ρ/(1 − ρ). A reading is off by at most U/2 + ρ(y + d), so two
//! nodes' midpoints lie within y/2 + U + 2ρ(y + d). Each then waits for T and its correction, on a
//! timer that is off by r. So the next wave's skew is at most (1/2 + 4r)y + U + 2r(T + 2d).

use pulse_node::{Params, Span};

use crate::Spec;

/// A wide start comes ever closer to the limit and never gets there, so the bound lies this share above.
const ALLOWANCE: f64 = 0.001;
/// Timers and midpoints round to whole nanoseconds in each round.
const ROUNDING_NS: f64 = 8.0;
/// More than any start needs, unless the drift is so large that nothing converges.
const MOST_ROUNDS: usize = 64;

pub(crate) fn of(&Params { d, d_min, cycle, rho, .. }: &Params, start_within: Span) -> Spec {
    let [u, t, d_ns] = [d - d_min, cycle, d].map(|span| span.0 as f64);
    let r = rho.fraction() / (1.0 - rho.fraction());
    let kept = 0.5 + 4.0 * r;
    let added = u + 2.0 * r * (t + 2.0 * d_ns) + ROUNDING_NS;
    let skew = added / (1.0 - kept) * (1.0 + ALLOWANCE);
    let correction = |skew: f64| Span((skew + u / 2.0 + r * (skew + d_ns)).ceil() as i64);
    let longest = |skew: f64| (cycle + correction(skew)).unstretched(-rho);
    // On a real host, starts that are planned together lie apart too.
    let first = (start_within + d).0 as f64 + 2.0 * r * t;
    let waves = std::iter::successors(Some(first), |before| Some(kept * before + added));
    let too_wide = waves.take_while(|&wave| wave > skew).take(MOST_ROUNDS);
    let settling = too_wide.fold(Span::ZERO, |time, wave| time + longest(wave));
    let bound = Span(skew.ceil() as i64);
    Spec {
        skew: bound,
        converge_within: settling + longest(skew) + bound,
        cycle_min: cycle - correction(skew),
        cycle_max: longest(skew),
        rejoin_within: longest(skew) * 3,
        self_stabilizing: false,
    }
}
