//! What an adversary knows of the values in messages. It has only ever seen honest ones.

use pulse_node::codec::Codec;
use pulse_node::lies::Lies;
use pulse_node::{Dice, Params, Parts};
use serde_json::Value;

#[derive(Clone)]
pub(crate) struct ObservedValues<C> {
    pub codec: C,
    /// The values of the last message of each kind.
    latest: Vec<Option<Value>>,
    lies: Lies,
}

impl<C: Codec> ObservedValues<C> {
    pub(crate) fn new(codec: C, params: &Params) -> Self {
        Self { codec, latest: Vec::new(), lies: Lies::new(params) }
    }

    /// Takes in an honest message.
    #[inline]
    pub(crate) fn note(&mut self, message: &C::Message) {
        let Some(fields) = self.codec.fields(message) else { return };
        self.codec.learn(message);
        if let Some(Parts { kind, .. }) = self.codec.parts(message) {
            self.latest.resize(self.codec.kind_count(), None);
            self.latest[kind] = Some(fields.clone());
        }
        self.lies.note(fields);
    }

    /// A message with the values of the last of its kind.
    #[inline]
    pub(crate) fn compose(&self, parts: Parts) -> C::Message {
        let message = self.codec.compose(parts);
        match self.latest.get(parts.kind) {
            Some(Some(fields)) => self.codec.with_fields(&message, fields.clone()),
            _ => message,
        }
    }

    /// The message with wrong values, if it has any that can differ.
    #[inline]
    pub(crate) fn altered(&self, message: &C::Message, dice: &mut Dice) -> Option<C::Message> {
        let mut fields = self.codec.fields(message)?;
        self.lies.alter(&mut fields, dice).then(|| self.codec.with_fields(message, fields))
    }
}
