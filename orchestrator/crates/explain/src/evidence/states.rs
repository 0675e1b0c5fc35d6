//! What nodes held in memory, as the changes from one snapshot to the next: `states.jsonl`.

use std::collections::BTreeMap;

use pulse_node::formula::is_time;
use pulse_node::{NodeId, RealTime, Span};
use serde::{Deserialize, Serialize};
use serde_json::Value;

const MOST_VARIABLES: usize = 4000;
const MOST_CHARS: usize = 100;
/// A list of up to so many numbers, or times, counts as one variable.
const MOST_NUMBERS_IN_ONE: usize = pulse_node::MAX_NODES;
const MOST_TIMES_IN_ONE: usize = 2;
/// A timer that has moved by more than this against real time has jumped, or drifted far.
const TIMER_JUMP: Span = Span(100_000);

/// A node's variables by path, as in `readings_ns.3`. What is null or empty is absent.
pub(crate) type Variables = BTreeMap<String, Value>;

/// How a node's variables differ from its last snapshot. It is one line of `states.jsonl`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StateChange {
    pub node: NodeId,
    pub t_ns: RealTime,
    /// What the node's timer read then, if that is known.
    pub now_ns: Option<i64>,
    /// The sender of the message that the node had just taken in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heard: Option<NodeId>,
    /// Whether one step made this change. If not, it sums up all steps since the last change.
    pub one_step: bool,
    /// The new values, with null for a variable that is gone.
    pub set: Variables,
}

impl StateChange {
    /// Whether readings mean another real time than they did at `earlier`.
    pub(crate) fn has_timer_moved(&self, earlier: &Self) -> bool {
        let ahead =
            |change: &Self| change.now_ns.map_or(Span::ZERO, |now| Span(now) - Span(change.t_ns.0));
        (ahead(self) - ahead(earlier)).abs() > TIMER_JUMP
    }

    pub fn apply(&self, variables: &mut Variables) {
        for (path, value) in &self.set {
            match value {
                Value::Null => variables.remove(path),
                value => variables.insert(path.clone(), value.clone()),
            };
        }
    }
}

fn flatten(path: &str, value: &Value, into: &mut Variables) {
    let cut = |text: &str| text.chars().take(MOST_CHARS).collect::<String>();
    let below = |key: &str| if path.is_empty() { cut(key) } else { cut(&format!("{path}.{key}")) };
    let is_plain = |items: &[Value]| {
        let most = if is_time(path) { MOST_TIMES_IN_ONE } else { MOST_NUMBERS_IN_ONE };
        (1..=most).contains(&items.len()) && items.iter().all(Value::is_number)
    };
    let leaf = match value {
        _ if into.len() >= MOST_VARIABLES => return,
        Value::Null => return,
        Value::Object(fields) => {
            return fields.iter().for_each(|(key, field)| flatten(&below(key), field, into));
        }
        Value::Array(items) if !is_plain(items) => {
            let items = items.iter().enumerate();
            return items.for_each(|(index, item)| flatten(&below(&index.to_string()), item, into));
        }
        Value::String(text) => cut(text).into(),
        plain => plain.clone(),
    };
    into.insert(if path.is_empty() { "state".to_owned() } else { path.to_owned() }, leaf);
}

/// Turns snapshots into changes.
#[derive(Default)]
pub(crate) struct StateTracker {
    /// By node: its variables, and where its last change is.
    last: BTreeMap<NodeId, (Variables, usize)>,
    pub changes: Vec<StateChange>,
}

impl StateTracker {
    /// Fills `change.set` from `state`, and keeps the change if it has news. Returns how many variables
    /// `state` has.
    pub(crate) fn note(&mut self, mut change: StateChange, state: &Value) -> usize {
        let mut now = Variables::new();
        flatten("", state, &mut now);
        let none = Variables::new();
        let last = self.last.get(&change.node);
        let before = last.map_or(&none, |(variables, _)| variables);
        let gone =
            before.keys().filter(|path| !now.contains_key(*path)).map(|path| (path, &Value::Null));
        let new = now.iter().filter(|(path, value)| before.get(*path) != Some(value));
        change.set = gone.chain(new).map(|(path, value)| (path.clone(), value.clone())).collect();
        let size = now.values().map(|value| value.as_array().map_or(1, Vec::len)).sum();
        let has_moved =
            last.is_some_and(|&(_, index)| change.has_timer_moved(&self.changes[index]));
        if has_moved || !change.set.is_empty() {
            self.last.insert(change.node, (now, self.changes.len()));
            self.changes.push(change);
        }
        size
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn changes_hold_only_what_is_new_and_add_up_to_the_state() {
        let mut states = StateTracker::default();
        let first = json!({"round": 1, "seen_ns": {"2": 5}, "log": [[1, 2], "a"], "none": null});
        let second = json!({"round": 2, "seen_ns": {}, "log": [[1, 2], "a"]});
        for state in [&first, &first, &second] {
            states.note(
                StateChange {
                    node: NodeId(0),
                    t_ns: RealTime(0),
                    now_ns: None,
                    heard: None,
                    one_step: true,
                    set: Variables::new(),
                },
                state,
            );
        }
        assert_eq!(json!(states.changes[1].set), json!({"round": 2, "seen_ns.2": null}));
        let mut variables = Variables::new();
        states.changes.iter().for_each(|change| change.apply(&mut variables));
        assert_eq!(json!(variables), json!({"round": 2, "log.0": [1, 2], "log.1": "a"}));
    }
}
