//! The places in messages and states for which an adaptive adversary may choose a constant.
//!
//! It learns its values from other branches of a run. A hash or a signature from there would be a
//! forgery, so it takes only what anyone could guess.

use std::collections::BTreeSet;

use pulse_adversary::edit::EACH;
use pulse_node::NodeId;
use pulse_node::corruption::Corruptible;
use pulse_node::formula::is_time;
use pulse_scenario::{Plan, ProtocolKnowledge};
use serde_json::Value;

use super::shape::{CONSTANTS, ProtocolShape, leaf_paths};
use crate::survey::layout::{Content, Layout};

const MAX_FIELDS: usize = 16;
const SMALLEST_SECRET: f64 = 4096.0;
const LONGEST_WORD: usize = 16;
/// A text this short can be guessed even if it has digits.
const LONGEST_CODE: usize = 2;

/// Whether anyone could guess it. A topology would take the words of its formulas for formulas.
pub(crate) fn is_guessable(value: &Value) -> bool {
    match value {
        Value::Bool(_) => true,
        Value::Number(number) => {
            number.as_f64().is_some_and(|number| number.abs() < SMALLEST_SECRET)
        }
        Value::String(text) => {
            let stem = text.trim_end_matches(|last: char| last.is_ascii_digit());
            let is_word = text.len() <= LONGEST_WORD
                && text.len() - stem.len() <= LONGEST_CODE
                && stem.chars().all(|letter| letter.is_alphabetic() || "_-".contains(letter));
            let first = text.split(['+', '-']).next().unwrap_or_default().trim().to_lowercase();
            (is_word || text.len() <= LONGEST_CODE)
                && !["old", "now", "heard"].contains(&first.as_str())
        }
        _ => false,
    }
}

pub(crate) struct OpenFields {
    /// By kind of message: the paths of its counters, ids, flags and words.
    pub of_messages: Vec<Vec<String>>,
    /// By kind of message: the paths of its times.
    pub times: Vec<Vec<String>>,
    /// The paths that each core has at its start. `None` for a protocol in Rust.
    of_states: Option<BTreeSet<String>>,
    corruptible: Corruptible,
}

impl OpenFields {
    pub(super) fn new(
        plan: &Plan,
        known: ProtocolKnowledge<'_>,
        shape: &ProtocolShape,
        layouts: &[Layout],
    ) -> Self {
        let schema =
            if let ProtocolKnowledge::Learned(schema) = known { Some(schema) } else { None };
        let paths = |kind: usize| match schema {
            Some(schema) => leaf_paths(&schema.messages.examples()[kind].fields(), ""),
            None => shape.kinds[kind]
                .fields
                .iter()
                .flat_map(|&field| shape.fields[field].paths.clone())
                .collect(),
        };
        let is_open =
            |kind: usize, path: &str| schema.is_none() || holds_no_secret(&layouts[kind], path);
        let of_kind = |kind: usize| {
            let (times, mut others): (Vec<_>, Vec<_>) = paths(kind)
                .into_iter()
                .filter(|path| is_open(kind, path))
                .partition(|path| is_time(path));
            others.truncate(MAX_FIELDS);
            (others, times)
        };
        let (of_messages, times) = (0..shape.kinds.len()).map(of_kind).unzip();
        let of_states = schema.map(|schema| {
            let paths = |node: NodeId| -> BTreeSet<String> {
                schema
                    .clean_state(node)
                    .into_iter()
                    .flat_map(|state| leaf_paths(state, ""))
                    .collect()
            };
            plan.all().iter().map(paths).reduce(|common, own| &common & &own).unwrap_or_default()
        });
        Self { of_messages, times, of_states, corruptible: plan.model.corruptible.clone() }
    }

    /// Whether a node may start with another constant at this path of its state.
    pub(crate) fn may_corrupt(&self, path: &str) -> bool {
        let variable = path.split('.').next().unwrap_or_default();
        let exists = self.of_states.as_ref().map_or(variable == path, |paths| paths.contains(path));
        exists
            && !is_time(path)
            && !CONSTANTS.contains(&variable)
            && self.corruptible.includes(path)
    }
}

fn holds_no_secret(layout: &Layout, path: &str) -> bool {
    let fits = |pattern: &str| {
        let steps = || pattern.split('.').zip(path.split('.'));
        pattern.split('.').count() == path.split('.').count()
            && steps().all(|(wanted, step)| wanted == step || wanted == EACH)
    };
    layout
        .slots
        .iter()
        .any(|slot| slot.is_leaf() && slot.content != Content::Secret && fits(&slot.path))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn small_numbers_and_words_can_be_guessed_and_hashes_cannot() {
        let guessable = json!([true, -7, 4095, 0.5, "b", "7f", "pre-prepare", "phase2"]);
        let secret = json!([4096, "9f86d0", "vote:1:3", "sig1234", null, [1], "old", "now - 1"]);
        assert!(guessable.as_array().unwrap().iter().all(is_guessable));
        assert!(!secret.as_array().unwrap().iter().any(is_guessable));
    }
}
