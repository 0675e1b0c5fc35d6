//! What the search knows of a protocol: its kinds of message, their fields, and a core's variables.

use std::collections::BTreeSet;

use pulse_node::corruption::Corruptible;
use pulse_node::formula::{find, is_time};
use pulse_node::{Kind, NodeId};
use pulse_scenario::{Messages, Plan, ProtocolKnowledge};
use serde_json::Value;

/// The limit on kinds of message, since a rule has one bit for each kind.
pub(crate) const MAX_KINDS: usize = u64::BITS as usize;
/// The limit on the fields of one message or one state.
const MAX_FIELDS: usize = 64;
/// A variable with one of these names only repeats a field of `init`, so it is left alone.
pub(super) const CONSTANTS: [&str; 9] =
    ["id", "n", "f", "d_ns", "d_min_ns", "cycle_ns", "rho_ppm", "seed", "params"];

/// What a field holds, which decides the lies that are worth telling in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueKind {
    Counter,
    Time,
    Flag,
}

/// Something to lie about: one value of a message or a state, or all the entries of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MutableField {
    pub paths: Vec<String>,
    pub value_kind: ValueKind,
    /// Whether the value is written with a fraction, which a lie must keep.
    pub is_real: bool,
}

#[derive(Clone)]
pub(crate) struct MessageKind {
    pub name: String,
    /// Whether the message names a node that it is about.
    pub has_about: bool,
    /// Whether the message also names a claimant.
    pub has_claimant: bool,
    pub fields: Vec<usize>,
}

/// A protocol's messages and variables. Each refers to its fields by their index in `fields`, so
/// one name in two kinds of message is one field.
#[derive(Clone, Default)]
pub(crate) struct ProtocolShape {
    pub kinds: Vec<MessageKind>,
    /// The fields of each core's state, by node id.
    pub variables: Vec<Vec<usize>>,
    pub fields: Vec<MutableField>,
    /// The paths of the values in messages that the search cannot change, such as texts.
    pub fixed_fields: BTreeSet<String>,
}

impl ProtocolShape {
    pub(crate) fn new(plan: &Plan, known: ProtocolKnowledge<'_>) -> Self {
        let mut shape = Self { variables: vec![Vec::new(); plan.n], ..Self::default() };
        match (known, plan.messages) {
            (ProtocolKnowledge::Library(kinds), _) => shape.add_typed(kinds),
            (_, Messages::BuiltIn(_)) => shape.add_typed(plan.kinds().unwrap_or_default()),
            (ProtocolKnowledge::Nothing, Messages::Cores) => {}
            (ProtocolKnowledge::Learned(schema), Messages::Cores) => {
                for example in schema.messages.examples() {
                    shape.add_kind(example.type_name(), [false; 2], &example.fields());
                }
                for node in plan.all().iter() {
                    let state = schema.clean_state(node).cloned();
                    shape.add_variables(node, state, &plan.model.corruptible);
                }
            }
        }
        shape.kinds.truncate(MAX_KINDS);
        shape
    }

    fn add_typed(&mut self, kinds: &[Kind]) {
        for kind in kinds {
            let example = kind.numbers().iter().map(|&name| (name, 0)).collect();
            self.add_kind(kind.name(), [kind.has_about(), kind.has_claimant()], &example);
        }
    }

    fn add_kind(&mut self, name: &str, [has_about, has_claimant]: [bool; 2], example: &Value) {
        let fields = self.add_fields(example, |_| true);
        let mut fixed = leaf_paths(example, "");
        fixed.retain(|path| !fields.iter().any(|&field| self.fields[field].paths.contains(path)));
        self.fixed_fields.extend(fixed);
        self.kinds.push(MessageKind { name: name.to_owned(), has_about, has_claimant, fields });
    }

