//! The states that the correct nodes show during a run, in what they send, commit and assert.
//!
//! Rounds and hashes differ from run to run, so a state goes by its *outline*: how far each round in a
//! message lies behind its own, how old each hash is, and how long each list. Outlines repeat, and so
//! one that is new is worth a closer look.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use pulse_node::claim::{Assertions, Claim};
use pulse_node::formula::is_table;
use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use serde_json::Value;

use super::round_seen::RoundSeen;
use crate::survey::rounds::{Round, RoundFields};

/// Later rounds are neither listed nor outlined.
const MAX_ROUNDS: usize = 48;
/// Larger distances between rounds, and greater ages, are all alike.
const FAR: i64 = 5;
/// A shorter text is a word, and a longer one a hash or a payload.
const SHORTEST_HASH: usize = 8;

/// A hash of something that a run has shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Feature(u64);

impl Feature {
    fn of(value: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        value.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// Where a run first showed a feature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting {
    /// An index into the run's rounds.
    pub round: usize,
    /// Whether most correct nodes had gone on to a later round without a commit that another had made.
    /// Only from such a state can two commits come to differ.
    pub is_at_risk: bool,
}

/// When a run has nothing more to show.
pub(crate) struct EarlyEnd {
    /// Its timed faults are over by then.
    pub after: Span,
    pub cut_rounds: BTreeSet<Round>,
    pub gst: Span,
    /// After its faults, each correct node must pulse or commit so many times.
    pub results: usize,
    /// If no progress is promised, so many new rounds are enough too.
    pub rounds: Option<usize>,
}

#[derive(Clone, Default)]
struct NodeTrail {
    last_outline: Feature,
    major: i64,
    commits: i64,
    /// Its pulses and commits since the faults ended.
    results: usize,
}

pub(crate) struct StateLog {
    fields: Arc<RoundFields>,
    correct: NodeSet,
    zero: RealTime,
    early_end: Option<EarlyEnd>,
    pub features: BTreeMap<Feature, Sighting>,
    pub rounds: Vec<RoundSeen>,
    pub sometimes: Assertions,
    nodes: Vec<NodeTrail>,
    highest_major: i64,
    /// By kind: the latest round that had it, and its outlines in that round and the one before.
    latest: HashMap<usize, (Round, [Feature; 2])>,
    /// By hash: how many rounds there had been when it first came.
    first_seen: HashMap<Feature, usize>,
    /// By key, the value that was committed first.
    committed: HashMap<Feature, Feature>,
    /// The most commits of any node, and the index of the round in which it came to have them.
    most_commits: (i64, usize),
    /// Whether safety seems broken. Only a run that goes on to its end gets a verdict.
    pub is_suspect: bool,
    pub ends_if_unsafe: bool,
    /// How many rounds in a row have had no fault.
    calm_rounds: usize,
    is_settled: bool,
}

impl StateLog {
    pub(crate) fn new(
        fields: Arc<RoundFields>,
        (n, correct): (usize, NodeSet),
        zero: RealTime,
        early_end: Option<EarlyEnd>,
    ) -> Self {
        Self {
            fields,
            correct,
            zero,
            early_end,
            features: BTreeMap::new(),
            rounds: Vec::new(),
            sometimes: Assertions::default(),
            nodes: vec![NodeTrail::default(); n],
            highest_major: i64::MIN,
            latest: HashMap::new(),
            first_seen: HashMap::new(),
            committed: HashMap::new(),
            most_commits: (0, 0),
            is_suspect: false,
            ends_if_unsafe: false,
            calm_rounds: 0,
            is_settled: false,
        }
    }

    pub(crate) fn sent(&mut self, at: RealTime, from: NodeId, kind: usize, message: &Value) {
        let round = self.fields.of(kind, message);
        let is_correct = self.correct.contains(from);
        if is_correct {
            self.highest_major = self.highest_major.max(round.major.unwrap_or(i64::MIN));
        }
        let Some(index) = self.note_round(at, from, kind, round).filter(|_| is_correct) else {
            return;
        };
        let sighting = Sighting { round: index, is_at_risk: self.is_at_risk(from, index) };
        let mut hasher = DefaultHasher::new();
        self.outline(message, "", (kind, round), &mut hasher);
        let outline = Feature(hasher.finish());
        let node = &mut self.nodes[from.index()];
        let before = std::mem::replace(&mut node.last_outline, outline);
        let step =
            round.major.map(|major| distance(major, std::mem::replace(&mut node.major, major)));
        let lag = round.major.map(|major| distance(self.highest_major, major));
        let mut shown = vec![
            Feature::of((before, outline, step)),
            Feature::of((outline, lag.map(i64::signum))),
        ];
        let (latest, earlier) = self.latest.entry(kind).or_default();
        if *latest != round {
            shown.extend([Feature::of((earlier[0], outline)), Feature::of((*earlier, outline))]);
            *latest = round;
            *earlier = [outline, earlier[0]];
        }
        for feature in shown {
            self.features.entry(Feature::of((feature, sighting.is_at_risk))).or_insert(sighting);
        }
    }

    fn is_at_risk(&self, node: NodeId, round: usize) -> bool {
        let commits = |node: NodeId| self.nodes[node.index()].commits;
        let behind =
            self.correct.iter().filter(|&other| commits(other) < self.most_commits.0).count();
        commits(node) < self.most_commits.0
            && behind * 2 > self.correct.len()
            && round > self.most_commits.1
    }

