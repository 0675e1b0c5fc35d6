//! The list of strategies, and how each is started.

use pulse_node::codec::Codec;
use pulse_node::node::{Actor, Node};
use pulse_node::{Failure, Fields, LocalTime, Outbox, Span};
use serde::{Deserialize, Serialize};

use crate::context::AttackContext;
use crate::copies::CopySetup;
use crate::crash::Crash;
use crate::faces::{Face, Faces};
use crate::liars::{Liar, LieKind};
use crate::noise::{Noise, Replay};
use crate::own_core::OwnCore;
use crate::script::{Rule, Script};
use crate::twins::Twins;
use crate::two_faced::TwoFaced;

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
    /// A daemon on a clock that is this far from true time, and that it cannot steer.
    Falseticker {
        by_ns: Span,
    },
    Script {
        rules: Vec<Rule>,
        /// With these, it also runs an honest copy.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        faces: Option<Vec<Face>>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        copies: Vec<CopySetup>,
    },
    /// The user's own attack: the plan's attack core with this index.
    Core {
        #[serde(default)]
        index: usize,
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

/// What a driver can do with a strategy, beside calling it as a node.
pub trait RunningStrategy<M>: Actor<M> {
    /// A second one with the same past, if the strategy and its honest copies allow that.
    fn copy(&self) -> Option<Strategy<M>> {
        None
    }

    /// Goes on as `attack`, which is its own with more parts at the end of its lists. None of those
    /// may have acted before `now`. `None` if it cannot do that.
    fn extend(&mut self, _attack: &Attack, _now: LocalTime, _out: &mut Outbox<M>) -> Option<()> {
        None
    }
}

/// A running strategy.
pub type Strategy<M> = Box<dyn RunningStrategy<M>>;

impl Attack {
    /// Whether it runs honest copies of the protocol under test.
    pub fn runs_the_protocol(&self) -> bool {
        use Attack::*;
        matches!(self, Crash { .. } | Equivocate | Twins | TwoFaced { .. } | Liar)
            || matches!(self, Script { faces, copies, .. } if faces.is_some() || !copies.is_empty())
    }

    /// Whether it works on datagrams that it cannot read, as the module `wrapper` does.
    pub fn can_wrap_a_program(&self) -> bool {
        matches!(self, Self::Crash { .. } | Self::Twins | Self::Replay | Self::TwoFaced { .. })
    }

    /// Whether it needs a codec to attack a program whose bytes are its own affair.
    pub fn reads_fields(&self) -> bool {
        use Attack::*;
        matches!(self, Equivocate | Liar | Random | Flood { .. } | Script { .. })
    }

    /// Whether it may send more packets than its honest copy does.
    pub fn adds_packets(&self) -> bool {
        match self {
            Self::Replay | Self::Random | Self::Garbage | Self::Flood { .. } => true,
            Self::Script { rules, faces, .. } => {
                let faces = faces.as_deref().unwrap_or_default();
                let overlap = |(index, face): (usize, &Face)| {
                    faces[..index].iter().any(|other| !(other.to & face.to).is_empty())
                };
                !rules.is_empty()
                    || faces.iter().any(|face| face.times > 1)
                    || faces.iter().enumerate().any(overlap)
            }
            _ => false,
        }
    }

    /// Starts the strategy against the protocol that `honest` builds. `None` for one that only its
    /// own protocol, or a daemon's supervisor, can start.
    pub fn start<C: Codec, N: Node<C::Message> + 'static>(
        &self,
        context: AttackContext,
        codec: C,
        honest: impl Fn() -> Result<N, Failure>,
    ) -> Result<Option<Strategy<C::Message>>, Failure> {
        Ok(Some(match *self {
            Self::Silent => Box::new(Script::<C, N>::new(context, codec, &[])),
            Self::Script { ref rules, ref faces, ref copies } => {
                let mut script = Script::new(context, codec.clone(), rules);
                for setup in copies {
                    script.add_copy(setup, honest()?);
                }
                match faces {
                    None => Box::new(script),
                    Some(faces) => Box::new(Faces::new(context, codec, honest()?, faces, script)),
                }
            }
            Self::Crash { after_ns } => Box::new(Crash::new(context, honest()?, after_ns)),
            Self::Twins => Box::new(Twins::new(context, [honest()?, honest()?])),
            Self::TwoFaced { by_ns } => Box::new(TwoFaced::new(context, honest()?, by_ns)),
            Self::Equivocate => {
                Box::new(Liar::new(context, LieKind::Equivocation, codec, honest()?))
            }
            Self::Liar => Box::new(Liar::new(context, LieKind::WrongNumbers, codec, honest()?)),
            Self::Replay => Box::new(Replay::new(context)),
            Self::Random => Box::new(Noise::random(context, codec)),
            Self::Garbage => Box::new(Noise::garbage(context, codec)),
            Self::Flood { per_d } => Box::new(Noise::flood(context, codec, per_d)),
            Self::Core { .. } => Box::new(OwnCore(honest()?)),
            Self::Own(_) | Self::Falseticker { .. } => return Ok(None),
        }))
    }
}
