//! Every quorum and window of AB-Pulse-Synch, and how its variants and mutants change them.

use pulse_node::{NodeId, NodeSet, Params, Ppm, Span};

use super::limits::papers_delta;
use super::{Mutant, Separation, Variant};

/// Relates a window on this node's timer to one on a peer's, when the two drift apart.
#[derive(Clone, Copy, Debug)]
struct Drift(Ppm);

impl Drift {
    /// The shortest window that lasts as long as a peer's `window`, however slow its timer.
    fn around(self, window: Span) -> Span {
        (window + self.rounding()).unstretched(-self.0).stretched(self.0) + self.rounding()
    }

    /// The longest window that ends no later than a peer's `window`, however fast its timer.
    fn inside(self, window: Span) -> Span {
        (window - self.rounding()).unstretched(self.0).stretched(-self.0) - self.rounding() * 2
    }

    fn rounding(self) -> Span {
        if self.0 == Ppm::ZERO { Span::ZERO } else { Span::TICK * 2 }
    }
}

/// The incorruptible constants, with windows in the units of the node's timer.
#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub id: NodeId,
    pub everyone: NodeSet,
    pub d: Span,
    pub cycle: Span,
    pub variant: Variant,
    /// f + 1: so many senders include a correct one.
    pub one_correct: usize,
    /// n − f.
    pub quorum: usize,
    pub support_quorum: usize,
    pub credible_quorum: usize,
    pub vouch_quorum: usize,
    pub open_quorum: usize,
    pub relay_quorum: usize,
    pub decide_quorum: usize,
    /// C2.
    pub support_gap: Span,
    /// D2.
    pub invoke_gap: Span,
    /// E4.
    pub pulse_gap: Span,
    /// G2.
    pub reset_life: Span,
    /// G5.
    pub memory: Span,
    /// Step 2.
    pub vouch_window: Span,
    pub ready_gap: Span,
    /// From this age of the last Ready, a Vouch at hand may still count when the next is allowed.
    pub ready_looms_from: Span,
    /// Step 3. It is also the most by which two correct nodes' openings differ.
    pub ready_window: Span,
    pub instance_life: Span,
    /// From this age of an instance, a Ready at hand may still count when it has closed.
    pub closing_from: Span,
    /// Step 6: the earliest decision, and the latest without a claim.
    pub decide_from: Span,
    decide_until: Span,
    /// Step 7.
    pub claim_after: Span,
    /// How far before the opening the recording time looks for Vouches.
    pub vouch_history: Span,
    drift: Drift,
}

impl Rules {
    pub(crate) fn new(params: Params, variant: Variant) -> Self {
        let d = params.local_d();
        let cycle = params.cycle;
        let f = params.f as i64;
        let one_correct = params.f + 1;
        let quorum = params.n.saturating_sub(params.f);
        let delta = match variant.separation {
            Separation::Recorded => d * (6 * f + 25),
            Separation::Printed => d * papers_delta(params.f),
        };
        let is_flat = variant.mutant == Some(Mutant::FlatWindows);
        let drift = Drift(if is_flat { Ppm::ZERO } else { params.rho });
        let support_gap = cycle - d * 8;
        let vouch_window = d * 2;
        let ready_gap = d * 4;
        // Correct Readys leave within this of a Vouch that their quorums share.
        let burst = d + drift.around(vouch_window);
        let ready_window = burst + d;
        let mut rules = Self {
            id: params.id,
            everyone: params.everyone(),
            d,
            cycle,
            variant,
            one_correct,
            quorum,
            support_quorum: quorum,
            credible_quorum: one_correct,
            vouch_quorum: quorum,
            open_quorum: one_correct,
            relay_quorum: one_correct,
            decide_quorum: quorum,
            support_gap,
            // An instance opens up to 3d after its Support, and must not bar the general's next.
            invoke_gap: drift.inside(support_gap - d * 3),
            pulse_gap: delta + d * 6,
            reset_life: d * 2,
            memory: cycle + d * 2,
            vouch_window,
            ready_gap,
            ready_looms_from: ready_gap + Span::TICK - vouch_window,
            ready_window,
            closing_from: Span::ZERO,
            // The most that keeps a decision within Δ of its recording time.
            instance_life: d * (6 * f + 20),
            decide_from: d,
            decide_until: Span::ZERO,
            claim_after: d * 4,
            vouch_history: ready_window + burst,
            drift,
        };
        rules.decide_until = rules.time_to_follow(rules.claim_after);
        rules.instance_life = rules.deadline(params.f + 1);
        if let Some(mutant) = variant.mutant {
            rules.plant(mutant);
        }
        rules.closing_from = rules.instance_life + Span::TICK - ready_window;
        rules
    }