    fn add_variables(&mut self, node: NodeId, state: Option<Value>, corruptible: &Corruptible) {
        if let Some(Value::Object(mut state)) = state {
            state.retain(|name, _| !CONSTANTS.contains(&name.as_str()));
            self.variables[node.index()] =
                self.add_fields(&state.into(), |path| corruptible.includes(path));
        }
    }

    fn add_fields(&mut self, root: &Value, may_change: impl Fn(&str) -> bool) -> Vec<usize> {
        let mut found = Vec::new();
        collect_fields(root, "", &mut found);
        // A key with a dot in it has no path.
        found.retain(|field| field.paths.iter().all(|path| find(root, path).is_some()));
        found.retain(|field| field.paths.iter().all(|path| may_change(path)));
        let mut index_of = |field: MutableField| {
            self.fields.iter().position(|known| *known == field).unwrap_or_else(|| {
                self.fields.push(field);
                self.fields.len() - 1
            })
        };
        found.into_iter().take(MAX_FIELDS).map(&mut index_of).collect()
    }
}

/// What a list or an object holds, each with its key.
fn entries(value: &Value) -> Vec<(String, &Value)> {
    match value {
        Value::Array(items) => (0..).map(|index: usize| index.to_string()).zip(items).collect(),
        Value::Object(entries) => entries.iter().map(|(key, entry)| (key.clone(), entry)).collect(),
        _ => Vec::new(),
    }
}

fn inner_path(path: &str, key: &str) -> String {
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}

/// The paths of all values under `path` that hold no other.
pub(super) fn leaf_paths(value: &Value, path: &str) -> Vec<String> {
    let entries = entries(value);
    if entries.is_empty() && !path.is_empty() {
        return vec![path.to_owned()];
    }
    entries.iter().flat_map(|(key, entry)| leaf_paths(entry, &inner_path(path, key))).collect()
}

fn collect_fields(value: &Value, path: &str, found: &mut Vec<MutableField>) {
    let entries = match value {
        Value::Null | Value::String(_) => return,
        Value::Array(_) | Value::Object(_) => entries(value),
        Value::Bool(_) | Value::Number(_) => {
            let value_kind = match is_time(path) {
                _ if value.is_boolean() => ValueKind::Flag,
                true => ValueKind::Time,
                false => ValueKind::Counter,
            };
            let paths = vec![path.to_owned()];
            return found.push(MutableField { paths, value_kind, is_real: value.is_f64() });
        }
    };
    let first = found.len();
    for (key, entry) in &entries {
        collect_fields(entry, &inner_path(path, key), found);
    }
    let is_table = entries.iter().all(|(key, _)| key.parse::<i64>().is_ok());
    if let [head, rest @ ..] = &found[first..]
        && is_table
        && !rest.is_empty()
        && rest.iter().all(|field| field.value_kind == head.value_kind)
    {
        let singles = found[first..].iter().filter(|field| field.paths.len() == 1);
        let paths = singles.map(|field| field.paths[0].clone()).collect();
        found.insert(first, MutableField { paths, ..head.clone() });
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_number_and_flag_is_a_field_and_so_is_a_whole_table() {
        let mut shape = ProtocolShape::default();
        let message = json!({"at_ns": {"sent": 0.5}, "seen": [1, 2], "up": true, "why": "text"});
        shape.add_kind("a", [false; 2], &message);
        shape.add_kind("b", [false; 2], &json!({"up": false, "odd": {"a.b": 1}}));
        let shown = |field: &MutableField| {
            format!("{} {:?} {}", field.paths.join("+"), field.value_kind, field.is_real)
        };
        assert_eq!(
            shape.fields.iter().map(shown).collect::<Vec<_>>(),
            [
                "at_ns.sent Time true",
                "seen.0+seen.1 Counter false",
                "seen.0 Counter false",
                "seen.1 Counter false",
                "up Flag false"
            ]
        );
        assert_eq!(shape.kinds[1].fields, [4]);
        assert_eq!(Vec::from_iter(shape.fixed_fields), ["odd.a.b", "why"]);
    }
}
