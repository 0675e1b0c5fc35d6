//! Keeps a hunt's archive up to date while it searches.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pulse_topology::Topology;

use super::{Contents, Effort, Inheritance, Knowledge, StoredStates, file};
use crate::candidate::Candidate;
use crate::tactics::SharedProgress;

pub(crate) struct ArchiveWriter<'a> {
    folder: &'a Path,
    topology: String,
    inheritance: &'a Inheritance,
    seed: u64,
    /// The first write that failed. The search goes on, since its findings may still be printed.
    pub error: OnceLock<String>,
}

impl<'a> ArchiveWriter<'a> {
    /// `seed` is that of the search.
    pub(crate) fn new(
        folder: &'a Path,
        topology: &Topology,
        inheritance: &'a Inheritance,
        seed: u64,
    ) -> Self {
        let topology = topology.clone().with_paths_from(folder).to_yaml();
        Self { folder, topology, inheritance, seed, error: OnceLock::new() }
    }

    /// Stores what the search has learned in the time that it `took`, with what it has inherited.
    pub(crate) fn write(
        &self,
        progress: &SharedProgress,
        took: Duration,
        counterexample: Option<&Candidate>,
    ) {
        let effort = Effort { runs: progress.runs.load(Relaxed), seconds: took.as_secs_f64() };
        let own = Knowledge {
            hunts: BTreeMap::from([(format!("{:016x}", self.seed), effort)]),
            counterexamples: counterexample.into_iter().cloned().collect(),
            attacks: progress.best_attacks(),
            states: StoredStates::merged(progress.explorations()),
            distinct_states: progress.distinct_states().clone(),
        };
        // The threads' explorations hold what is left of the inherited states.
        let inherited =
            Knowledge { states: StoredStates::default(), ..self.inheritance.knowledge.clone() };
        let contents = Contents {
            topology: self.topology.clone(),
            identity: self.inheritance.identity.clone(),
            knowledge: Knowledge::merged(vec![own, inherited]),
        };
        if let Err(error) = file::write(self.folder, &contents) {
            let _ = self.error.set(format!("{error:#}"));
        }
    }
}
