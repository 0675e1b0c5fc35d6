//! What one hunt leaves for the next: its best attacks, and the states that it has and has not finished.
//!
//! `file` reads and writes `archive.json`. `inheritance` merges the archives that a hunt resumes, and
//! `writer` makes the hunt's own.

mod file;
mod identity;
mod inheritance;
mod renumbering;
mod writer;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use self::file::Archive;
use self::identity::Identity;
pub(crate) use self::inheritance::{Inheritance, Resumption};
pub(crate) use self::writer::ArchiveWriter;
use crate::candidate::Candidate;
use crate::digest::Digest;
use crate::state_count::StateCount;
use crate::tactics::Thread;

/// These bound the size of an archive, however many hunts have added to it.
const MAX_COUNTEREXAMPLES: usize = 16;
const MAX_ATTACKS: usize = 256;
const MAX_OPEN_STATES: usize = 2000;
const MAX_FINISHED_STATES: usize = 100_000;
const MAX_HUNTS: usize = 2000;

/// The body of an archive.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Contents {
    /// The topology that was hunted, with its paths from the archive's folder.
    topology: String,
    #[serde(flatten)]
    identity: Identity,
    #[serde(flatten)]
    knowledge: Knowledge,
}

/// What some hunts have learned. That of several can be merged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Knowledge {
    /// Each by a digest of its seed and of the hunts that it resumed, so that a merge counts it once.
    hunts: BTreeMap<String, Effort>,
    counterexamples: Vec<Candidate>,
    /// The best come first.
    attacks: Vec<Candidate>,
    pub states: StoredStates,
    pub distinct_states: StateCount,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Effort {
    pub runs: u64,
    pub seconds: f64,
}

/// Where the main explorations of the branching tactic stand.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StoredStates {
    pub finished: BTreeSet<Digest>,
    /// The most promising come first.
    pub open: Vec<OpenState>,
}

/// A state with work left, and the way to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OpenState {
    pub attack: Candidate,
    /// The point of decision before it. `None` for the start of the nodes.
    pub branched_at: Option<pulse_node::Span>,
    pub name: Digest,
}

/// Takes from each list in turn, so that the best of all come first.
fn in_turn<T>(lists: impl IntoIterator<Item = Vec<T>>) -> impl Iterator<Item = T> {
    let mut ranked: Vec<_> =
        lists.into_iter().flat_map(|list| list.into_iter().enumerate()).collect();
    ranked.sort_by_key(|&(rank, _)| rank);
    ranked.into_iter().map(|(_, item)| item)
}

/// The first `most` of those, without repeats.
fn interleaved<T: PartialEq>(lists: impl IntoIterator<Item = Vec<T>>, most: usize) -> Vec<T> {
    let mut merged = Vec::new();
    for item in in_turn(lists) {
        if merged.len() < most && !merged.contains(&item) {
            merged.push(item);
        }
    }
    merged
}

impl StoredStates {
    pub(crate) fn merged(all: impl IntoIterator<Item = Self>) -> Self {
        let (finished, open): (Vec<_>, Vec<_>) =
            all.into_iter().map(|own| (own.finished, own.open)).unzip();
        let finished: BTreeSet<Digest> = finished.into_iter().flatten().collect();
        let mut names = BTreeSet::new();
        let open =
            in_turn(open).filter(|open| !finished.contains(&open.name) && names.insert(open.name));
        Self {
            open: open.take(MAX_OPEN_STATES).collect(),
            finished: finished.into_iter().take(MAX_FINISHED_STATES).collect(),
        }
    }

    /// All finished states, and one thread's part of the open ones.
    pub(crate) fn share_of(&self, thread: Thread) -> Self {
        Self {
            finished: self.finished.clone(),
            open: thread.share_of(&self.open).cloned().collect(),
        }
    }
}

impl Knowledge {
    fn merged(all: Vec<Self>) -> Self {
        let mut merged = Self::default();
        let mut lists = (Vec::new(), Vec::new(), Vec::new());
        for own in all {
            merged.hunts.extend(own.hunts);
            merged.distinct_states.merge(&own.distinct_states);
            lists.extend([(own.counterexamples, own.attacks, own.states)]);
        }
        // The oldest efforts cannot be told from the others, so some become one.
        while merged.hunts.len() > MAX_HUNTS
            && let Some((_, folded)) = merged.hunts.pop_last()
            && let Some(mut first) = merged.hunts.first_entry()
        {
            first.get_mut().runs += folded.runs;
            first.get_mut().seconds += folded.seconds;
        }
        Self {
            counterexamples: interleaved(lists.0, MAX_COUNTEREXAMPLES),
            attacks: interleaved(lists.1, MAX_ATTACKS),
            states: StoredStates::merged(lists.2),
            ..merged
        }
    }

    /// Its counterexamples, and then its best attacks.
    pub(crate) fn all_attacks(&self) -> impl Iterator<Item = &Candidate> {
        self.counterexamples.iter().chain(&self.attacks)
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::NodeSet;

    use super::*;
    use crate::candidate::Tactic;

    #[test]
    fn a_state_that_one_hunt_has_finished_is_open_in_no_merge() {
        let states = |finished: &[u64], open: &[u64]| {
            let attack = Candidate::plain(Tactic::Branching, 4, NodeSet::EMPTY);
            let open = open.iter().map(|&name| OpenState {
                attack: attack.clone(),
                branched_at: None,
                name: Digest(name),
            });
            StoredStates {
                finished: finished.iter().copied().map(Digest).collect(),
                open: open.collect(),
            }
        };
        let merged = StoredStates::merged([states(&[1], &[2, 3, 4]), states(&[2], &[5, 1, 3])]);
        assert_eq!(merged.finished, [1, 2].map(Digest).into());
        assert_eq!(merged.open.iter().map(|open| open.name.0).collect::<Vec<_>>(), [5, 3, 4]);
    }

    #[test]
    fn each_list_gets_its_best_into_a_short_merge() {
        assert_eq!(interleaved([vec![1, 2, 3, 4], vec![1, 5, 6]], 4), [1, 2, 5, 3]);
    }
}
