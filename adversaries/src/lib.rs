//! Byzantine strategies that fit any protocol. docs/adversaries.md describes each.
//!
//! This crate is shared by the workspace's binaries and changes without notice.
#![doc(hidden)]

mod agenda;
mod early;
pub mod faces;
mod hearsay;
mod impostors;
mod liars;
mod noise;
pub mod script;
#[cfg(all(target_os = "linux", not(portable)))]
pub mod wrapper;

pub use agenda::Agenda;
use faces::{Face, Faces};
use impostors::{Crash, Twins, TwoFaced};
use liars::{Deceit, Liar};
use noise::{Babble, Replay};
use pulse_node::codec::Codec;
use pulse_node::node::{Actor, Node};
use pulse_node::{Dice, Failure, Fields, LocalTime, NodeSet, Params, Span};
use script::Script;
use serde::{Deserialize, Serialize};

/// A strategy with its options.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Attack {
    Silent,
    Crash {
        after_ns: Span,
    },
    Equivocate,
    Replay,
    Random,
    Garbage,
    Flood {
        per_d: u32,
    },
    Twins,
    TwoFaced {
        by_ns: Span,
    },
    Liar,
    Script {
        rules: Vec<script::Rule>,
        /// With these, it also runs an honest copy.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        faces: Option<Vec<Face>>,
    },
    #[serde(untagged)]
    Own(OwnAttack),
}

/// A strategy that is written against one protocol, and lives in its folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OwnAttack {
    pub name: String,
    #[serde(flatten)]
    pub options: Fields,
}

/// What one faulty node knows. Accomplices share the seed, so they act as one without a word.
#[derive(Clone, Copy, Debug)]
pub struct AttackContext {
    pub params: Params,
    pub accomplices: NodeSet,
    pub seed: u64,
    pub start: LocalTime,
}

impl AttackContext {
    #[inline]
    pub fn correct(&self) -> NodeSet {
        self.params.everyone() - self.accomplices
    }

    /// The correct nodes, dealt into two.
    pub fn camps(&self) -> [NodeSet; 2] {
        self.correct().camps()
    }

    /// Randomness that accomplices do not share.
    fn own_dice(&self) -> Dice {
        Dice::stream(self.seed, self.params.id.0.into())
    }
}

/// A running strategy.
pub type Strategy<M> = Box<dyn Actor<M>>;

impl Attack {
    /// Whether it runs honest copies of the protocol under test.
    pub fn runs_the_protocol(&self) -> bool {
        use Attack::*;
        matches!(self, Crash { .. } | Equivocate | Twins | TwoFaced { .. } | Liar)
            || matches!(self, Script { faces: Some(_), .. })
    }

    /// Whether it works on datagrams that it cannot read, as [`wrapper`] does.
    pub fn can_wrap_a_program(&self) -> bool {
        matches!(self, Self::Crash { .. } | Self::Twins | Self::Replay | Self::TwoFaced { .. })
    }

    /// Starts the strategy against the protocol that `honest` builds. `None` for one that only its
    /// own protocol can start.
    pub fn start<L: Codec, N: Node<L::Message> + 'static>(
        &self,
        context: AttackContext,
        codec: L,
        honest: impl Fn() -> Result<N, Failure>,
    ) -> Result<Option<Strategy<L::Message>>, Failure> {
        Ok(Some(match *self {
            Self::Silent => Box::new(Script::new(context, codec, &[])),
            Self::Script { ref rules, faces: None } => Box::new(Script::new(context, codec, rules)),
            Self::Script { ref rules, faces: Some(ref faces) } => {
                Box::new(Faces::new(context, codec, honest()?, faces, rules))
            }
            Self::Crash { after_ns } => Box::new(Crash::new(context, honest()?, after_ns)),
            Self::Twins => Box::new(Twins::new(context, [honest()?, honest()?])),
            Self::TwoFaced { by_ns } => Box::new(TwoFaced::new(context, honest()?, by_ns)),
            Self::Equivocate => {
                Box::new(Liar::new(context, Deceit::Equivocation, codec, honest()?))
            }
            Self::Liar => Box::new(Liar::new(context, Deceit::WrongNumbers, codec, honest()?)),
            Self::Replay => Box::new(Replay::new(context)),
            Self::Random => Box::new(Babble::nonsense(context, codec)),
            Self::Garbage => Box::new(Babble::garbage(context, codec)),
            Self::Flood { per_d } => Box::new(Babble::flood(context, codec, per_d)),
            Self::Own(_) => return Ok(None),
        }))
    }
}
