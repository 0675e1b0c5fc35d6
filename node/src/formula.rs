//! Values that a topology sets by name, in a scripted message or a corrupted state.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Fields;
use crate::lies::is_number;
use crate::step::is_data_key;

/// By the name of a field, or a path such as `highest.2`.
pub type Settings = BTreeMap<String, Formula>;

/// A fixed value, or a number added to one that is known only during the run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Formula {
    Sum { from: Base, plus: i64 },
    Fixed { value: Value },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Base {
    /// The node's timer.
    Now,
    /// What the variable held before.
    Old,
    /// This field of the message that set the rule off.
    Heard(String),
}

impl Formula {
    /// `None` if what it builds on is absent, or is no number where one is added to it.
    pub fn evaluate(&self, now: i64, old: &Value, heard: &Value) -> Option<Value> {
        let (base, plus) = match self {
            Self::Fixed { value } => return Some(value.clone()),
            Self::Sum { from: Base::Now, plus } => (&now.into(), *plus),
            Self::Sum { from: Base::Old, plus } => (old, *plus),
            Self::Sum { from: Base::Heard(name), plus } => (find(heard, name)?, *plus),
        };
        match base.as_i64() {
            _ if plus == 0 => Some(base.clone()),
            Some(whole) => Some(whole.wrapping_add(plus).into()),
            None if base.is_string() => crate::long_numbers::plus(base, plus),
            None => Some((base.as_f64()? + plus as f64).into()),
        }
    }

    /// The value for a field of a message, where an honest message has `like`. `None` if what it builds
    /// on has another shape. A constant is taken as it was written.
    pub fn evaluate_as(&self, like: &Value, now: i64, old: &Value, heard: &Value) -> Option<Value> {
        let is_constant = matches!(self, Self::Fixed { .. });
        self.evaluate(now, old, heard).filter(|value| is_constant || has_shape_of(value, like))
    }
}

/// Whether it is a list whose items differ in type.
pub fn is_tuple(value: &Value) -> bool {
    let type_of = |item: &Value| (!is_number(item)).then(|| std::mem::discriminant(item));
    let items = value.as_array().map_or(&[][..], Vec::as_slice);
    items.iter().any(|item| type_of(item) != type_of(&items[0]))
}

/// Whether the numbers under `path` are times, as a name that ends in `_ns` says.
pub fn is_time(path: &str) -> bool {
    path.split('.').any(|name| name.ends_with("_ns"))
}

/// Whether the keys of an object are data, such as ids or hashes, and no names of fields.
pub fn is_table(entries: &Fields) -> bool {
    entries.keys().all(|key| is_data_key(key))
}

/// Whether a core that reads `like` can read `value`. A null or an empty list in `like` rules nothing out.
pub fn has_shape_of(value: &Value, like: &Value) -> bool {
    fn is_like_one<'a>(value: &Value, others: impl ExactSizeIterator<Item = &'a Value>) -> bool {
        others.len() == 0 || { others }.any(|other| has_shape_of(value, other))
    }
    match (value, like) {
        (_, Value::Null) => true,
        _ if is_number(like) || is_number(value) => {
            is_number(like) && is_number(value) && (like.is_f64() || !value.is_f64())
        }
        (Value::Array(items), Value::Array(others)) if is_tuple(like) => {
            items.len() == others.len()
                && items.iter().zip(others).all(|(item, other)| has_shape_of(item, other))
        }
        (Value::Array(items), Value::Array(others)) => {
            items.iter().all(|item| is_like_one(item, others.iter()))
        }
        (Value::Object(entries), Value::Object(others)) if is_table(others) => {
            is_table(entries) && entries.values().all(|entry| is_like_one(entry, others.values()))
        }
        (Value::Object(entries), Value::Object(others)) => {
            let fits =
                |(key, other)| entries.get(key).is_some_and(|entry| has_shape_of(entry, other));
            entries.len() == others.len() && others.iter().all(fits)
        }
        _ => std::mem::discriminant(value) == std::mem::discriminant(like),
    }
}

/// The JSON Pointer for a path with dots.
fn pointer(path: &str) -> String {
    format!("/{}", path.replace('~', "~0").replace('/', "~1").replace('.', "/"))
}

/// The field called `name`, or else the value at that path.
pub fn find<'a>(root: &'a Value, name: &str) -> Option<&'a Value> {
    root.get(name).or_else(|| root.pointer(&pointer(name)))
}

pub fn find_mut<'a>(root: &'a mut Value, name: &str) -> Option<&'a mut Value> {
    if root.get(name).is_some() { root.get_mut(name) } else { root.pointer_mut(&pointer(name)) }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_heard_value_is_taken_only_if_it_has_the_shape_of_the_field() {
        let formula = Formula::Sum { from: Base::Heard("x".to_owned()), plus: 0 };
        for (like, fitting, other) in [
            (json!(1), json!(7), json!(0.5)),
            (json!(0.5), json!(7), json!("7")),
            (json!("a"), json!("b"), json!(null)),
            (json!([1, 2]), json!([]), json!([true])),
            (json!([1, "a"]), json!([2, "b"]), json!(["b", 2])),
            (json!([1, "a"]), json!([2, "b"]), json!([2])),
            (json!({"id": 1}), json!({"id": 2}), json!({"id": 2, "sig": "a"})),
            (json!({"0": "a"}), json!({"1": "b", "2": "c"}), json!({"id": "b"})),
        ] {
            let take = |value: &Value| formula.evaluate_as(&like, 0, &like, &json!({"x": value}));
            assert_eq!([take(&fitting), take(&other)], [Some(fitting), None], "{like}");
        }
    }
}
