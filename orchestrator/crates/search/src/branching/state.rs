//! What a run's state is called, and which of its features the search pays attention to.

use std::collections::{BTreeMap, HashSet};

use pulse_node::formula::is_time;
use pulse_node::lies::for_each_leaf;
use pulse_node::{NodeId, Span};
use pulse_property::BoundKind;
use serde_json::Value;

use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::evaluation::slice::{Outlook, Slice};
use crate::space::SearchSpace;
use crate::space::open_fields::is_guessable;

/// A margin has a feature for each such part of its bound's scale.
const STEPS_PER_SCALE: i64 = 16;
const MAX_FEATURES: usize = 96;

/// Visits each number, flag and text under `value`, with its path.
pub(super) fn for_each_path(value: &Value, path: &mut String, visit: &mut dyn FnMut(&str, &Value)) {
    let mut descend = |step: &str, inner: &Value| {
        let outer = path.len();
        path.extend([if outer == 0 { "" } else { "." }, step]);
        for_each_path(inner, path, visit);
        path.truncate(outer);
    };
    match value {
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| descend(&index.to_string(), item))
        }
        Value::Object(entries) => entries.iter().for_each(|(key, entry)| descend(key, entry)),
        leaf => visit(path, leaf),
    }
}

/// A digest in which each reading of a timer counts from `now_ns`, so that it is the same a cycle later.
fn without_readings(value: &Value, now_ns: i64) -> Digest {
    let mut value = value.clone();
    for_each_leaf(&mut value, &mut |field, leaf| {
        let is_reading =
            |time: &i64| field.is_time && time.unsigned_abs() > now_ns.unsigned_abs() / 4;
        if let Some(reading) = leaf.as_i64().filter(is_reading) {
            *leaf = reading.wrapping_sub(now_ns).into();
        }
    });
    Digest::of(value)
}

/// One node's part of a state: its memory, its next wake-up, and what it has just sent and claimed.
pub(super) fn of_node(slice: &Slice, node: NodeId, d: Span) -> Digest {
    let (view, results) = &slice.nodes[node.index()];
    let now_ns = view.as_ref().map_or(0, |view| view.memory.now_ns);
    let held = view
        .as_ref()
        .map(|view| (without_readings(&view.memory.state, now_ns), view.wakes_in, &view.stored));
    let in_flight =
        slice.sent.iter().filter(|sent| sent.from == node && sent.at >= slice.looked_at - d);
    let sent: Vec<_> = in_flight
        .map(|sent| (slice.next - sent.at, sent.to, without_readings(&sent.whole, now_ns)))
        .collect();
    Digest::of((held, results, sent))
}

/// The rest of a state at the time `at`: who is faulty, and which faults are still under way.
pub(super) fn of_faults(candidate: &Candidate, at: Span) -> Digest {
    let ongoing = candidate.timed_faults.iter().filter(|fault| fault.end() >= at);
    let ongoing: Vec<_> = ongoing.map(|fault| (fault.end() - at, fault.effect)).collect();
    Digest::of((candidate.faulty, candidate.victims(), ongoing))
}

/// How much of the system a feature speaks of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Width {
    /// One value of any node, or one figure of the checker's.
    Single,
    /// One variable in all nodes, or all variables of one node.
    Joint,
    /// One value of one particular node. Only the leaders of an exploration go by these.
    Own,
}

/// Something that a state shows. Each feature gets the same attention, however few states have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Feature {
    pub width: Width,
    /// What it is a value of. One that takes ever new values, like a counter, soon gets no more features.
    pub family: Digest,
    pub value: Digest,
}

impl Feature {
    fn new(width: Width, family: impl std::hash::Hash, value: impl std::hash::Hash) -> Self {
        Self { width, family: Digest::of((width, family)), value: Digest::of(value) }
    }

    /// The one feature of all states that have no other.
    pub(super) fn common() -> Self {
        Self::new(Width::Single, "common", ())
    }

    /// The feature of the points from which an exploration starts.
    pub(super) fn of_roots() -> Self {
        Self::new(Width::Single, "root", ())
    }
}

/// Whether the nodes are still out of step, as far as the checker can tell.
pub(super) fn is_unsettled(space: &SearchSpace, outlook: &Outlook) -> bool {
    let mut bounds = space.bounds.planned.iter().zip(&outlook.approaches);
    bounds.any(|(bound, approach)| bound.kind == BoundKind::Stabilization && approach.is_none())
}

/// Visits each plain value that a node holds or has just sent, with a digest of where it stands.
pub(super) fn for_each_variable(
    slice: &Slice,
    node: NodeId,
    visit: &mut dyn FnMut(Digest, &Value),
) {
    let memory = slice.nodes[node.index()].0.iter().map(|view| (None, &view.memory.state));
    let just_sent = slice.sent.iter().filter(|sent| sent.from == node && sent.at >= slice.next);
    for (kind, root) in memory.chain(just_sent.map(|sent| (Some(sent.parts.kind), &sent.whole))) {
        for_each_path(root, &mut String::new(), &mut |path, value| {
            if !is_time(path) && is_guessable(value) {
                visit(Digest::of((kind, path)), value);
            }
        });
    }
}

/// `counters` are the variables that count on by themselves.
pub(super) fn features(
    space: &SearchSpace,
    slice: &Slice,
    outlook: &Outlook,
    candidate: &Candidate,
    counters: &HashSet<Digest>,
) -> Vec<Feature> {
    // What a deadline has forgiven is worth doing again after it.
    let is_late = !space.promises_only_safety && slice.next >= space.lengths.deadline;
    let mut all = Vec::new();
    if is_unsettled(space, outlook) {
        all.push(Feature::new(Width::Single, "unsettled", slice.next.0 / space.cycle.0));
    }
    let reached = outlook.sometimes.iter().filter(|&(_, &is_reached)| is_reached);
    all.extend(reached.map(|(name, _)| Feature::new(Width::Single, ("sometimes", is_late), name)));
    for approach in
        outlook.approaches.iter().flatten().filter(|own| own.bound.kind != BoundKind::Stabilization)
    {
        let step = (approach.bound.scale / STEPS_PER_SCALE).max(Span::TICK);
        all.push(Feature::new(
            Width::Single,
            (approach.bound.name, is_late),
            approach.margin().0 / step.0,
        ));
    }
    let mut own: Vec<Feature> =
        all.iter().map(|&feature| Feature { width: Width::Own, ..feature }).collect();
    // By the path of a variable, or of a field in a kind of message: its value in each node.
    let mut joint = BTreeMap::<Digest, Digest>::new();
    for node in candidate.correct().iter() {
        let mut whole = Digest::default();
        for_each_variable(slice, node, &mut |variable, value| {
            let feature = Feature::new(Width::Single, (candidate.faulty, variable, is_late), value);
            let across = joint.entry(feature.family).or_default();
            *across = Digest::of((*across, node, feature.value));
            whole = Digest::of((whole, feature));
            all.extend((!all.contains(&feature) && all.len() < MAX_FEATURES).then_some(feature));
            if !counters.contains(&variable) {
                own.push(Feature::new(Width::Own, (feature.family, node), value));
            }
        });
        all.push(Feature::new(Width::Joint, "node", whole));
    }
    let joint = joint.into_iter().take(MAX_FEATURES / 2);
    all.extend(joint.map(|(family, value)| Feature::new(Width::Joint, family, value)));
    all.append(&mut own);
    all
}
