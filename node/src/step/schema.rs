//! What the learning run has shown of a core's messages and states. A core declares no schema.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::secrets::{Secrets, digests};
use super::survey::Survey;
use super::{JsonCodec, JsonMessage};
use crate::codec::Codec;
use crate::corruption::{Spurious, plant};
use crate::lies::Lies;
use crate::node::Snapshot;
use crate::{Dice, NodeId, Params};

/// A node's share must fit an environment variable.
const SNAPSHOTS_PER_NODE: usize = 6;
const MAX_SNAPSHOT_BYTES: usize = 8 << 10;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct LearnedSchema {
    pub messages: JsonCodec,
    /// States that differ in more than their numbers.
    snapshots: BTreeMap<NodeId, Vec<Snapshot>>,
    /// Those in `messages` and `snapshots`.
    #[serde(skip_serializing_if = "Secrets::is_empty")]
    secrets: Secrets,
    #[serde(skip)]
    survey: Survey,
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
    pub(super) fn note_message(&mut self, now_ns: i64, message: &JsonMessage) {
        let known = self.messages.kind_count();
        self.messages.learn(message);
        if !self.survey.is_full() || self.messages.kind_count() > known {
            self.survey.note(&message.fields(), now_ns);
        }
    }

    /// Ends the learning run of nodes with these `params`. What the user has `given` as examples is no
    /// secret, and neither is what every node starts with.
    pub fn finish(&mut self, given: &JsonCodec, params: &[Value]) {
        let mut found = Secrets(std::mem::take(&mut self.survey).secrets(params.len()));
        given.examples().iter().for_each(|example| found.reveal(&example.fields()));
        found.reveal_common(params);
        found.reveal_common(self.clean.values());
        self.secrets = self.held_of(&found);
    }

    /// Those of `secrets` that its messages and states hold.
    fn held_of(&self, secrets: &Secrets) -> Secrets {
        let examples = self.messages.examples().iter().map(|example| digests(&example.fields()));
        let states = self.snapshots.values().flatten().map(|snapshot| digests(&snapshot.state));
        let held: BTreeSet<_> = examples.chain(states).flatten().collect();
        Secrets(&held & &secrets.0)
    }

    /// The codec for a run, which makes up messages without the secrets that it has not heard.
    pub fn codec(&self) -> JsonCodec {
        self.codec_knowing(&Value::Null)
    }

    fn codec_knowing(&self, known: &Value) -> JsonCodec {
        let mut codec = self.messages.clone();
        codec.secrets.clone_from(&self.secrets);
        codec.secrets.reveal(known);
        codec
    }

    /// Messages like those of an honest run, with other values, for a node that holds `state`.
    pub(super) fn spurious(
        &self,
        params: &Params,
        state: &Value,
        seed: u64,
    ) -> Vec<Spurious<JsonMessage>> {
        let codec = self.codec_knowing(state);
        let lies = Lies::new(params);
        plant(params, &mut Dice::stream(seed, 1), |dice| {
            let example = codec.random(dice, params.n)?;
            let mut fields = example.fields();
            lies.alter(&mut fields, dice);
            Some(codec.with_fields(&example, fields))
        })
    }

    /// The states that `node` held, without the secrets that its present `state` lacks.
    pub(super) fn snapshots_knowing(&self, node: NodeId, state: &Value) -> Vec<Snapshot> {
        let mut snapshots = self.snapshots(node).to_vec();
        if !self.secrets.is_empty() {
            let secrets = self.codec_knowing(state).secrets;
            for snapshot in &mut snapshots {
                secrets.hide(&mut snapshot.state);
            }
        }
        snapshots
    }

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
        let share = Self { messages: self.messages.clone(), snapshots, ..Self::default() };
        Self { secrets: share.held_of(&self.secrets), ..share }
    }
}
