//! The lists of what a search has tried and what it has not.

use std::collections::BTreeSet;

use pulse_adversary::edit::EACH;
use pulse_node::{Ppm, Span};
use pulse_scenario::Width;
use pulse_text::name_of;
use pulse_topology::{FaultClass, Timing, TransientFault};
use serde::Serialize;

use super::{Coverage, EXPOSE_STATE, MORE_TIME, Means};
use crate::space::SearchSpace;
use crate::survey::layout::Content;

const TRANSIENTS: [(Means, TransientFault); 5] = [
    (Means::Clock, TransientFault::Clock),
    (Means::Pause, TransientFault::Pause),
    (Means::Kill, TransientFault::Kill),
    (Means::Stop, TransientFault::Stop),
    (Means::Corrupt, TransientFault::Corrupt),
];
const ALLOW_LIES: &str = "set `model.faults: byzantine`";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ItemKind {
    Fault,
    Field,
    Message,
    Sometimes,
    Tactic,
}

/// An entry of `tried` or `not_tried`.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Item {
    pub kind: ItemKind,
    pub what: String,
    /// What would make a hunt try it, if it was not tried and something would.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub widen: Option<String>,
}

impl Item {
    /// For one that was not tried: whether the search may yet get to it.
    pub(crate) fn needs_only_time(&self) -> bool {
        self.kind == ItemKind::Sometimes || self.widen.as_deref() == Some(MORE_TIME)
    }
}

/// Sorts items into the two lists.
struct ItemLists<'a> {
    coverage: &'a Coverage,
    space: &'a SearchSpace,
    tried: Vec<Item>,
    not_tried: Vec<Item>,
}

impl Coverage {
    /// What was tried, and what was not.
    pub(crate) fn items(&self, space: &SearchSpace) -> (Vec<Item>, Vec<Item>) {
        let mut lists =
            ItemLists { coverage: self, space, tried: Vec::new(), not_tried: Vec::new() };
        lists.add(ItemKind::Fault, "delays within d", !self.means.is_empty(), Some(MORE_TIME));
        if space.is_responsive {
            let what = "delays below d/4, with which this protocol's rounds would take no time";
            lists.add_excluded(what, Some("set `d_min`"));
        }
        lists.add_adversaries();
        lists.add_starts_and_clocks();
        lists.add_uptimes();
        lists.add_transients();
        lists.add_link_failures();
        lists.add_messages();
        for (name, &is_reached) in &self.sometimes {
            lists.add(ItemKind::Sometimes, name, is_reached, None);
        }
        lists.add_tactics();
        (lists.tried, lists.not_tried)
    }
}

/// What the topology allows was left untried for want of time.
fn unless(is_allowed: bool, key: &str) -> Option<&str> {
    Some(if is_allowed { MORE_TIME } else { key })
}

