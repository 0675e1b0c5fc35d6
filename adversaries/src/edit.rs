//! Lies in the structure of a message or a state: in its lists, and with parts of other messages.

use pulse_node::NodeSet;
use pulse_node::formula::{Formula, has_shape_of, is_table, is_tuple};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::heard::HeardMessages;

/// In a path, this stands for each item of a list or a table.
pub const EACH: &str = "*";

/// One change to the value at a path. The empty path is the whole message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edit {
    pub path: String,
    pub change: Change,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    /// The list becomes its own items at these positions. Positions past its end are left out.
    Items(Vec<usize>),
    Set(Formula),
    Take(Source),
}

/// A part of a message that the faulty node has heard, or that one of its honest copies has said.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    pub kind: String,
    pub from: NodeSet,
    /// How many later messages of that kind, from those senders, to pass over.
    pub back: usize,
    pub path: String,
    /// Added to a number.
    pub plus: i64,
}

/// What edits may build on.
pub(crate) struct Knowledge<'a> {
    pub messages: &'a HeardMessages,
    /// The kind of the message that is edited. `None` for a state.
    pub kind: Option<&'a str>,
    /// The node's timer.
    pub now: i64,
    /// The fields of the message that set the rule off.
    pub trigger: &'a Value,
}

/// Makes the edits in turn. `None` if one finds no field, no source, or a value of another shape, so
/// that a half-made lie is never sent.
pub(crate) fn edited(mut root: Value, edits: &[Edit], known: &Knowledge<'_>) -> Option<Value> {
    for edit in edits {
        let steps: Vec<&str> = edit.path.split('.').filter(|_| !edit.path.is_empty()).collect();
        let mut is_made = false;
        for_each_at(&mut root, &steps, &mut |value| {
            if let Some(new) = edit.applied_to(value, known) {
                *value = new;
                is_made = true;
            }
        });
        if !is_made {
            return None;
        }
    }
    root.is_object().then_some(root)
}

fn for_each_at(value: &mut Value, steps: &[&str], visit: &mut dyn FnMut(&mut Value)) {
    let [step, rest @ ..] = steps else { return visit(value) };
    let inner: Vec<&mut Value> = match value {
        Value::Array(items) if *step == EACH => items.iter_mut().collect(),
        Value::Object(entries) if *step == EACH => entries.values_mut().collect(),
        Value::Array(items) => {
            Vec::from_iter(step.parse().ok().and_then(|at: usize| items.get_mut(at)))
        }
        Value::Object(entries) => Vec::from_iter(entries.get_mut(*step)),
        _ => Vec::new(),
    };
    inner.into_iter().for_each(|value| for_each_at(value, rest, visit));
}

impl Edit {
    fn applied_to(&self, old: &Value, known: &Knowledge<'_>) -> Option<Value> {
        match &self.change {
            Change::Items(positions) => items_at(old, positions),
            Change::Set(formula) => formula.evaluate_as(old, known.now, old, known.trigger),
            Change::Take(source) => {
                let mut value = known.messages.part(source)?;
                if self.path.is_empty() {
                    value.as_object_mut()?.remove("type");
                }
                // What stood in this very place has the right shape, even if it is null.
                let is_same_place = known.kind == Some(&source.kind) && source.path == self.path;
                (is_same_place || has_shape_of(&value, old)).then_some(value)
            }
        }
    }
}

fn items_at(old: &Value, positions: &[usize]) -> Option<Value> {
    match old {
        Value::Array(items) if !is_tuple(old) => {
            Some(positions.iter().filter_map(|&at| items.get(at).cloned()).collect())
        }
        Value::Object(entries) if is_table(entries) => {
            let kept = positions.iter().filter_map(|&at| entries.iter().nth(at));
            Some(Value::Object(kept.map(|(key, entry)| (key.clone(), entry.clone())).collect()))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::NodeId;
    use serde_json::json;

    use super::*;

    /// Edits a certificate, after node 1 has sent a status for round 4 and then one for round 5.
    fn certificate_after(path: &str, change: Change) -> Option<Value> {
        let mut messages = HeardMessages::default();
        for (round, sig) in [(4, "old"), (5, "new"), (5, "new")] {
            messages.note(NodeId(1), json!({"type": "status", "next": round, "sig": sig}));
        }
        let known =
            Knowledge { messages: &messages, kind: Some("cert"), now: 0, trigger: &Value::Null };
        let certificate =
            json!({"round": 3, "votes": [[0, "a"], [2, "b"]], "by": {"0": 1, "2": 1}});
        edited(certificate, &[Edit { path: path.to_owned(), change }], &known)
    }

    fn take(from: u8, back: usize, path: &str) -> Change {
        let from = NodeSet::only(NodeId(from));
        Change::Take(Source {
            kind: "status".to_owned(),
            from,
            back,
            path: path.to_owned(),
            plus: 0,
        })
    }

    #[test]
    fn items_repeat_drop_reorder_and_empty_a_list_but_no_tuple_or_record() {
        let after =
            |path, positions: &[usize]| certificate_after(path, Change::Items(positions.into()));
        assert_eq!(
            after("votes", &[1, 1, 0, 9]).unwrap()["votes"],
            json!([[2, "b"], [2, "b"], [0, "a"]])
        );
        assert_eq!(after("votes", &[]).unwrap()["votes"], json!([]));
        assert_eq!(after("by", &[1]).unwrap()["by"], json!({"2": 1}));
        assert_eq!(
            [after("votes.0", &[0]), after("", &[0]), after("absent", &[0])],
            [None, None, None]
        );
    }

    #[test]
    fn only_what_was_heard_and_has_the_same_shape_is_taken() {
        let votes = |change| Some(certificate_after("votes.*.1", change)?["votes"].clone());
        assert_eq!(votes(take(1, 0, "sig")), Some(json!([[0, "new"], [2, "new"]])));
        assert_eq!(votes(take(1, 1, "sig")), Some(json!([[0, "old"], [2, "old"]])));
        for change in [take(1, 2, "sig"), take(0, 0, "sig"), take(1, 0, "next"), take(1, 0, "")] {
            assert_eq!(votes(change), None);
        }
    }
}
