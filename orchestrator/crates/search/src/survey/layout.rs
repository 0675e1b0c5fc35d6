//! How one kind of message, or a core's state, is built: each place in it, and what that holds.

use std::collections::{BTreeMap, BTreeSet};

use pulse_adversary::edit::EACH;
use pulse_node::formula::{self, is_time, is_tuple};
use pulse_node::step::{Secrets, is_data_key};
use pulse_node::{NodeId, long_numbers};
use serde_json::Value;

use super::Sample;

const MAX_SLOTS: usize = 128;
const MAX_DEPTH: usize = 8;
/// A small number under one of these names is a node's id.
const NAMES_OF_NODES: [&str; 12] = [
    "id",
    "node",
    "from",
    "by",
    "sender",
    "signer",
    "signed_by",
    "author",
    "leader",
    "proposer",
    "voter",
    "replica",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Content {
    Counter,
    NodeId,
    Time,
    Flag,
    /// One of the protocol's own words, such as `prepare`.
    Word,
    /// What nobody could make up, such as a hash or a signature.
    Secret,
    /// A list, or a table whose keys are ids or hashes.
    List,
    /// An object or a tuple.
    Record,
}

/// One place in a message. Its path has [`EACH`] for the items of a list.
#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub path: String,
    /// The last part of the path that is no position.
    pub name: String,
    pub content: Content,
    /// Its largest value, with a stand-in for each secret.
    pub example: Value,
    pub can_be_null: bool,
    /// Its numbers, words or secrets as JSON. Two slots that share a secret hold the same thing.
    pub values: BTreeSet<String>,
    /// A list's length in each sample. Two lists that agree in these go together, item by item.
    pub lengths: Vec<usize>,
}

impl Slot {
    pub(crate) fn is_in_list(&self) -> bool {
        self.path.split('.').any(|step| step == EACH)
    }

    pub(crate) fn is_leaf(&self) -> bool {
        !matches!(self.content, Content::List | Content::Record)
    }

    pub(crate) fn depth(&self) -> usize {
        self.path.split('.').count()
    }

    /// The path of what holds it.
    pub(crate) fn parent(&self) -> &str {
        self.path.rsplit_once('.').map_or("", |(parent, _)| parent)
    }

    /// The rest of its path, if it lies inside `outer`.
    pub(crate) fn path_within(&self, outer: &str) -> Option<&str> {
        self.path.strip_prefix(outer)?.strip_prefix('.')
    }

    pub(crate) fn shares_values_with(&self, other: &Self) -> bool {
        !self.values.is_disjoint(&other.values)
    }

    /// Whether its value could stand in the place of `other`'s, and be of the same size if it is a text.
    pub(crate) fn resembles(&self, other: &Self) -> bool {
        let form = |slot: &Self| {
            (std::mem::discriminant(&slot.example), slot.example.as_str().map(str::len))
        };
        self.content == other.content
            && (self.content != Content::Secret || form(self) == form(other))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub slots: Vec<Slot>,
    /// The largest sample, with a stand-in for each secret. It is null if there is none.
    pub example: Value,
}

/// By path: each value that stood there, with the sender of its sample.
type Occurrences<'a> = BTreeMap<String, Vec<(NodeId, &'a Value)>>;

impl Layout {
    pub(crate) fn new(samples: &[Sample], secrets: &Secrets, n: usize) -> Self {
        let mut found = Occurrences::new();
        for (sender, message) in samples {
            gather(message, "", *sender, secrets, &mut found);
        }
        let example = found.remove("").map(|all| largest(&all, secrets)).unwrap_or_default();
        found.remove("type");
        let mut slots: Vec<Slot> =
            found.iter().filter_map(|(path, all)| slot(path, all, secrets, n)).collect();
        slots.sort_by_key(Slot::depth);
        slots.truncate(MAX_SLOTS);
        Self { slots, example }
    }

    /// Its numbers, flags and texts that lie in no list. The shallowest come first.
    pub(crate) fn outer_leaves(&self) -> impl Iterator<Item = &Slot> + Clone {
        self.slots.iter().filter(|slot| slot.is_leaf() && !slot.is_in_list())
    }
}

fn is_table(value: &Value) -> bool {
    value.as_object().is_some_and(formula::is_table)
}

/// An item of a list that is itself a list of plain values is taken for a tuple, such as an id and a round.
fn has_fixed_length(value: &Value, path: &str) -> bool {
    let is_plain = |item: &Value| !item.is_array() && !item.is_object();
    let is_row =
        path.ends_with(EACH) && value.as_array().is_some_and(|items| items.iter().all(is_plain));
    is_row || is_tuple(value)
}

