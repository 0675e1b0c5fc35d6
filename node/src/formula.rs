//! Values that a topology sets by name, in a scripted message or a corrupted state.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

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
}

/// The JSON Pointer for a name, or else for a path with dots.
fn pointer(root: &Value, name: &str) -> String {
    let escaped = format!("/{}", name.replace('~', "~0").replace('/', "~1"));
    if root.get(name).is_some() { escaped } else { escaped.replace('.', "/") }
}

pub fn find<'a>(root: &'a Value, name: &str) -> Option<&'a Value> {
    root.pointer(&pointer(root, name))
}

pub fn find_mut<'a>(root: &'a mut Value, name: &str) -> Option<&'a mut Value> {
    root.pointer_mut(&pointer(root, name))
}
