//! What the learning run has shown of a core's messages and states. A core declares no schema.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::JsonCodec;
use crate::NodeId;
use crate::node::Snapshot;

/// A node's share must fit an environment variable.
const SNAPSHOTS_PER_NODE: usize = 6;
const MAX_SNAPSHOT_BYTES: usize = 8 << 10;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct LearnedSchema {
    pub messages: JsonCodec,
    /// States that differ in more than their numbers.
    snapshots: BTreeMap<NodeId, Vec<Snapshot>>,
    /// Whether the learning run ended early, so that types may be missing.
    #[serde(skip)]
    pub has_gaps: bool,
    /// What each node starts with; null if it gives no state.
    #[serde(skip)]
    clean: BTreeMap<NodeId, Value>,
}

fn without_numbers(mut state: Value) -> Value {
    crate::lies::for_each_leaf(&mut state, &mut |_, leaf| {
        if crate::lies::is_number(leaf) {
            *leaf = 0.into();
        }
    });
    state
}

impl LearnedSchema {
    pub(super) fn note_state(&mut self, node: NodeId, now_ns: i64, state: &Value) {
        self.clean.entry(node).or_insert_with(|| state.clone());
        let known = self.snapshots.entry(node).or_default();
        let shape = without_numbers(state.clone());
        if known.len() < SNAPSHOTS_PER_NODE
            && !state.is_null()
            && state.to_string().len() <= MAX_SNAPSHOT_BYTES
            && known.iter().all(|snapshot| without_numbers(snapshot.state.clone()) != shape)
        {
            known.push(Snapshot { now_ns, state: state.clone() });
        }
    }

    pub fn snapshots(&self, node: NodeId) -> &[Snapshot] {
        self.snapshots.get(&node).map_or(&[], Vec::as_slice)
    }

    pub fn clean_state(&self, node: NodeId) -> Option<&Value> {
        self.clean.get(&node)
    }

    /// As much as the host of one node needs.
    pub fn share_of(&self, node: NodeId) -> Self {
        let snapshots = BTreeMap::from([(node, self.snapshots(node).to_vec())]);
        Self { messages: self.messages.clone(), snapshots, ..Self::default() }
    }
}