fn gather<'a>(
    value: &'a Value,
    path: &str,
    sender: NodeId,
    secrets: &Secrets,
    found: &mut Occurrences<'a>,
) {
    found.entry(path.to_owned()).or_default().push((sender, value));
    let each = |inner| (EACH.to_owned(), inner);
    let inner: Vec<(String, &Value)> = match value {
        _ if path.split('.').count() >= MAX_DEPTH => return,
        Value::Array(_) if secrets.contains(value) => return,
        Value::Array(items) if has_fixed_length(value, path) => {
            (0..).map(|index: usize| index.to_string()).zip(items).collect()
        }
        Value::Array(items) => items.iter().map(each).collect(),
        Value::Object(entries) if is_table(value) && !path.is_empty() => {
            entries.values().map(each).collect()
        }
        Value::Object(entries) => {
            let has_path =
                |key: &str| !key.is_empty() && !key.contains(['.', '*']) && !is_data_key(key);
            entries
                .iter()
                .filter(|(key, _)| has_path(key))
                .map(|(key, entry)| (key.clone(), entry))
                .collect()
        }
        _ => return,
    };
    for (step, inner) in inner {
        let path = if path.is_empty() { step } else { format!("{path}.{step}") };
        gather(inner, &path, sender, secrets, found);
    }
}

fn largest(all: &[(NodeId, &Value)], secrets: &Secrets) -> Value {
    let values = all.iter().map(|&(_, value)| value).filter(|value| !value.is_null());
    let rank = |value: &&Value| (secrets.contains(value), value.to_string().len());
    let mut example = values.max_by_key(rank).cloned().unwrap_or_default();
    secrets.hide(&mut example);
    example
}

fn slot(path: &str, all: &[(NodeId, &Value)], secrets: &Secrets, n: usize) -> Option<Slot> {
    let present: Vec<(NodeId, &Value)> =
        all.iter().copied().filter(|(_, value)| !value.is_null()).collect();
    let values = || present.iter().map(|&(_, value)| value);
    let example = largest(&present, secrets);
    let is_position = |step: &&str| *step == EACH || step.parse::<usize>().is_ok();
    let name = path.rsplit('.').find(|step| !is_position(step))?.to_owned();
    let is_secret =
        |value: &Value| secrets.contains(value) || long_numbers::digits(value).is_some();
    let content = match &example {
        Value::Null => return None,
        Value::Bool(_) => Content::Flag,
        Value::Number(_) if is_time(path) => Content::Time,
        _ if values().any(is_secret) => Content::Secret,
        Value::String(_) => Content::Word,
        Value::Number(_) if names_nodes(path, &name, &present, n) => Content::NodeId,
        Value::Number(_) => Content::Counter,
        Value::Array(_) if !has_fixed_length(&example, path) => Content::List,
        Value::Object(_) if is_table(&example) => Content::List,
        _ => Content::Record,
    };
    let length = |value: &Value| {
        value.as_array().map(Vec::len).or(value.as_object().map(|entries| entries.len()))
    };
    let is_leaf = !matches!(content, Content::List | Content::Record);
    Some(Slot {
        path: path.to_owned(),
        name,
        content,
        example,
        can_be_null: present.len() < all.len(),
        values: values().filter(|_| is_leaf).map(Value::to_string).collect(),
        lengths: values().filter_map(length).collect(),
    })
}

/// Whether small numbers are ids: by their name, since they are their senders', or since they vary
/// from item to item of a list as a round would not.
fn names_nodes(path: &str, name: &str, present: &[(NodeId, &Value)], n: usize) -> bool {
    let is_id = |value: &Value| value.as_i64().is_some_and(|id| (-1..n as i64).contains(&id));
    let changes = present.windows(2).filter(|pair| pair[0].1 != pair[1].1).count();
    let is_of_sender = present.iter().all(|(sender, value)| **value == sender.0);
    present.iter().all(|(_, value)| is_id(value))
        && (NAMES_OF_NODES.contains(&name)
            || (is_of_sender && changes > 1)
            || (path.contains(EACH) && changes * 3 >= present.len() * 2))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_place_gets_its_content_and_no_example_holds_a_secret() {
        let sample = |round: u8| {
            let signature = |id: u8| json!([id, format!("9f86d0{round}{id}")]);
            let cert =
                (round > 0).then(|| json!({"kind": "qc", "sigs": [signature(0), signature(2)]}));
            (NodeId(round % 4), json!({"type": "m", "round": round, "me": round % 4, "cert": cert}))
        };
        let samples: Vec<Sample> = (0..6).map(sample).collect();
        let secrets = Secrets::among(samples.iter().map(|(_, message)| message), 4);
        let layout = Layout::new(&samples, &secrets, 4);
        let shown = |slot: &Slot| {
            format!("{} {:?}{}", slot.path, slot.content, if slot.can_be_null { "?" } else { "" })
        };
        assert_eq!(
            layout.slots.iter().map(shown).collect::<Vec<_>>(),
            [
                "cert Record?",
                "me NodeId",
                "round Counter",
                "cert.kind Word",
                "cert.sigs List",
                "cert.sigs.* Record",
                "cert.sigs.*.0 NodeId",
                "cert.sigs.*.1 Secret"
            ]
        );
        let examples = layout.slots.iter().map(|slot| &slot.example).chain([&layout.example]);
        assert!(examples.into_iter().all(|example| !example.to_string().contains("9f86d0")));
    }
}
