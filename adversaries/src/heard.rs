//! The latest messages that a faulty node has heard or said in this run, for its lies to draw on.

use std::collections::{BTreeMap, VecDeque};

use pulse_node::NodeId;
use pulse_node::formula::{Base, Formula, find};
use serde_json::Value;

use crate::edit::Source;

/// So many different messages of each kind are kept.
pub const MESSAGES_KEPT: usize = 256;
/// Peers decide which kinds there are, so their number is bounded.
const MAX_KINDS: usize = 128;

/// By kind, each message with its sender. The latest comes first.
#[derive(Clone, Default)]
pub(crate) struct HeardMessages(BTreeMap<String, VecDeque<(NodeId, Value)>>);

impl HeardMessages {
    /// `message` is the whole message, with its `type`. A repeat only moves to the front.
    pub(crate) fn note(&mut self, from: NodeId, message: Value) {
        let Some(kind) = message["type"].as_str() else { return };
        if self.0.len() < MAX_KINDS || self.0.contains_key(kind) {
            let of_kind = self.0.entry(kind.to_owned()).or_default();
            of_kind.retain(|(sender, known)| *sender != from || *known != message);
            of_kind.push_front((from, message));
            of_kind.truncate(MESSAGES_KEPT);
        }
    }

    pub(crate) fn part(&self, source: &Source) -> Option<Value> {
        let of_kind = self.0.get(&source.kind)?.iter();
        let (_, message) =
            of_kind.filter(|(from, _)| source.from.contains(*from)).nth(source.back)?;
        let part = if source.path.is_empty() { message } else { find(message, &source.path)? };
        Formula::Sum { from: Base::Old, plus: source.plus }.evaluate(0, part, &Value::Null)
    }
}
