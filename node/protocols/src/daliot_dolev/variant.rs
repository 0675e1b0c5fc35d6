//! The readings of the paper's figure, their repairs, and the bugs that can be planted.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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

/// From when line E6 counts the cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Countdown {
    /// As printed: from the recording time.
    #[default]
    Printed,
    /// The repair: from up to 2d before it, if it lies more than d after the last pulse.
    Capped,
}

/// From when a decision bars the general's next agreement in line D2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Spacing {
    /// As printed: from the decision. Pulsebed's agreement counts from its opening.
    #[default]
    Printed,
    /// The repair: from the recording time.
    Recorded,
}

/// Which agreement the pulse layer runs over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum AgreementName {
    /// Pulsebed's, by messages.
    #[default]
    Own,
    /// Simulator only: the paper's black box.
    Ideal,
}

/// A bug planted on purpose, to show that the checks and the search can fail.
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
    /// No window allows for another node's timer being slower or faster. It needs `drift` to show.
    FlatWindows,
}

impl Mutant {
    pub(super) fn is_in_the_pulse_layer(self) -> bool {
        use Mutant::*;
        matches!(
            self,
            CredibleQuorumShort | SupportQuorumLong | NoSeparation | NoReset | NoResetDecay
        )
    }
}

fn is_usual<T: Default + PartialEq>(option: &T) -> bool {
    *option == T::default()
}

/// One reading of the protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Variant {
    /// The reading of line E4.
    pub separation: Separation,
    /// The reading of line F2.
    pub reset: Reset,
    /// The reading of line E6.
    #[serde(skip_serializing_if = "is_usual")]
    pub countdown: Countdown,
    /// The reading of line D2.
    #[serde(skip_serializing_if = "is_usual")]
    pub spacing: Spacing,
    /// What line D4 invokes.
    #[serde(skip_serializing_if = "is_usual")]
    pub agreement: AgreementName,
    /// A planted bug.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mutant: Option<Mutant>,
}

impl Variant {
    /// The figure of the paper, with no repair.
    pub(crate) const AS_PRINTED: Self = Self {
        separation: Separation::Printed,
        reset: Reset::Add,
        countdown: Countdown::Printed,
        spacing: Spacing::Printed,
        agreement: AgreementName::Own,
        mutant: None,
    };
}
