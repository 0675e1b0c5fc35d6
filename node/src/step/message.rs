//! The messages of cores.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::MAX_MESSAGE_BYTES;
use super::secrets::Secrets;
use crate::codec::Codec;
use crate::timer::core_reading;
use crate::{Dice, LocalTime, Parts, long_numbers};

/// Peers decide which types there are, so their number is bounded.
const MAX_TYPES: usize = 64;

/// An object with a string `type`. It is passed on as it was written, digit for digit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct JsonMessage(Arc<TypeAndText>);

#[derive(Debug, PartialEq, Eq)]
struct TypeAndText {
    type_name: Box<str>,
    text: Box<str>,
}

#[derive(Deserialize)]
struct Tagged<'a> {
    #[serde(rename = "type", borrow)]
    name: Cow<'a, str>,
}

impl JsonMessage {
    /// The error is the rest of a sentence about a core that sent it.
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > MAX_MESSAGE_BYTES {
            let size = text.len();
            return Err(format!(
                "sends a message of {size} bytes, and the limit is {MAX_MESSAGE_BYTES}"
            ));
        }
        match serde_json::from_str::<Tagged<'_>>(text) {
            Ok(tagged) if text.starts_with('{') => {
                // Line breaks are mere spaces in JSON, but a reader would take them for the end.
                let text = text.replace(['\r', '\n'], " ").into();
                Ok(Self(Arc::new(TypeAndText { type_name: tagged.name.into(), text })))
            }
            _ => Err(format!("sends {text}, which is no object with a string `type`")),
        }
    }

    fn bare(name: &str) -> Option<Self> {
        Self::parse(&json!({"type": name}).to_string()).ok()
    }

    pub fn type_name(&self) -> &str {
        &self.0.type_name
    }

    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// All but its `type`.
    pub fn fields(&self) -> Value {
        let mut fields = match long_numbers::parse(self.text()) {
            Ok(Value::Object(fields)) => fields,
            _ => crate::Fields::new(),
        };
        fields.remove("type");
        fields.into()
    }

    /// `None` if they would not fit a datagram.
    fn with_fields(&self, mut fields: Value) -> Option<Self> {
        fields["type"] = self.type_name().into();
        Self::parse(&long_numbers::to_json(&fields)).ok()
    }
}

impl TryFrom<String> for JsonMessage {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
    }
}

impl From<JsonMessage> for String {
    fn from(message: JsonMessage) -> Self {
        message.text().to_owned()
    }
}

/// The codec of cores. It knows each type of message by one example.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct JsonCodec {
    examples: Vec<JsonMessage>,
    /// What the examples hold, and its owner has not heard.
    #[serde(skip)]
    pub(super) secrets: Secrets,
}

impl JsonCodec {
    /// As they were learned, with their secrets. They show shapes, and are not to be sent.
    pub fn examples(&self) -> &[JsonMessage] {
        &self.examples
    }

    fn without_secrets(&self, example: &JsonMessage) -> JsonMessage {
        if self.secrets.is_empty() {
            return example.clone();
        }
        let mut fields = example.fields();
        if !self.secrets.hide(&mut fields) {
            return example.clone();
        }
        // Written anew, its numbers may take more room than a message has.
        let hidden = example.with_fields(fields).or_else(|| JsonMessage::bare(example.type_name()));
        hidden.expect("a type fits a message by itself")
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.examples.iter().position(|example| example.type_name() == name)
    }
}

impl Codec for JsonCodec {
    type Message = JsonMessage;

    const IS_OF_CORES: bool = true;

    fn kind_count(&self) -> usize {
        self.examples.len()
    }

    fn kind_named(&mut self, name: &str) -> Option<usize> {
        self.learn(&JsonMessage::bare(name)?);
        self.position(name)
    }

    fn parts(&self, message: &JsonMessage) -> Option<Parts> {
        self.position(message.type_name()).map(Parts::new)
    }

    fn compose(&self, parts: Parts) -> JsonMessage {
        self.without_secrets(&self.examples[parts.kind])
    }

    fn random(&self, dice: &mut Dice, _: usize) -> Option<JsonMessage> {
        self.examples
            .get(dice.below(self.examples.len()))
            .map(|example| self.without_secrets(example))
    }

    fn learn(&mut self, message: &JsonMessage) {
        if !self.secrets.is_empty() {
            self.secrets.reveal(&message.fields());
        }
        if self.examples.len() < MAX_TYPES && self.position(message.type_name()).is_none() {
            self.examples.push(message.clone());
        }
    }

    fn fields(&self, message: &JsonMessage) -> Option<Value> {
        Some(message.fields())
    }

    /// Values that would not fit a datagram are left out.
    fn with_fields(&self, message: &JsonMessage, fields: Value) -> JsonMessage {
        message.with_fields(fields).unwrap_or_else(|| message.clone())
    }

    fn reading(&self, start: LocalTime, now: LocalTime) -> i64 {
        core_reading(start, now)
    }

    fn encode(&self, message: &JsonMessage, _: usize, body: &mut Vec<u8>) {
        body.extend(message.text().as_bytes());
        body.push(b'\n');
    }

    fn decode(&self, body: &mut &[u8], _: usize) -> Option<JsonMessage> {
        let line = body.split_off(..=body.iter().position(|&byte| byte == b'\n')?)?;
        JsonMessage::parse(std::str::from_utf8(line).ok()?.trim_ascii()).ok()
    }

    fn to_json(&self, message: &JsonMessage) -> String {
        message.text().to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{self, Forgery, Header, Key, Rejection};
    use crate::{NodeId, RealTime};

    const HEADER: Header = Header { from: NodeId(1), to: NodeId(0), seq: 0, sent: RealTime(0) };
    const KEYS: [Key; 2] = [Key([0; 32]), Key([1; 32])];

    fn open(body: &[u8]) -> Result<Vec<String>, Rejection> {
        let datagram = wire::seal(HEADER, body, &KEYS[1]);
        let (_, messages) = wire::open(&JsonCodec::default(), &datagram, NodeId(0), &KEYS)?;
        Ok(messages.into_iter().map(String::from).collect())
    }

    #[test]
    fn a_body_is_lines_of_typed_objects_and_long_numbers_stay_whole() {
        let long = r#"{"type": "a", "hash": 123456789012345678901234567890}"#;
        let body = format!("{long}\n{{\"type\":\r\"b\"}}\r\n");
        assert_eq!(open(body.as_bytes()).unwrap(), [long, r#"{"type": "b"}"#]);
        for body in [long, "[\"a\"]\n", "{\"type\":1}\n", "{}\n", "\n", "{\"type\":\"a\"} x\n"] {
            assert_eq!(open(body.as_bytes()), Err(Rejection::Malformed), "{body}");
        }
    }

    #[test]
    fn every_forgery_is_rejected_whether_or_not_a_type_is_known() {
        let mut knowing = JsonCodec::default();
        knowing.kind_named("a");
        for codec in [JsonCodec::default(), knowing] {
            for seed in 0..200 {
                let datagram = Forgery { seed }.build(&codec, HEADER, &KEYS[1], 2);
                assert!(wire::open(&codec, &datagram, NodeId(0), &KEYS).is_err());
            }
        }
    }
}
