//! Finds the counters by which a protocol numbers its rounds, views or terms.

use std::collections::{BTreeMap, BTreeSet};

use pulse_node::formula::find;
use pulse_topology::Named;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::layout::{Content, Layout, Slot};

/// These names win a tie, and count even if the honest runs never moved them.
const USUAL_NAMES: [&str; 6] = ["round", "view", "term", "epoch", "ballot", "height"];

/// A round of the protocol. `major` keeps growing, like a height. Some protocols have a `minor` beside
/// it, like the round within that height.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Round {
    pub major: Option<i64>,
    pub minor: Option<i64>,
}

/// Where one kind of message has the two counters.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RoundPaths {
    pub major: Option<String>,
    pub minor: Option<String>,
}

/// By kind of message.
#[derive(Debug, Default)]
pub(crate) struct RoundFields(pub Vec<RoundPaths>);

fn counters(layout: &Layout) -> impl Iterator<Item = &Slot> + Clone {
    layout.outer_leaves().filter(|slot| slot.content == Content::Counter)
}

/// How well the counters of one name serve as rounds. More is better.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Fitness<'a> {
    kinds: usize,
    shallowness: i64,
    is_usual: bool,
    values: BTreeSet<&'a String>,
}

/// The counters of one name.
struct Counter<'a> {
    name: &'a str,
    /// By kind of message.
    slots: Vec<Option<&'a Slot>>,
    fitness: Fitness<'a>,
}

impl<'a> Counter<'a> {
    /// One that lies deeper than the counter `beside` is left out: it dates a lock or a proof, not the message.
    fn new(layouts: &'a [Layout], name: &'a str, beside: Option<&str>) -> Self {
        let slot_in = |layout: &'a Layout| {
            let named = |name: &str| counters(layout).find(|slot| slot.name == name);
            let deepest = beside.and_then(named).map_or(usize::MAX, Slot::depth);
            named(name).filter(|slot| slot.depth() <= deepest)
        };
        let slots: Vec<Option<&Slot>> = layouts.iter().map(slot_in).collect();
        let present = slots.iter().flatten();
        let fitness = Fitness {
            kinds: present.clone().count(),
            shallowness: -(present.clone().map(|slot| slot.depth()).sum::<usize>() as i64),
            is_usual: USUAL_NAMES.contains(&name),
            values: present.flat_map(|slot| &slot.values).collect(),
        };
        Self { name, slots, fitness }
    }
}

impl RoundFields {
    pub(crate) fn new(layouts: &[Layout]) -> Self {
        let best = |beside: Option<&str>| {
            let names = layouts.iter().flat_map(counters).map(|slot| &*slot.name);
            let names: BTreeSet<&str> = names.filter(|&name| Some(name) != beside).collect();
            let ranked = names.into_iter().map(|name| Counter::new(layouts, name, beside));
            ranked
                .filter(|it| it.fitness.is_usual || it.fitness.values.len() > 1)
                .max_by(|one, other| (&one.fitness, one.name).cmp(&(&other.fitness, other.name)))
        };
        let Some(first) = best(None) else {
            return Self(vec![RoundPaths::default(); layouts.len()]);
        };
        let second = best(Some(first.name)).filter(|it| goes_beside(&first.fitness, &it.fitness));
        let mut both: Vec<Counter<'_>> = std::iter::once(first).chain(second).collect();
        // A height stands still while a round is cut, however alike the two grow in an honest run.
        both.sort_by_key(|it| (it.name != "height", std::cmp::Reverse(it.fitness.values.len())));
        let paths = |(kind, layout): (usize, &Layout)| {
            let path = |rank: usize| Some(both.get(rank)?.slots[kind]?.path.clone());
            let minor = path(1);
            // A kind may call its round by another name, such as `next`.
            let other = || {
                counters(layout).next().filter(|_| minor.is_none()).map(|slot| slot.path.clone())
            };
            RoundPaths { major: path(0).or_else(other), minor }
        };
        Self(layouts.iter().enumerate().map(paths).collect())
    }

    pub(crate) fn of(&self, kind: usize, message: &Value) -> Round {
        let Some(paths) = self.0.get(kind) else { return Round::default() };
        let read = |path: &Option<String>| find(message, path.as_ref()?)?.as_i64();
        Round { major: read(&paths.major), minor: read(&paths.minor) }
    }

    /// What a number under `name`, in a message of `round`, is measured against. `None` if it is no round.
    pub(crate) fn counted_against(&self, kind: usize, name: &str, round: Round) -> Option<i64> {
        let paths = self.0.get(kind)?;
        let is_like = |path: &Option<String>| {
            path.as_ref().is_some_and(|path| name.contains(last_step(path)))
        };
        match round.minor {
            // The round within a height starts anew, so it says something by itself.
            Some(_) if paths.minor.as_ref().is_some_and(|path| path == name) => Some(0),
            Some(minor) if is_like(&paths.minor) => Some(minor),
            _ => round.major.filter(|_| is_like(&paths.major)),
        }
    }

