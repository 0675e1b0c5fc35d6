//! What the culprit heard, sent and logged in the cycle before the violation, with repeats gathered.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::{counted, nodes};

use super::activity::{Happening, Verb};
use crate::focus::Focus;
use crate::wording::description::{Saying, Signature};

const MOST_ROWS: usize = 12;

/// Happenings that are alike, with neither a pulse nor half a cycle between one and the next.
pub struct Group<'a> {
    pub first: &'a Happening,
    last: RealTime,
    others: NodeSet,
    count: usize,
    contents: HashSet<&'a Signature>,
}

/// Groups by signature, or by kind if that would give more than `most` groups.
pub fn group<'a>(plan: &Plan, all: &[&'a Happening], most: usize) -> Vec<Group<'a>> {
    let fine = group_by(plan, all, |saying| &saying.likeness);
    if fine.len() <= most { fine } else { group_by(plan, all, |saying| &saying.kind) }
}

fn group_by<'a, K: Eq + Hash>(
    plan: &Plan,
    all: &[&'a Happening],
    key_of: impl Fn(&'a Saying) -> K,
) -> Vec<Group<'a>> {
    let mut groups = Vec::<Group<'a>>::new();
    // By key, the index of the group that may still grow.
    let mut open = HashMap::new();
    for &activity in all {
        let Happening { node, at, verb, is_forged, other, .. } = *activity;
        if verb == Verb::Pulsed {
            open.clear();
        }
        let key = (node, verb, is_forged, key_of(&activity.saying));
        let index = open.entry(key).or_insert(groups.len());
        if groups.get(*index).is_none_or(|group| at - group.last > plan.cycle / 2) {
            *index = groups.len();
            groups.push(Group {
                first: activity,
                last: at,
                others: NodeSet::EMPTY,
                count: 0,
                contents: HashSet::new(),
            });
        }
        let group = &mut groups[*index];
        group.last = at;
        group.count += 1;
        group.others = group.others | other.into_iter().collect();
        group.contents.insert(&activity.saying.likeness);
    }
    groups
}

/// Who sent a message, in a row that is not about the culprit's own doings.
#[derive(Clone, Copy)]
pub enum Sender {
    Correct(NodeId),
    Faulty(NodeId),
    /// Corruption planted the message under the name of this correct node.
    Corruption(NodeId),
}

impl Group<'_> {
    /// The group's time, and what happened. The row begins with `sender`, if there is one.
    pub fn row(&self, focus: &Focus, sender: Option<Sender>, d: Span) -> Vec<String> {
        let Happening { verb, is_forged, ref saying, at, .. } = *self.first;
        let subject = match sender {
            None => String::new(),
            Some(Sender::Correct(node)) => format!("node {node} "),
            Some(Sender::Faulty(node)) => format!("faulty node {node} "),
            Some(Sender::Corruption(node)) => format!("corruption, in the name of node {node}, "),
        };
        let mut words = match verb {
            Verb::Pulsed => saying.label.clone(),
            _ => format!("{subject}{} {}", verb.past(), saying.label),
        };
        if self.contents.len() > 1 {
            words += &format!(" (and {})", counted(self.contents.len() - 1, "other"));
        }
        if !self.others.is_empty() {
            let role = if is_forged && verb != Verb::Sent { "faulty " } else { "" };
            words += &format!(" {} {role}{}", verb.towards(), nodes(self.others));
        }
        if self.count > self.others.len().max(self.contents.len()) {
            words += &format!(", {} in all", self.count);
        }
        if self.last - at > d * 2 {
            words += &format!(", up to {}", focus.ms(self.last));
        }
        vec![focus.ms(at).to_string(), words]
    }
}

pub fn rows(plan: &Plan, focus: &Focus, all: &[Happening]) -> Vec<Vec<String>> {
    let is_told = |it: &&Happening| it.node == focus.culprit && it.at >= focus.lead_up.from;
    let own: Vec<&Happening> = all.iter().filter(is_told).collect();
    let mut groups = group(plan, &own, MOST_ROWS * 3);
    let left_out = groups.len().saturating_sub(MOST_ROWS);
    let distance = |it: &Group<'_>| (focus.at - it.last).max((it.first.at - focus.at) * 4);
    let mut ranks: Vec<_> =
        groups.iter().map(|it| (it.first.verb != Verb::Pulsed, distance(it))).zip(0..).collect();
    ranks.sort_unstable();
    let kept: HashSet<usize> = ranks.iter().take(MOST_ROWS).map(|&(_, index)| index).collect();
    groups = groups
        .into_iter()
        .enumerate()
        .filter(|(index, _)| kept.contains(index))
        .map(|(_, it)| it)
        .collect();
    if groups.is_empty() {
        return Vec::new();
    }
    let mut rows: Vec<_> = groups.iter().map(|it| it.row(focus, None, plan.d)).collect();
    let place = groups.partition_point(|it| it.first.at <= focus.at);
    rows.insert(place, vec![focus.ms(focus.at).to_string(), "<- the violation".to_owned()]);
    rows.extend(
        (left_out > 0).then(|| vec![String::new(), format!("and {left_out} more, further off")]),
    );
    rows
}
