//! What is odd about a forged message: its lists, and the parts that come from other messages.

use std::collections::BTreeMap;

use pulse_node::formula::is_table;
use pulse_node::{NodeSet, long_numbers};
use pulse_scenario::Plan;
use pulse_text::{counted, nodes, printable};
use pulse_trace::TracedMessage;
use serde_json::Value;

use crate::evidence::ViolationEvidence;
use crate::evidence::experiment::Experiment;
use crate::focus::Focus;

const MOST_MESSAGES: usize = 3;
const MOST_ODDITIES: usize = 4;
/// It is compared with so many of the messages before it.
const MOST_EARLIER: usize = 2000;
/// A shorter text may be the same in two messages by chance.
const SHORTEST_HASH: usize = 6;

struct Parsed<'a> {
    traced: &'a TracedMessage,
    content: Value,
}

impl<'a> Parsed<'a> {
    fn of(traced: &'a TracedMessage) -> Option<Self> {
        Some(Self { traced, content: long_numbers::parse(traced.message.as_ref()?.get()).ok()? })
    }

    fn kind(&self) -> &str {
        self.content["type"].as_str().unwrap_or_default()
    }

    /// Each value in it, with its path. That has `*` for an item of a list or a table.
    fn parts(&self) -> Vec<(String, &Value)> {
        let mut parts = vec![(String::new(), &self.content)];
        let mut next = 0;
        while let Some((path, value)) = parts.get(next).cloned() {
            let inner = |step: &str| format!("{path}.{step}").trim_start_matches('.').to_owned();
            match (items(value), value.as_object()) {
                (Some(items), _) if !path.is_empty() => {
                    parts.extend(items.into_iter().map(|item| (inner("*"), item)))
                }
                (_, Some(fields)) => {
                    parts.extend(fields.iter().map(|(name, field)| (inner(name), field)))
                }
                _ => {}
            }
            next += 1;
        }
        parts
    }
}

fn items(value: &Value) -> Option<Vec<&Value>> {
    match value {
        Value::Array(items) => Some(items.iter().collect()),
        Value::Object(entries) if is_table(entries) => Some(entries.values().collect()),
        _ => None,
    }
}

/// How often the commonest item stands in a list.
fn most_repeats(items: &[&Value]) -> usize {
    items
        .iter()
        .map(|item| items.iter().filter(|other| *other == item).count())
        .max()
        .unwrap_or_default()
}

/// Whether nobody could have made it up: a signature, or a hash.
fn is_unique(value: &Value) -> bool {
    value.get("signed_by").is_some()
        || value
            .as_str()
            .is_some_and(|text| text.len() >= SHORTEST_HASH && text.contains(char::is_numeric))
}

/// The first forged messages that replays proved to matter, or else the last before the violation.
pub(super) fn rows(plan: &Plan, focus: &Focus, evidence: &ViolationEvidence) -> Vec<Vec<String>> {
    let proven = evidence
        .replays
        .iter()
        .filter_map(Experiment::withheld_causes)
        .flat_map(|withheld| &withheld.first);
    let mut suspects: Vec<&TracedMessage> = proven.collect();
    if suspects.is_empty() {
        let before = evidence.messages.iter().rev().filter(|message| message.sent_ns <= focus.at);
        suspects.extend(before.filter(|message| message.forged && message.to == focus.culprit));
    }
    suspects.retain(|message| message.forged && plan.adversaries.contains(message.from));
    suspects.dedup_by_key(|message| message.message.as_ref().map(|json| json.get()));
    let mut rows: Vec<Vec<String>> = Vec::new();
    for forged in suspects.into_iter().take(MOST_MESSAGES).filter_map(Parsed::of) {
        let TracedMessage { sent_ns, from, .. } = *forged.traced;
        let earlier = evidence
            .messages
            .iter()
            .rev()
            .filter(|message| message.sent_ns <= sent_ns && !message.forged);
        let earlier: Vec<Parsed<'_>> = earlier.take(MOST_EARLIER).filter_map(Parsed::of).collect();
        let oddities = oddities(plan, &forged, &usual(&forged, &earlier, evidence))
            .into_iter()
            .chain(origins(&forged, &earlier));
        let oddities: Vec<String> = oddities.take(MOST_ODDITIES).collect();
        let words =
            printable(&format!("in the {} of node {from}, {}", forged.kind(), oddities.join("; ")));
        if !oddities.is_empty() && rows.iter().all(|row| row[1] != words) {
            rows.push(vec![focus.ms(sent_ns).to_string(), words]);
        }
    }
    rows
}