impl ItemLists<'_> {
    fn add(&mut self, kind: ItemKind, what: &str, is_tried: bool, widen: Option<&str>) {
        let what = what.to_owned();
        match is_tried {
            true => self.tried.push(Item { kind, what, widen: None }),
            false => self.not_tried.push(Item { kind, what, widen: widen.map(str::to_owned) }),
        }
    }

    fn add_fault(&mut self, means: Means, what: &str, widen: Option<&str>) {
        self.add(ItemKind::Fault, what, self.coverage.means.contains(&means), widen);
    }

    fn add_excluded(&mut self, what: &str, widen: Option<&str>) {
        self.add(ItemKind::Fault, what, false, widen);
    }

    fn add_adversaries(&mut self) {
        let space = self.space;
        let widen = unless(space.f > 0, "raise `f`");
        let (what, excluded) = match space.model.faults {
            FaultClass::Byzantine => ("Byzantine nodes", None),
            FaultClass::Symmetric => {
                ("symmetric faults", Some("faulty nodes that tell receivers different things"))
            }
            FaultClass::Omission => ("omissions", Some("faulty nodes that lie")),
            FaultClass::Crash => ("crashes", Some("faulty nodes that lie or leave out messages")),
        };
        self.add_fault(Means::Adversaries, what, widen);
        if space.model.faults == FaultClass::Crash {
            let widen = widen.filter(|_| space.oracle.is_none());
            self.add_fault(Means::CutBroadcast, "crashes within a broadcast", widen);
        }
        if space.may_forge() {
            self.add_fault(Means::Twins, "twins", widen);
            let widen = unless(!space.state_layout.slots.is_empty(), EXPOSE_STATE);
            self.add_fault(Means::AlteredCopies, "honest copies with a changed state", widen);
        }
        if let Some(what) = excluded {
            self.add_excluded(what, Some(ALLOW_LIES));
        }
    }

    fn add_starts_and_clocks(&mut self) {
        let space = self.space;
        self.add_fault(Means::Drift, "drift", unless(space.rho > Ppm::ZERO, "set `drift`"));
        if !space.is_classic && space.given_offsets.contains(&None) {
            let widen = unless(space.offset_within > Span::ZERO, "set `offset_within`");
            self.add_fault(Means::Offsets, "offsets of wall clocks", widen);
        }
        if space.offset_within > Span::ZERO && space.given_offsets.iter().any(Option::is_some) {
            self.add_excluded("other offsets than the given ones", Some("remove `offsets`"));
        }
        let widen = unless(space.start_within > Span::ZERO, "set `start_within`");
        self.add_fault(Means::LateStarts, "late starts", widen);
        let to_corrupt = match space.spec.self_stabilizing {
            true => EXPOSE_STATE,
            false => "set `spec.self_stabilizing: true`",
        };
        let widen = unless(space.may_corrupt, to_corrupt);
        self.add_fault(Means::CorruptedStart, "corrupted memory at the start", widen);
        if !space.model.corruptible.is_all() {
            let widen = Some("list them under `model.corruptible`");
            self.add_excluded("corruption of the other variables", widen);
        }
    }

    fn add_uptimes(&mut self) {
        let space = self.space;
        if space.longest_quiet_run == Span::ZERO {
            return;
        }
        self.add_fault(Means::WrappingTimers, "timers that wrap", Some(MORE_TIME));
        let reached = space.cycle * self.coverage.quiet_cycles;
        let uptime = |width: &Width| format!("an uptime of {width}");
        if let Some(width) = Width::USUAL.iter().find(|width| width.period() <= reached) {
            self.add(ItemKind::Fault, &uptime(width), true, None);
        }
        if let Some(width) = Width::USUAL.iter().rfind(|width| width.period() > reached) {
            let widen = (width.period() <= space.longest_quiet_run).then_some(MORE_TIME);
            self.add_excluded(&uptime(width), widen);
        }
    }

    fn add_transients(&mut self) {
        let space = self.space;
        let is_possible = (space.f > 0 || space.has_gst()) && space.oracle.is_none();
        for (means, fault) in TRANSIENTS {
            // To a protocol that stores nothing, a stop is a kill that leaves clean memory.
            if fault != TransientFault::Stop || !space.is_classic {
                let is_listed = space.transient_faults.contains(&fault);
                let widen = unless(is_listed, "list it under `hunt.faults`");
                self.add_fault(means, &name_of(fault), widen.filter(|_| is_possible));
            }
        }
        let restarts = |fault| matches!(fault, &TransientFault::Kill | &TransientFault::Stop);
        if !space.is_classic && space.transient_faults.iter().any(restarts) {
            self.add_excluded("restarts with a lost disk", None);
        }
    }

    fn add_link_failures(&mut self) {
        let space = self.space;
        if space.model.timing == Timing::Synchronous {
            let widen = (!space.is_classic).then_some("set `model.timing: partial`");
            return self.add_excluded("partitions and loss, which are outside the model", widen);
        }
        let widen = space.has_gst().then_some(MORE_TIME);
        self.add_fault(Means::Partition, "partitions", widen);
        self.add_fault(Means::Loss, "loss", widen);
        self.add_fault(Means::Hold, "held messages", widen);
        let has_rounds = space.rounds.0.iter().any(|paths| paths.major.is_some());
        match has_rounds {
            true => self.add_fault(Means::RoundCuts, "cuts by round", widen),
            false => self.add_excluded("cuts by round, since no message numbers its round", None),
        }
    }

    fn add_messages(&mut self) {
        let space = self.space;
        let shape = &space.shape;
        let paths_of = |&field: &usize| &shape.fields[field].paths;
        let changed: BTreeSet<&String> =
            self.coverage.changed_fields.iter().flat_map(paths_of).collect();
        let fields = shape.kinds.iter().flat_map(|kind| &kind.fields);
        let widen =
            if space.allows_lies() { unless(space.f > 0, "raise `f`") } else { Some(ALLOW_LIES) };
        for path in fields.flat_map(paths_of).collect::<BTreeSet<_>>() {
            self.add(ItemKind::Field, path, changed.contains(path) || self.was_edited(path), widen);
        }
        for path in &shape.fixed_fields {
            let can_change = space.may_forge() && !self.is_one_word(path);
            let is_tried = can_change && self.was_edited(path);
            self.add(ItemKind::Field, path, is_tried, widen.filter(|_| can_change));
        }
        let slots = space.layouts.iter().flat_map(|layout| &layout.slots);
        if space.may_forge() && slots.into_iter().any(|slot| slot.content == Content::List) {
            let is_tried = self.coverage.means.contains(&Means::EditedLists);
            self.add(
                ItemKind::Message,
                "lists with items repeated, dropped or moved",
                is_tried,
                widen,
            );
        }
        if space.may_forge() && space.has_structure {
            let is_tried = self.coverage.means.contains(&Means::Splices);
            self.add(ItemKind::Message, "parts of other messages", is_tried, widen);
        }
        if space.has_cores && space.allows_lies() {
            let widen = Some("list them under `protocol.examples`");
            self.add(ItemKind::Message, "types that no honest run sends", false, widen);
        }
    }

    /// Whether `path` has only ever held one word, so that no edit has another to put there.
    fn is_one_word(&self, path: &str) -> bool {
        let slots = self.space.layouts.iter().flat_map(|layout| &layout.slots);
        let words = slots.filter(|slot| slot.path == path && slot.content == Content::Word);
        words.flat_map(|slot| &slot.values).collect::<BTreeSet<_>>().len() == 1
    }

    /// Whether some edit went to `path`, or to something that holds it.
    fn was_edited(&self, path: &str) -> bool {
        let covers = |edited: &String| {
            let mut steps = edited.split('.').zip(path.split('.'));
            steps.all(|(edited, own)| edited == own || edited == EACH)
        };
        self.coverage.edited_paths.iter().any(covers)
    }

    fn add_tactics(&mut self) {
        let space = self.space;
        let novelty = (space.may_forge() || space.has_gst()).then_some((Means::Novelty, "novelty"));
        let uptime = (space.longest_quiet_run > Span::ZERO).then_some((Means::Uptime, "uptime"));
        let faults = self.space.has_timed_faults().then_some((Means::Faults, "faults"));
        let gaps = (space.shape.kinds.len() > 1).then_some((Means::Gaps, "gaps"));
        let tactics =
            [(Means::Timing, "timing"), (Means::Races, "races"), (Means::Branching, "branching")];
        for (means, name) in
            tactics.into_iter().chain(faults).chain(novelty).chain(uptime).chain(gaps)
        {
            self.add(ItemKind::Tactic, name, self.coverage.means.contains(&means), Some(MORE_TIME));
        }
    }
}