    /// The `where` for the messages of `rounds`, which differ only in `major`. `kinds` gives each kind's
    /// name and layout, and `only` may pick one.
    pub(crate) fn conditions<'a>(
        &self,
        rounds: &[Round],
        only: Option<usize>,
        kinds: impl Iterator<Item = (&'a str, &'a Layout)> + Clone,
    ) -> Vec<Named> {
        let majors: Vec<Value> =
            rounds.iter().filter_map(|round| round.major).map(Value::from).collect();
        let minors = Vec::from_iter(rounds.first().and_then(|round| round.minor).map(Value::from));
        let mut alike: BTreeMap<Vec<(&String, usize)>, Vec<&str>> = BTreeMap::new();
        let values = [majors, minors];
        for (kind, (paths, (name, _))) in self.0.iter().zip(kinds.clone()).enumerate() {
            let both = [&paths.major, &paths.minor].into_iter().zip(0..);
            let used = both.filter_map(|(path, rank)| Some((path.as_ref()?, rank)));
            let used: Vec<_> = used.filter(|&(_, rank)| !values[rank].is_empty()).collect();
            if only.map_or(!used.is_empty(), |only| only == kind) {
                alike.entry(used).or_default().push(name);
            }
        }
        let alternative = |(used, names): (Vec<(&String, usize)>, Vec<&str>)| {
            let has_all = |layout: &Layout| {
                used.iter().all(|(path, _)| layout.slots.iter().any(|slot| slot.path == **path))
            };
            let fits_others =
                kinds.clone().any(|(name, layout)| !names.contains(&name) && has_all(layout));
            let types = names.iter().map(|&name| Value::from(name)).collect();
            let types =
                (fits_others || only.is_some()).then(|| ("type".to_owned(), one_or_all(types)));
            let fields =
                used.iter().map(|&(path, rank)| (path.clone(), one_or_all(values[rank].clone())));
            fields.chain(types).collect()
        };
        alike.into_iter().map(alternative).collect()
    }
}

/// Whether a second counter mostly stands where the first does, and is a round by its name or grows
/// much faster, as a sequence number does beside a view.
fn goes_beside(first: &Fitness<'_>, second: &Fitness<'_>) -> bool {
    let is_common = second.kinds > 1 && second.kinds * 2 > first.kinds;
    is_common && (second.is_usual || second.values.len() > first.values.len() * 2)
}

fn last_step(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}

fn one_or_all(mut values: Vec<Value>) -> Value {
    if values.len() == 1 { values.remove(0) } else { values.into() }
}

#[cfg(test)]
mod tests {
    use pulse_node::NodeId;
    use pulse_node::step::Secrets;
    use serde_json::json;

    use super::*;

    type MessageOfRound = fn(i64) -> Value;

    /// The `where` for the round of the last kind's seventh message.
    fn whole_round(kinds: &[(&str, MessageOfRound)]) -> Value {
        let layout = |(_, message): &(&str, MessageOfRound)| {
            let samples: Vec<_> = (0..20).map(|step| (NodeId(0), message(step))).collect();
            Layout::new(&samples, &Secrets::default(), 4)
        };
        let layouts: Vec<Layout> = kinds.iter().map(layout).collect();
        let fields = RoundFields::new(&layouts);
        let round = fields.of(kinds.len() - 1, &kinds[kinds.len() - 1].1(7));
        json!(fields.conditions(&[round], None, kinds.iter().map(|kind| kind.0).zip(&layouts)))
    }

    #[test]
    fn the_round_is_the_shallowest_counter_that_most_kinds_share() {
        let found = whole_round(&[
            ("cert", |step| json!({"cert": {"view": step}})),
            (
                "propose",
                |step| json!({"view": step, "payload": step * 3, "cert": {"view": step - 1}}),
            ),
            ("vote", |step| json!({"view": step})),
        ]);
        assert_eq!(found, json!([{"type": "cert", "cert.view": 7}, {"view": 7}]));
    }

    #[test]
    fn the_round_of_a_lock_is_not_that_of_its_message() {
        let both = |step| json!({"height": step, "round": step + 1});
        let change = |step| json!({"height": step, "lock": {"round": 0}});
        assert_eq!(
            whole_round(&[("change", change), ("prepare", both), ("commit", both)]),
            json!([{"type": "change", "height": 7}, {"height": 7, "round": 8}])
        );
    }

    #[test]
    fn a_height_and_a_round_within_it_count_together() {
        let both = |step| json!({"height": step, "round": 0});
        assert_eq!(
            whole_round(&[("prevote", both), ("precommit", both)]),
            json!([{"height": 7, "round": 0}])
        );
    }
}
