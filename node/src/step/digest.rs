//! A short name for a JSON value, which depends on what it means and not on how it was written.

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::long_numbers;

/// All programs of a run are one binary, so they agree on it. It is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Digest(pub u64);

impl Digest {
    pub(super) fn of(value: &Value) -> Self {
        let mut hasher = DefaultHasher::new();
        feed(value, &mut hasher);
        Self(hasher.finish())
    }
}

fn feed(value: &Value, hasher: &mut DefaultHasher) {
    if let Some(number) = long_numbers::exactly(value) {
        return ('#', number).hash(hasher);
    }
    match value {
        Value::Array(items) => {
            ('[', items.len()).hash(hasher);
            items.iter().for_each(|item| feed(item, hasher));
        }
        Value::Object(entries) => {
            ('{', entries.len()).hash(hasher);
            // A library user's features may make `serde_json` keep the written order.
            let mut sorted: Vec<_> = entries.iter().collect();
            sorted.sort_unstable_by_key(|&(key, _)| key);
            for (key, entry) in sorted {
                key.hash(hasher);
                feed(entry, hasher);
            }
        }
        Value::String(text) => ('"', text).hash(hasher),
        other => ('!', other.as_bool()).hash(hasher),
    }
}