    /// Step 6: the latest decision with so many claims accepted.
    #[inline]
    pub(crate) fn deadline(&self, claims: usize) -> Span {
        (0..claims).fold(self.decide_until, |deadline, _| self.time_to_follow(deadline))
    }

    /// The age by which this node can follow a peer that decided at the age `decided` of its own
    /// instance: the peer may have opened later, and its quorums take 2d to spread.
    fn time_to_follow(&self, decided: Span) -> Span {
        (self.ready_window + self.drift.around(decided) + self.d * 2).min(self.instance_life)
    }

    #[inline]
    pub(crate) fn has(&self, mutant: Mutant) -> bool {
        self.variant.mutant == Some(mutant)
    }

    fn plant(&mut self, mutant: Mutant) {
        let shorten = |quorum: &mut usize| *quorum = quorum.saturating_sub(1).max(1);
        match mutant {
            Mutant::VouchQuorumShort => shorten(&mut self.vouch_quorum),
            Mutant::OpenQuorumShort => shorten(&mut self.open_quorum),
            Mutant::RelayQuorumShort => shorten(&mut self.relay_quorum),
            Mutant::GoQuorumShort => shorten(&mut self.decide_quorum),
            Mutant::CredibleQuorumShort => shorten(&mut self.credible_quorum),
            Mutant::SupportQuorumLong => self.support_quorum += 1,
            Mutant::NoRelay => self.relay_quorum = usize::MAX,
            Mutant::SlowDecision => self.decide_from = self.d * 4,
            Mutant::NoDeadline => {
                self.instance_life = self.instance_life + self.d * 20;
                self.decide_until = self.instance_life;
            }
            Mutant::EarlyClose => self.instance_life = self.d * 3,
            Mutant::NoSeparation => self.pulse_gap = Span::ZERO,
            Mutant::NoResetDecay => self.reset_life = self.memory,
            // These take effect where the step or the window is written.
            Mutant::FlatWindows
            | Mutant::NoClaims
            | Mutant::RecordByLatest
            | Mutant::RecordAtDecision
            | Mutant::NoReset => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::timer::Timer;
    use pulse_node::{LocalTime, RealTime};

    use super::*;
    use crate::BuiltIn;
    use crate::daliot_dolev::Choice;

    const D: Span = Span::from_millis(20);

    /// Whether each window on the fastest timer outlasts, in real time, what it has to on the slowest.
    fn nesting(f: usize, rho: Ppm, variant: Variant) -> Vec<bool> {
        let mut params = Params::new(NodeId(0), 3 * f + 1, f, D, Choice::smallest_cycle(f, D));
        params.rho = rho;
        let rules = Rules::new(params, variant);
        let timer = |rate| Timer::new(RealTime(0), LocalTime(0), rate);
        let fast = |window| timer(rho).real_span(window);
        let slow = |window| timer(-rho).real_span(window);
        let burst = D + slow(rules.vouch_window);
        let follows = |decided, deadline| fast(deadline) >= burst + D + slow(decided) + D * 2;
        let mut holds = vec![
            fast(rules.support_gap) >= slow(rules.invoke_gap) + D * 3,
            fast(rules.ready_window) >= burst + D,
            fast(rules.vouch_history) >= burst * 2 + D,
            follows(rules.claim_after, rules.deadline(0)),
            follows(rules.deadline(f), rules.instance_life),
        ];
        holds.extend((0..f).map(|k| follows(rules.deadline(k), rules.deadline(k + 1))));
        holds
    }

    /// The sizes and drifts at which docs/internals/agreement.md says that Δ has room for the longer deadlines.
    const MOST_DRIFT: [(usize, i32); 4] = [(1, 49_000), (3, 20_000), (10, 4_000), (33, 500)];

    #[test]
    fn windows_outlast_those_of_a_slower_peer_and_flat_ones_do_not() {
        let flat = Variant { mutant: Some(Mutant::FlatWindows), ..Variant::default() };
        for (f, most) in MOST_DRIFT {
            for rho in [1, 7, 100, most].map(Ppm) {
                assert!(!nesting(f, rho, Variant::default()).contains(&false), "{f} {rho:?}");
                assert!(!nesting(f, rho, flat).contains(&true), "{f} {rho:?}");
            }
        }
    }

    #[test]
    fn past_that_drift_the_last_deadlines_give_way_to_delta() {
        for (f, most) in MOST_DRIFT {
            let holds = nesting(f, Ppm(most * 2), Variant::default());
            assert_eq!(holds[..5], [true, true, true, true, false], "{f}");
        }
    }
}
