//! Ideal signatures: an object with the key `signed_by` is that node's signature on the rest of it.
//!
//! Nothing is verified on arrival. Each sender is kept from emitting what it could not have made,
//! which takes only what that sender has heard, and so works the same on every backend.

use serde_json::Value;

use super::digest::Digest;
use super::heard::{Heard, Recall};
use super::{JsonMessage, excerpt};
use crate::formula::is_tuple;
use crate::{NodeId, NodeSet, long_numbers};

const SIGNED_BY: &str = "signed_by";

/// The signatures that one node can emit.
#[derive(Clone)]
pub struct Signatures {
    id: NodeId,
    n: usize,
    /// In whose names it signs.
    signers: NodeSet,
    heard: Heard,
}

/// Visits each signature under `value`, inner ones first.
fn for_each_signature<'a>(value: &'a Value, visit: &mut impl FnMut(&'a Value)) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| for_each_signature(item, visit)),
        Value::Object(entries) => {
            entries.values().for_each(|entry| for_each_signature(entry, visit));
            if entries.contains_key(SIGNED_BY) {
                visit(value);
            }
        }
        _ => {}
    }
}

/// In a state, `signed_by` may also be the name of a variable, such as a list of signers.
fn names_a_number(value: &Value) -> bool {
    value.get(SIGNED_BY).is_some_and(Value::is_number)
}

fn count_keys(value: &Value) -> usize {
    match value {
        Value::Array(items) => items.iter().map(count_keys).sum(),
        Value::Object(entries) => entries.len() + entries.values().map(count_keys).sum::<usize>(),
        _ => 0,
    }
}

fn count_written_keys(json: &str) -> usize {
    let plain = json.replace("\\\\", "").replace("\\\"", "");
    plain.split('"').step_by(2).map(|between_texts| between_texts.matches(':').count()).sum()
}

/// The whole message, or null if it can hold no signature. `None` if readers may differ on it.
fn read(message: &JsonMessage) -> Option<Value> {
    let text = message.text();
    if !text.contains(SIGNED_BY) && !text.contains("\\u") {
        return Some(Value::Null);
    }
    long_numbers::parse(text).ok().filter(|value| count_keys(value) == count_written_keys(text))
}

fn write(value: &Value) -> Option<JsonMessage> {
    JsonMessage::parse(&long_numbers::to_json(value)).ok()
}

impl Signatures {
    /// For node `id` of `n`, which also signs for its `accomplices`.
    pub fn new(id: NodeId, n: usize, accomplices: NodeSet) -> Self {
        Self { id, n, signers: accomplices | NodeSet::only(id), heard: Heard::default() }
    }

    pub fn hear(&mut self, message: &JsonMessage) {
        self.take_in(&read(message).unwrap_or_default());
    }

    pub(super) fn take_in(&mut self, value: &Value) {
        for_each_signature(value, &mut |signature| {
            if !self.can_sign(signature) {
                self.heard.insert(Digest::of(signature));
            }
        });
    }

    fn signer(&self, signature: &Value) -> Option<NodeId> {
        let id = signature[SIGNED_BY].as_f64()?;
        (id.fract() == 0.0 && (0.0..self.n as f64).contains(&id)).then_some(NodeId(id as u8))
    }

    fn can_sign(&self, signature: &Value) -> bool {
        self.signer(signature).is_some_and(|signer| self.signers.contains(signer))
    }

    fn recall(&self, signature: &Value) -> Recall {
        match self.signer(signature) {
            None => Recall::Never,
            Some(signer) if self.signers.contains(signer) => Recall::Surely,
            Some(_) => self.heard.recall(Digest::of(signature)),
        }
    }

    /// Whether the node is sure to have had every signature in `message`. The error is the rest of a
    /// sentence about a core that is sure to have forged one.
    pub(super) fn check(&self, message: &JsonMessage) -> Result<bool, String> {
        let show = |text: &str| excerpt(text.as_bytes());
        let value = read(message).ok_or_else(|| {
            let text = show(message.text());
            format!("sends {text}, whose signatures cannot be read; write each key once, and nest less deeply")
        })?;
        let mut worst = (Recall::Surely, &value);
        for_each_signature(&value, &mut |signature| {
            let recall = self.recall(signature);
            if recall > worst.0 {
                worst = (recall, signature);
            }
        });
        let (Recall::Never, forged) = worst else { return Ok(worst.0 == Recall::Surely) };
        let text = show(&long_numbers::to_json(forged));
        Err(match self.signer(forged) {
            None => format!(
                "sends {text}, whose `signed_by` is no node's id; give an id from 0 to {}, or leave the key out",
                self.n - 1
            ),
            Some(signer) => format!(
                "sends {text}, a signature of node {signer} that it never had; sign only as {}, and pass on other signatures unchanged",
                self.signers
            ),
        })
    }

    /// An adversary's message, with a faulty node's name on each signature that it cannot have.
    /// `None` if that is no message.
    pub fn signed_anew(&self, message: JsonMessage) -> Option<JsonMessage> {
        let original = read(&message)?;
        let mut value = original.clone();
        // Taken in turn, so that a certificate has as many signers as it can.
        let others = self.signers - NodeSet::only(self.id);
        self.sign_anew(&mut value, &mut std::iter::once(self.id).chain(others.iter()).cycle());
        let signed = if value == original { message } else { write(&value)? };
        (self.check(&signed) == Ok(true)).then_some(signed)
    }

