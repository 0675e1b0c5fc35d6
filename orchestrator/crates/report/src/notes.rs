//! Picks, from what nodes gave under `log`, the few lines that a report shows.

use pulse_check::{Judgement, Ms};
use pulse_history::History;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_scenario::Plan;
use serde::Serialize;

const MAX_SHOWN: usize = 8;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Note {
    pub node: NodeId,
    pub at_ms: Ms,
    /// The start of the logged value's JSON.
    pub log: String,
}

/// The last notes of the nodes in the first violation, up to its time. Without a violation, the
/// last notes of all correct nodes.
pub(crate) fn pick(plan: &Plan, history: &History, judgement: &Judgement) -> Vec<Note> {
    let zero = judgement.time_zero_ns;
    let (nodes, until): (NodeSet, _) = match judgement.violations.first() {
        Some(first) => (first.nodes.iter().copied().collect(), zero + first.at_ms.0),
        None => (plan.correct(), RealTime::NEVER),
    };
    let mut notes = Vec::new();
    for (node, log) in nodes.iter().filter_map(|node| Some((node, history.log(node)?))) {
        let last = log.notes.iter().rev().filter(|(at, _)| *at <= until).take(MAX_SHOWN);
        let first_of_node = notes.len();
        notes.extend(last.map(|(at, log)| Note { node, at_ms: Ms(*at - zero), log: log.clone() }));
        notes[first_of_node..].reverse();
    }
    notes.sort_by_key(|note| note.at_ms);
    notes.split_off(notes.len().saturating_sub(MAX_SHOWN))
}
