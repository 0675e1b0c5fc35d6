//! Every quorum and window of AB-Pulse-Synch, and how its variants and mutants change them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{NodeId, NodeSet, Params, Span};

/// The smallest `Cycle`. The first term is the paper's; the second binds only at f = 0.
pub fn smallest_cycle(f: usize, d: Span) -> Span {
    let f = f as i64;
    d * (14 * f + 35).max(6 * f + 41)
}

/// How line E4 keeps two pulses apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Separation {
    /// The repair: by the recording times of the decisions behind them.
    #[default]
    Recorded,
    /// As printed: by the time since the last pulse.
    Printed,
}

/// What line F2 does with a Reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Reset {
    /// The repair: it always blocks, but counts in line D3 only if a Propose backs it.
    #[default]
    Backed,
    /// One printed reading: the sender always enters `recent_reset`.
    Add,
    /// The other: the sender enters `recent_reset` only if it was a proposer.
    Move,
}

/// A bug planted on purpose, to show that the checks and the search have teeth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mutant {
    /// Step 2 takes n − f − 1 Vouch.
    VouchQuorumShort,
    /// Step 3 opens on f Ready.
    OpenQuorumShort,
    /// Step 4 relays on f Go.
    RelayQuorumShort,
    /// Step 6 decides on n − f − 1 Go.
    GoQuorumShort,
    /// Step 4 never relays a Go.
    NoRelay,
    /// Step 7 is left out.
    NoClaims,
    /// Step 6 waits 4d and not d.
    SlowDecision,
    /// An instance stays open, and may decide, for 20d longer.
    NoDeadline,
    /// The recording time is the time of the decision.
    RecordAtDecision,
    /// The recording time follows the most recent Vouches, which may still be on their way.
    RecordByLatest,
    /// Step 3 closes an instance after 3d, while its Readys still count.
    EarlyClose,
    /// Line D3 takes f proposers.
    CredibleQuorumShort,
    /// Line C1 takes n − f + 1 proposers.
    SupportQuorumLong,
    /// Line E4 is left out.
    NoSeparation,
    /// Line E7 is left out.
    NoReset,
    /// Line G2 is left out: `recent_reset` lasts a whole cycle.
    NoResetDecay,
}

/// One reading of the protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Variant {
    /// The reading of line E4.
    pub separation: Separation,
    /// The reading of line F2.
    pub reset: Reset,
    /// A planted bug.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mutant: Option<Mutant>,
}

impl Variant {
    /// The figure of the paper, with neither repair.
    pub const AS_PRINTED: Self =
        Self { separation: Separation::Printed, reset: Reset::Add, mutant: None };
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
    /// Step 6: the earliest decision, and the latest without a claim.
    pub decide_from: Span,
    pub decide_until: Span,
    /// Step 3.
    pub instance_life: Span,
}

impl Rules {
    pub fn new(params: Params, variant: Variant) -> Self {
        let (d, cycle, f) = (params.local_d(), params.cycle, params.f as i64);
        let (one_correct, quorum) = (params.f + 1, params.n.saturating_sub(params.f));
        let delta = match variant.separation {
            Separation::Recorded => d * (6 * f + 25),
            Separation::Printed => d * (14 * f + 21),
        };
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
            support_gap: cycle - d * 8,
            invoke_gap: cycle - d * 11,
            pulse_gap: delta + d * 6,
            reset_life: d * 2,
            memory: cycle + d * 2,
            decide_from: d,
            decide_until: d * 10,
            instance_life: d * (6 * f + 16),
        };
        if let Some(mutant) = variant.mutant {
            rules.plant(mutant);
        }
        rules
    }

    #[inline]
    pub fn has(&self, mutant: Mutant) -> bool {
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
            // These change a step, where that step is written.
            Mutant::NoClaims
            | Mutant::RecordByLatest
            | Mutant::RecordAtDecision
            | Mutant::NoReset => {}
        }
    }
}