    fn sign_anew(&self, value: &mut Value, signers: &mut impl Iterator<Item = NodeId>) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.sign_anew(item, signers)),
            Value::Object(entries) => {
                entries.values_mut().for_each(|entry| self.sign_anew(entry, signers));
                if names_a_number(value) && self.recall(value) != Recall::Surely {
                    value[SIGNED_BY] = signers.next().unwrap_or(self.id).0.into();
                }
            }
            _ => {}
        }
    }

    /// A message that corruption has caused, without the forged signatures in its lists and tables,
    /// as a receiver that verified them would see it. `None` if one stands elsewhere.
    pub(super) fn without_forgeries(&self, message: JsonMessage) -> Option<JsonMessage> {
        if self.check(&message).is_ok() {
            return Some(message);
        }
        let mut value = read(&message)?;
        self.prune(&mut value, &Value::Null);
        write(&value).filter(|pruned| self.check(pruned).is_ok())
    }

    /// Undoes what would be a forgery in a state that was `before` until it was corrupted.
    pub(super) fn mend_state(&self, state: &mut Value, before: &Value) {
        if !self.prune(state, before) {
            self.sign_anew(state, &mut std::iter::repeat(self.id));
        }
    }

    /// Puts what `before` has in the place of each forgery, or else takes it out of its list or table.
    /// Returns whether none is left.
    fn prune(&self, value: &mut Value, before: &Value) -> bool {
        let mut is_clean = true;
        let is_of_fixed_length = is_tuple(value);
        let mut keeps = |part: &mut Value, before: &Value, can_go: bool| {
            let is_part_clean = self.prune(part, before);
            is_clean &= is_part_clean || can_go;
            is_part_clean || !can_go
        };
        match value {
            Value::Array(items) => {
                let mut earlier = (0..).map(|index| &before[index]);
                items.retain_mut(|item| {
                    keeps(item, earlier.next().unwrap_or(&Value::Null), !is_of_fixed_length)
                });
            }
            Value::Object(entries) => {
                entries.retain(|key, entry| keeps(entry, &before[key], key.parse::<i64>().is_ok()));
            }
            _ => {}
        }
        if !names_a_number(value) || self.recall(value) != Recall::Never {
            return is_clean;
        }
        if !before.is_null() {
            value.clone_from(before);
        }
        !before.is_null()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn message(fields: &str) -> JsonMessage {
        JsonMessage::parse(&format!(r#"{{"type":"m",{fields}}}"#)).unwrap()
    }

    /// Node 3 of 5, which has heard node 0 sign for round 7, inside a signature of node 1.
    fn node(accomplices: &[u8]) -> Signatures {
        let mut node =
            Signatures::new(NodeId(3), 5, accomplices.iter().copied().map(NodeId).collect());
        node.hear(&message(r#""signed_by":1,"vote":{"signed_by":0,"round":7}"#));
        node
    }

    #[test]
    fn signatures_compare_by_meaning_at_any_depth() {
        for fields in [
            r#""a":[[{"round": 7.0, "signed\u005fby": 0}]]"#,
            r#""vote":{"round":7,"signed_by":0},"signed_by":1"#,
            r#""signed_by":3,"note":"a \"signed_by\": 2 \\""#,
        ] {
            assert_eq!(node(&[]).check(&message(fields)), Ok(true), "{fields}");
        }
        for (fields, words) in [
            (r#""a":{"signed\u005fby":0,"round":8}"#, "node 0 that it never had"),
            (r#""a":{"signed_by":0,"round":"7"}"#, "node 0 that it never had"),
            (r#""signed_by":3,"a":{"signed_by":0,"round":7,"more":1}"#, "node 0 that"),
            (r#""signed_by":1"#, "node 1 that it never had"),
            (r#""signed_by":5"#, "no node's id"),
            (r#""signed_by":"3""#, "no node's id"),
            (r#""signed_by":0,"signed_by":3"#, "write each key once"),
        ] {
            let error = node(&[]).check(&message(fields)).unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    }

    #[test]
    fn an_adversary_signs_its_lies_as_the_faulty_nodes_in_turn() {
        let lie = message(
            r#""c":[{"signed_by":0,"round":7},{"signed_by":0,"round":8},{"signed_by":-1,"round":8}]"#,
        );
        let sent = node(&[4]).signed_anew(lie).unwrap().fields();
        assert_eq!([0, 1, 2].map(|index| &sent["c"][index][SIGNED_BY]), [0, 3, 4]);
    }

    #[test]
    fn corruption_loses_a_forgery_or_gets_the_signature_back() {
        let had = json!({"signed_by": 0, "round": 7});
        let forged = json!({"signed_by": 0, "round": 8});
        let mut state =
            json!({"a": forged, "b": [forged, had], "c": {"0": forged}, "d": forged, "round": 9});
        node(&[]).mend_state(&mut state, &json!({"a": had, "round": 7}));
        let own = json!({"signed_by": 3, "round": 8});
        assert_eq!(state, json!({"a": had, "b": [had], "c": {}, "d": own, "round": 9}));

        let sent = |value: Value| node(&[]).without_forgeries(message(&format!(r#""a":{value}"#)));
        assert_eq!(sent(json!([forged, had])).unwrap().fields(), json!({"a": [had]}));
        assert_eq!([sent(json!([1, forged])), sent(forged)], [None, None]);
    }
}
