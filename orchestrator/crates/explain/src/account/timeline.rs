//! What the culprit heard, sent and logged in the cycle before the violation, with repeats gathered.

use std::collections::{HashMap, HashSet};

use pulse_node::{NodeSet, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::{counted, nodes};

use super::activity::{Happening, Verb};
use crate::focus::Focus;

const MOST_ROWS: usize = 12;

/// Happenings that are alike, with neither a pulse nor half a cycle between one and the next.
pub struct Group<'a> {
    pub first: &'a Happening,
    last: RealTime,
    others: NodeSet,
    count: usize,
    contents: HashSet<&'a str>,
}

/// Gathers by content, or where that gives more than `most` groups, by kind.
pub fn group<'a>(plan: &Plan, all: &[&'a Happening], most: usize) -> Vec<Group<'a>> {
    let by = |key: fn(&'a Happening) -> &'a str| {
        let (mut groups, mut open) = (Vec::<Group<'a>>::new(), HashMap::new());
        for &it in all {
            if it.verb == Verb::Pulsed {
                open.clear();
            }
            let index =
                open.entry((it.node, it.verb, it.is_forged, key(it))).or_insert(groups.len());
            if groups.get(*index).is_none_or(|group| it.at - group.last > plan.cycle / 2) {
                *index = groups.len();
                let (others, contents) = Default::default();
                groups.push(Group { first: it, last: it.at, others, count: 0, contents });
            }
            let group = &mut groups[*index];
            (group.last, group.count) = (it.at, group.count + 1);
            group.others = group.others | it.other.into_iter().collect();
            group.contents.insert(&it.saying.likeness);
        }
        groups
    };
    let fine = by(|it| &it.saying.likeness);
    if fine.len() <= most { fine } else { by(|it| &it.saying.kind) }
}

impl Group<'_> {
    /// `subject` goes before the verb.
    pub fn row(&self, focus: &Focus, subject: &str, d: Span) -> Vec<String> {
        let Happening { verb, is_forged, ref saying, at, .. } = *self.first;
        let mut words = match verb {
            Verb::Pulsed => saying.label.replacen("pulse", "PULSE", 1),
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
    let mut rows: Vec<_> = groups.iter().map(|it| it.row(focus, "", plan.d)).collect();
    let place = groups.partition_point(|it| it.first.at <= focus.at);
    rows.insert(place, vec![focus.ms(focus.at).to_string(), "<- the violation".to_owned()]);
    rows.extend(
        (left_out > 0).then(|| vec![String::new(), format!("and {left_out} more, further off")]),
    );
    rows
}
