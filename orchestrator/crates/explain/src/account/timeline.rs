//! What the culprit heard, sent and logged in the cycle before the violation, with repeats gathered.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::{counted, nodes};

use super::activity::{Activity, Verb};
use crate::focus::Focus;
use crate::wording::description::{ContentKey, Description};

const MOST_ROWS: usize = 12;

/// Activities that are alike, with neither a pulse nor half a cycle between one and the next.
pub(crate) struct ActivityGroup<'a> {
    pub first: &'a Activity,
    last: RealTime,
    /// The other ends of the messages.
    others: NodeSet,
    count: usize,
    contents: HashSet<&'a ContentKey>,
}

/// Groups by content, or by kind if that would give more than `most` groups.
pub(crate) fn group<'a>(plan: &Plan, all: &[&'a Activity], most: usize) -> Vec<ActivityGroup<'a>> {
    let fine = group_by(plan, all, |description| &description.row_key);
    if fine.len() <= most { fine } else { group_by(plan, all, |description| &description.kind) }
}

fn group_by<'a, K: Eq + Hash>(
    plan: &Plan,
    all: &[&'a Activity],
    key_of: impl Fn(&'a Description) -> K,
) -> Vec<ActivityGroup<'a>> {
    let mut groups = Vec::<ActivityGroup<'a>>::new();
    // By key, the index of the group that may still grow.
    let mut open = HashMap::new();
    for &activity in all {
        let Activity { node, at, verb, is_forged, other, .. } = *activity;
        if verb == Verb::Pulsed {
            open.clear();
        }
        let key = (node, verb, is_forged, key_of(&activity.description));
        let index = open.entry(key).or_insert(groups.len());
        if groups.get(*index).is_none_or(|group| at - group.last > plan.cycle / 2) {
            *index = groups.len();
            groups.push(ActivityGroup {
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
        group.contents.insert(&activity.description.row_key);
    }
    groups
}

/// Who sent a message, in a row that is not about the culprit's own doings.
#[derive(Clone, Copy)]
pub(crate) enum MessageSender {
    Correct(NodeId),
    Faulty(NodeId),
    /// Corruption planted the message under the name of this correct node.
    Corruption(NodeId),
}

impl ActivityGroup<'_> {
    /// The group's time, and what happened. The row begins with `sender`, if there is one.
    pub(crate) fn row(&self, focus: &Focus, sender: Option<MessageSender>, d: Span) -> Vec<String> {
        let Activity { verb, is_forged, ref description, at, .. } = *self.first;
        let subject = match sender {
            None => String::new(),
            Some(MessageSender::Correct(node)) => format!("node {node} "),
            Some(MessageSender::Faulty(node)) => format!("faulty node {node} "),
            Some(MessageSender::Corruption(node)) => {
                format!("corruption, in the name of node {node}, ")
            }
        };
        let mut words = match verb {
            Verb::Pulsed => description.label.clone(),
            _ => format!("{subject}{}", verb.with(&description.label)),
        };
        if self.contents.len() > 1 {
            words += &format!(" (and {})", counted(self.contents.len() - 1, "other"));
        }
        if !self.others.is_empty() {
            let role = if is_forged && verb != Verb::Sent { "faulty " } else { "" };
            words += &format!(" {} {role}{}", verb.towards(), nodes(self.others));
        }
        // Not every report of a clock is kept, so their number is not known.
        if verb == Verb::SetClock && self.count > 1 {
            words += " several times";
        } else if self.count > self.others.len().max(self.contents.len()) {
            words += &format!(", {} in all", self.count);
        }
        if self.last - at > d * 2 {
            words += &format!(", up to {}", focus.ms(self.last));
        }
        vec![focus.ms(at).to_string(), words]
    }
}

/// The rows of the timeline: pulses, and then the groups nearest to the violation, in order of time.
pub(crate) fn rows(plan: &Plan, focus: &Focus, all: &[Activity]) -> Vec<Vec<String>> {
    let is_shown =
        |activity: &&Activity| activity.node == focus.culprit && activity.at >= focus.lead_up.from;
    let own: Vec<&Activity> = all.iter().filter(is_shown).collect();
    let mut groups = group(plan, &own, MOST_ROWS * 3);
    let left_out = groups.len().saturating_sub(MOST_ROWS);
    let distance =
        |group: &ActivityGroup<'_>| (focus.at - group.last).max((group.first.at - focus.at) * 4);
    let mut ranks: Vec<_> = groups
        .iter()
        .map(|group| (group.first.verb != Verb::Pulsed, distance(group)))
        .zip(0..)
        .collect();
    ranks.sort_unstable();
    let kept: HashSet<usize> = ranks.iter().take(MOST_ROWS).map(|&(_, index)| index).collect();
    groups = groups
        .into_iter()
        .enumerate()
        .filter(|(index, _)| kept.contains(index))
        .map(|(_, group)| group)
        .collect();
    if groups.is_empty() {
        return Vec::new();
    }
    let mut rows: Vec<_> = groups.iter().map(|group| group.row(focus, None, plan.d)).collect();
    let place = groups.partition_point(|group| group.first.at <= focus.at);
    rows.insert(place, vec![focus.ms(focus.at).to_string(), "<- the violation".to_owned()]);
    rows.extend(
        (left_out > 0).then(|| vec![String::new(), format!("and {left_out} more, further off")]),
    );
    rows
}