/// The values at each path in the messages of correct nodes.
type UsualValues<'a> = BTreeMap<String, Vec<&'a Value>>;

/// From before the first lie of that type if it can be, since correct nodes pass on what fooled them.
fn usual<'a>(
    forged: &Parsed<'_>,
    earlier: &'a [Parsed<'_>],
    evidence: &ViolationEvidence,
) -> UsualValues<'a> {
    let mut lies = evidence.messages.iter().filter(|message| message.forged).filter_map(Parsed::of);
    let first_lie =
        lies.find(|lie| lie.kind() == forged.kind()).map_or(forged.traced, |lie| lie.traced);
    let (before, since): (Vec<_>, Vec<_>) = earlier
        .iter()
        .filter(|other| other.kind() == forged.kind())
        .partition(|other| other.traced.sent_ns <= first_lie.sent_ns);
    let examples = if before.is_empty() { since } else { before };
    let mut usual = UsualValues::new();
    for (path, value) in examples.into_iter().flat_map(Parsed::parts) {
        usual.entry(path).or_default().push(value);
    }
    usual
}

/// How its lists and ids differ from those of correct nodes.
fn oddities(plan: &Plan, forged: &Parsed<'_>, usual: &UsualValues<'_>) -> Vec<String> {
    let is_id = |value: &Value| value.as_u64().is_some_and(|id| id < plan.n as u64);
    let oddity = |(path, value): (String, &Value)| {
        let usual = usual.get(&path).map_or(&[][..], Vec::as_slice);
        let Some(own) = items(value).filter(|_| !path.is_empty()) else {
            let varies = usual.iter().any(|other| *other != usual[0]);
            let is_stray = value.is_i64()
                && !is_id(value)
                && path.contains('*')
                && varies
                && usual.iter().all(|other| is_id(other));
            return is_stray.then(|| format!("`{path}` is {value}, which is no node's id"));
        };
        let usual: Vec<Vec<&Value>> = usual.iter().filter_map(|other| items(other)).collect();
        let least = usual.iter().map(Vec::len).filter(|&length| length > 0).min();
        match (most_repeats(&own), least) {
            (repeats @ 2.., _) if usual.iter().all(|other| most_repeats(other) < 2) => {
                Some(format!("`{path}` holds the same item {repeats} times"))
            }
            (0, _) if usual.iter().all(|other| !other.is_empty()) => {
                Some(format!("`{path}` is empty"))
            }
            (1.., Some(least)) if own.len() < least => Some(format!(
                "`{path}` has {}, where correct nodes send {least} or more",
                counted(own.len(), "item")
            )),
            _ => None,
        }
    };
    forged.parts().into_iter().filter_map(oddity).collect()
}

/// Which of its hashes and signatures correct nodes first sent in a message of another type.
fn origins(forged: &Parsed<'_>, earlier: &[Parsed<'_>]) -> Vec<String> {
    let earlier: Vec<_> = earlier.iter().rev().map(|other| (other, other.parts())).collect();
    let mut senders: BTreeMap<(String, &str), NodeSet> = BTreeMap::new();
    let mut outer: Vec<String> = Vec::new();
    for (path, value) in
        forged.parts().into_iter().filter(|(path, value)| !path.is_empty() && is_unique(value))
    {
        let first = earlier.iter().find(|(_, parts)| parts.iter().any(|(_, part)| *part == value));
        let is_inner = outer.iter().any(|outer| path.starts_with(outer));
        if let Some((first, _)) =
            first.filter(|(first, _)| first.kind() != forged.kind() && !is_inner)
        {
            outer.push(format!("{path}."));
            senders.entry((path, first.kind())).or_default().insert(first.traced.from);
        }
    }
    let origin = |((path, kind), senders)| {
        format!("`{path}` is taken from the {kind} of {}", nodes(senders))
    };
    senders.into_iter().map(origin).collect()
}
