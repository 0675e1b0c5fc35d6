//! Daliot and Dolev's pulse synchronization, and the naive scheme that their paper warns of.
//! docs/protocol.md describes both, and docs/internals/agreement.md the agreement.

mod agreement;
mod attacks;
mod black_box;
mod checks;
mod events;
mod limits;
mod logged;
mod measurements;
mod message;
mod pulse;
mod rules;
mod threshold;
mod variant;
mod violations;

use std::fmt;

use pulse_adversary::{AttackContext, OwnAttack, Strategy};
use pulse_node::{
    LocalTime, Machine, NodeId, Outbox, OwnEvent, Params, Protocol, Span, UserError, Variable,
};
use serde::{Deserialize, Serialize};

pub use events::{DECIDE, Decision, INVOKE};
pub use message::Message;
pub use pulse::AbPulseSynch;
pub use threshold::Threshold;
pub use variant::{AgreementName, Countdown, Mutant, Reset, Separation, Spacing, Variant};

use crate::checks::Checks;
use crate::oracle::OracleType;
use crate::{BuiltIn, ProtocolOptions, Spec};

/// Which of the two protocols a node runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Choice {
    /// The paper's protocol, in one of its readings.
    AbPulseSynch(Variant),
    /// The naive scheme of the paper's introduction.
    Threshold,
}

/// What `protocol` may add to a name.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Readings {
    separation: Option<Separation>,
    reset: Option<Reset>,
    countdown: Option<Countdown>,
    spacing: Option<Spacing>,
    agreement: Option<AgreementName>,
    mutant: Option<Mutant>,
}

impl BuiltIn for Choice {
    type Node = AnyNode;

    const NAMES: &[&str] = &["ab-pulse-synch", "as-printed", "threshold"];
    const ATTACKS: &[&str] = &["rusher", "stretcher", "late-decider", "antiphase"];
    const CHECKS: Option<&Checks> = Some(&checks::CHECKS);

    fn mutants() -> Vec<(String, String)> {
        let schema = schemars::schema_for!(Mutant).to_value();
        let text =
            |variant: &serde_json::Value, key| variant[key].as_str().unwrap_or_default().to_owned();
        let variants = schema["oneOf"].as_array().into_iter().flatten();
        variants.map(|variant| (text(variant, "const"), text(variant, "description"))).collect()
    }

    fn choose(options: &ProtocolOptions<'_>) -> Result<Self, UserError> {
        let base = match options.name {
            "threshold" => return options.refuse_any().map(|()| Self::Threshold),
            "as-printed" => Variant::AS_PRINTED,
            _ => Variant::default(),
        };
        let Readings { separation, reset, countdown, spacing, agreement, mutant } =
            options.read()?;
        if agreement == Some(AgreementName::Ideal)
            && mutant.is_some_and(|mutant| !mutant.is_in_the_pulse_layer())
        {
            return Err(UserError::new(
                "this mutant is a bug in the agreement that `ideal` replaces",
                "remove `agreement`, or plant a bug of the pulse layer",
            ));
        }
        Ok(Self::AbPulseSynch(Variant {
            separation: separation.unwrap_or(base.separation),
            reset: reset.unwrap_or(base.reset),
            countdown: countdown.unwrap_or(base.countdown),
            spacing: spacing.unwrap_or(base.spacing),
            agreement: agreement.unwrap_or(base.agreement),
            mutant,
        }))
    }

    /// The first term is the paper's; the second binds only at f = 0.
    fn smallest_cycle(f: usize, d: Span) -> Span {
        let f = f as i64;
        d * (14 * f + 35).max(6 * f + 41)
    }

    fn bounds(self, &Params { d, cycle, .. }: &Params, _: Span) -> Spec {
        Spec {
            skew: d * 3,
            converge_within: cycle * 6,
            cycle_min: cycle - d * 11,
            cycle_max: cycle + d * 9,
            rejoin_within: cycle * 2 + d * 9,
            self_stabilizing: true,
        }
    }

    fn start(self, params: Params, now: LocalTime) -> AnyNode {
        match self {
            Self::AbPulseSynch(variant) => {
                AnyNode::AbPulseSynch(AbPulseSynch::new(params, variant, now))
            }
            Self::Threshold => AnyNode::Threshold(Threshold::new(params, now)),
        }
    }

    fn attack(attack: &OwnAttack, context: AttackContext) -> Option<Strategy<Message>> {
        let claims = attack.options.get("claims").and_then(serde_json::Value::as_u64);
        Some(match attack.name.as_str() {
            "rusher" => attacks::rusher(context),
            "stretcher" => attacks::stretcher(context),
            "late-decider" => attacks::late_decider(context, claims.unwrap_or(u64::MAX) as usize),
            "antiphase" => attacks::antiphase(context),
            _ => return None,
        })
    }

    fn oracle(self) -> Option<&'static OracleType> {
        let is_ideal = matches!(self, Self::AbPulseSynch(variant) if variant.agreement == AgreementName::Ideal);
        is_ideal.then_some(&black_box::BLACK_BOX)
    }

    fn take_answer(
        node: &mut AnyNode,
        now: LocalTime,
        answer: &OwnEvent,
        out: &mut Outbox<Message>,
    ) {
        if let AnyNode::AbPulseSynch(node) = node {
            node.on_decision(now, Decision::from_ages(&answer.values), out);
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let variant = match *self {
            Self::Threshold => return f.write_str("threshold"),
            Self::AbPulseSynch(Variant::AS_PRINTED) => return f.write_str("as-printed"),
            Self::AbPulseSynch(variant) => variant,
        };
        f.write_str("ab-pulse-synch")?;
        let [own, usual] = [variant, Variant::default()].map(|variant| serde_json::json!(variant));
        let mut unusual = ["separation", "reset", "countdown", "spacing", "agreement", "mutant"]
            .into_iter()
            .filter(|key| own[key] != usual[key]);
        unusual.try_for_each(|key| write!(f, ", {key}: {}", own[key].as_str().unwrap_or_default()))
    }
}

/// A running node of either protocol.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "one per node, and a box would slow the simulator")]
pub enum AnyNode {
    AbPulseSynch(AbPulseSynch),
    Threshold(Threshold),
}

impl Machine for AnyNode {
    type Message = Message;

    #[inline(always)]
    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: Message,
        out: &mut Outbox<Message>,
    ) {
        match self {
            Self::AbPulseSynch(node) => node.handle_message(now, from, message, out),
            Self::Threshold(node) => node.handle_message(now, from, message, out),
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        match self {
            Self::AbPulseSynch(node) => node.handle_timer(now, out),
            Self::Threshold(node) => node.handle_timer(now, out),
        }
    }
}

impl Protocol for AnyNode {
    fn clone_for_hunt(&self) -> Option<Self> {
        Some(self.clone())
    }

    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        match self {
            Self::AbPulseSynch(node) => node.visit_state(visit),
            Self::Threshold(node) => node.visit_state(visit),
        }
    }
}

/// Lines A1, A2 and G3, on a countdown kept as the time at which it began. Says whether it ran out.
fn run_countdown(
    began: &mut LocalTime,
    now: LocalTime,
    cycle: Span,
    out: &mut Outbox<Message>,
) -> bool {
    let elapsed = now.since(*began);
    if elapsed >= cycle {
        *began = now;
    }
    out.wake_in(cycle - now.since(*began));
    // A real timer fires a little late, so only a value far out of range is corruption.
    cycle <= elapsed && elapsed <= cycle * 2
}
