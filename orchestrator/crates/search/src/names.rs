//! What the search knows of a protocol: its kinds of message, their fields, and a core's variables.

use pulse_node::formula::find;
use pulse_node::{Kind, NodeId};
use pulse_scenario::{Messages, Plan, ProtocolKnowledge};
use serde_json::Value;

/// A rule has one bit for each.
pub const MAX_KINDS: usize = u64::BITS as usize;
/// Of one message or one state.
const MAX_FIELDS: usize = 64;
/// A variable of such a name repeats a field of `init`.
const CONSTANTS: [&str; 9] =
    ["id", "n", "f", "d_ns", "d_min_ns", "cycle_ns", "rho_ppm", "seed", "params"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    Counter,
    Time,
    Flag,
}

/// One value, or all the entries of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub paths: Vec<String>,
    pub sort: Sort,
    /// Whether it is written with a fraction, which a lie must keep.
    pub is_real: bool,
}

#[derive(Clone)]
pub struct MessageKind {
    pub name: String,
    /// Whether it names a node, and a second.
    pub has_about: bool,
    pub has_second: bool,
    pub fields: Vec<usize>,
}

/// Fields go by their index in `fields`, so one name in two kinds of message is one field.
#[derive(Clone, Default)]
pub struct Names {
    pub kinds: Vec<MessageKind>,
    /// By node id.
    pub variables: Vec<Vec<usize>>,
    pub fields: Vec<Field>,
}

impl Names {
    pub fn new(plan: &Plan, known: ProtocolKnowledge<'_>) -> Self {
        let mut names = Self { variables: vec![Vec::new(); plan.n], ..Self::default() };
        match (known, plan.messages) {
            (ProtocolKnowledge::Library(kinds), _) => names.add_typed(kinds),
            (_, Messages::BuiltIn(_)) => names.add_typed(plan.kinds().unwrap_or_default()),
            (ProtocolKnowledge::Nothing, Messages::Cores) => {}
            (ProtocolKnowledge::Learned(schema), Messages::Cores) => {
                for example in schema.messages.examples() {
                    names.add_kind(example.type_name(), [false; 2], &example.fields());
                }
                for node in plan.all().iter() {
                    names.add_variables(node, schema.clean_state(node).cloned());
                }
            }
        }
        names.kinds.truncate(MAX_KINDS);
        names
    }

    fn add_typed(&mut self, kinds: &[Kind]) {
        for kind in kinds {
            let example = kind.numbers().iter().map(|&name| (name, 0)).collect();
            self.add_kind(kind.name(), [kind.has_about(), kind.has_claimant()], &example);
        }
    }

    fn add_kind(&mut self, name: &str, [has_about, has_second]: [bool; 2], example: &Value) {
        let fields = self.add_fields(example);
        self.kinds.push(MessageKind { name: name.to_owned(), has_about, has_second, fields });
    }

    fn add_variables(&mut self, node: NodeId, state: Option<Value>) {
        if let Some(Value::Object(mut state)) = state {
            state.retain(|name, _| !CONSTANTS.contains(&name.as_str()));
            self.variables[node.index()] = self.add_fields(&state.into());
        }
    }

    fn add_fields(&mut self, root: &Value) -> Vec<usize> {
        let mut found = Vec::new();
        collect_fields(root, "", &mut found);
        // A key with a dot in it has no path.
        found.retain(|field| field.paths.iter().all(|path| find(root, path).is_some()));
        let mut index_of = |field: Field| {
            self.fields.iter().position(|known| *known == field).unwrap_or_else(|| {
                self.fields.push(field);
                self.fields.len() - 1
            })
        };
        found.into_iter().take(MAX_FIELDS).map(&mut index_of).collect()
    }
}

fn collect_fields(value: &Value, path: &str, found: &mut Vec<Field>) {
    let entries: Vec<(String, &Value)> = match value {
        Value::Null | Value::String(_) => return,
        Value::Array(items) => (0..).map(|index: usize| index.to_string()).zip(items).collect(),
        Value::Object(entries) => entries.iter().map(|(key, it)| (key.clone(), it)).collect(),
        Value::Bool(_) | Value::Number(_) => {
            let sort = match path.split('.').any(|part| part.ends_with("_ns")) {
                _ if value.is_boolean() => Sort::Flag,
                true => Sort::Time,
                false => Sort::Counter,
            };
            let paths = vec![path.to_owned()];
            return found.push(Field { paths, sort, is_real: value.is_f64() });
        }
    };
    let first = found.len();
    for (key, entry) in &entries {
        let inner = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
        collect_fields(entry, &inner, found);
    }
    let is_table = entries.iter().all(|(key, _)| key.parse::<i64>().is_ok());
    if let [head, rest @ ..] = &found[first..]
        && is_table
        && !rest.is_empty()
        && rest.iter().all(|it| it.sort == head.sort)
    {
        let singles = found[first..].iter().filter(|it| it.paths.len() == 1);
        let paths = singles.map(|it| it.paths[0].clone()).collect();
        found.insert(first, Field { paths, ..head.clone() });
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_number_and_flag_is_a_field_and_so_is_a_whole_table() {
        let mut names = Names::default();
        let message = json!({"at_ns": {"sent": 0.5}, "seen": [1, 2], "up": true, "why": "text"});
        names.add_kind("a", [false; 2], &message);
        names.add_kind("b", [false; 2], &json!({"up": false, "odd": {"a.b": 1}}));
        let shown = |it: &Field| format!("{} {:?} {}", it.paths.join("+"), it.sort, it.is_real);
        assert_eq!(
            names.fields.iter().map(shown).collect::<Vec<_>>(),
            [
                "at_ns.sent Time true",
                "seen.0+seen.1 Counter false",
                "seen.0 Counter false",
                "seen.1 Counter false",
                "up Flag false"
            ]
        );
        assert_eq!(names.kinds[1].fields, [4]);
    }
}