    fn show(&mut self, what: impl Hash) {
        let sighting = Sighting { round: self.rounds.len().saturating_sub(1), is_at_risk: false };
        self.features.entry(Feature::of(what)).or_insert(sighting);
    }

    /// Returns the index of the round, if it is listed. A faulty node opens none.
    fn note_round(
        &mut self,
        at: RealTime,
        from: NodeId,
        kind: usize,
        round: Round,
    ) -> Option<usize> {
        let known = self.rounds.iter().rposition(|seen| seen.round == round);
        if known.is_none() && (self.rounds.len() == MAX_ROUNDS || !self.correct.contains(from)) {
            return None;
        }
        let index = known.unwrap_or_else(|| {
            self.rounds.push(RoundSeen::new(round, (at - self.zero).max(Span::ZERO)));
            self.note_new_round(round, at);
            self.rounds.len() - 1
        });
        self.rounds[index].note(kind, from);
        Some(index)
    }

    fn outline(
        &mut self,
        value: &Value,
        name: &str,
        (kind, round): (usize, Round),
        hasher: &mut DefaultHasher,
    ) {
        match value {
            Value::Null => 0.hash(hasher),
            Value::Bool(flag) => flag.hash(hasher),
            Value::Number(number) => {
                let counted = self.fields.counted_against(kind, name, round);
                counted.zip(number.as_i64()).map(|(own, other)| distance(own, other)).hash(hasher);
            }
            Value::String(text)
                if text.len() < SHORTEST_HASH && !text.contains(char::is_numeric) =>
            {
                text.hash(hasher)
            }
            Value::String(text) => {
                let now = self.rounds.len();
                let first = *self.first_seen.entry(Feature::of(text)).or_insert(now);
                distance(now as i64, first as i64).hash(hasher);
            }
            // The items of a list are mostly alike, so the first stands for all.
            Value::Array(items) => {
                items.len().min(self.nodes.len()).hash(hasher);
                items
                    .iter()
                    .take(1)
                    .for_each(|item| self.outline(item, name, (kind, round), hasher));
            }
            Value::Object(entries) if is_table(entries) => {
                entries.len().min(self.nodes.len()).hash(hasher)
            }
            Value::Object(entries) => entries
                .iter()
                .for_each(|(name, entry)| self.outline(entry, name, (kind, round), hasher)),
        }
    }

    pub(crate) fn line(&mut self, node: NodeId, at: RealTime, entry: &Entry) {
        if !self.correct.contains(node) {
            return;
        }
        match entry {
            Entry::Start => {
                self.nodes[node.index()].last_outline =
                    Feature::of((self.nodes[node.index()].last_outline, 0))
            }
            Entry::Pulse(_) => self.note_result(node, at),
            Entry::Claim(claim) => self.note_claim(node, at, claim),
            _ => {}
        }
    }

    fn note_claim(&mut self, node: NodeId, at: RealTime, claim: &Claim) {
        match claim {
            Claim::Commit(commit) => {
                let [key, value] =
                    [&commit.key, &commit.value].map(|part| Feature::of(part.to_string()));
                self.is_suspect |= *self.committed.entry(key).or_insert(value) != value;
                self.nodes[node.index()].commits += 1;
                let commits = self.nodes[node.index()].commits;
                let behind = self
                    .correct
                    .iter()
                    .filter(|other| self.nodes[other.index()].commits < commits - 1);
                self.show(("commit", behind.count(), self.nodes[node.index()].last_outline));
                if commits > self.most_commits.0 {
                    self.most_commits = (commits, self.rounds.len().saturating_sub(1));
                }
                self.note_result(node, at);
            }
            Claim::Always { always } => self.is_suspect |= always.values().any(|holds| !holds),
            Claim::Sometimes { sometimes } => {
                for (name, _) in sometimes.iter().filter(|&(_, &is_reached)| is_reached) {
                    self.show(("sometimes", name));
                    self.sometimes.insert(name.clone(), true);
                }
            }
            _ => {}
        }
    }

    /// The early end, once the run is past its faults.
    fn past_faults(&self, at: RealTime) -> Option<&EarlyEnd> {
        let at = at - self.zero;
        let is_past = |end: &&EarlyEnd| {
            let is_reached =
                |last: &Round| last.major.is_some_and(|major| major <= self.highest_major);
            at >= end.after && (at >= end.gst || end.cut_rounds.last().is_none_or(is_reached))
        };
        self.early_end.as_ref().filter(is_past)
    }

    fn note_result(&mut self, node: NodeId, at: RealTime) {
        let Some(results) = self.past_faults(at).map(|end| end.results) else { return };
        self.nodes[node.index()].results += 1;
        let is_done = |node: NodeId| self.nodes[node.index()].results >= results;
        self.is_settled |= self.correct.iter().all(is_done);
    }

    fn note_new_round(&mut self, round: Round, at: RealTime) {
        let is_cut = |end: &EarlyEnd| end.cut_rounds.contains(&round);
        self.calm_rounds =
            if self.past_faults(at).is_none_or(is_cut) { 0 } else { self.calm_rounds + 1 };
        let enough = self.early_end.as_ref().and_then(|end| end.rounds);
        self.is_settled |= enough
            .is_some_and(|enough| self.calm_rounds > enough || self.rounds.len() == MAX_ROUNDS);
    }

    pub(crate) fn has_ended_early(&self) -> bool {
        if self.is_suspect { self.ends_if_unsafe } else { self.is_settled }
    }
}

fn distance(later: i64, earlier: i64) -> i64 {
    later.saturating_sub(earlier).clamp(-FAR, FAR)
}
