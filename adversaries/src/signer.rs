//! Keeps any strategy from forging ideal signatures.

use pulse_node::node::Actor;
use pulse_node::step::{JsonMessage, Signatures};
use pulse_node::{LocalTime, NodeId, Outbox};

use crate::attack::{Attack, RunningStrategy, Strategy};
use crate::context::AttackContext;

/// Sends what the strategy sends, with a faulty node's name on each signature that it has not heard.
pub struct Signer {
    strategy: Strategy<JsonMessage>,
    signatures: Signatures,
}

impl Signer {
    pub fn new(context: AttackContext, strategy: Strategy<JsonMessage>) -> Self {
        let params = context.params;
        Self { strategy, signatures: Signatures::new(params.id, params.n, context.accomplices) }
    }

    /// Goes through the messages from the index `first` on.
    fn sign(&self, first: usize, out: &mut Outbox<JsonMessage>) {
        for (to, message) in out.sends.split_off(first) {
            out.sends.extend(self.signatures.signed_anew(message).map(|signed| (to, signed)));
        }
    }
}

impl Actor<JsonMessage> for Signer {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: JsonMessage,
        out: &mut Outbox<JsonMessage>,
    ) {
        let first = out.sends.len();
        self.signatures.hear(&message);
        self.strategy.on_message(now, from, message, out);
        self.sign(first, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<JsonMessage>) {
        let first = out.sends.len();
        self.strategy.on_timer(now, out);
        self.sign(first, out);
    }
}

impl RunningStrategy<JsonMessage> for Signer {
    fn copy(&self) -> Option<Strategy<JsonMessage>> {
        Some(Box::new(Self {
            strategy: self.strategy.copy()?,
            signatures: self.signatures.clone(),
        }))
    }

    /// The new parts send nothing yet, so there is nothing to sign.
    fn extend(
        &mut self,
        attack: &Attack,
        now: LocalTime,
        out: &mut Outbox<JsonMessage>,
    ) -> Option<()> {
        self.strategy.extend(attack, now, out)
    }
}
