//! What a core has shown that it can bear, beyond the letter of the contract. None of it is assumed.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

/// After so many batches that went wrong where single requests did not, a core gets no more.
const MAX_FAILED_BATCHES: u32 = 2;
/// A failure in a batch costs one more process, so a core that has just failed gets none for so many turns.
const SINGLE_TURNS_AFTER_A_FAILURE: u32 = 2000;
/// A core's state counts as whole once so many rehearsals have passed, and none has failed.
const REHEARSALS: u32 = 24;
/// After that, one time in so many it is put back by its requests all the same, which checks it again.
const CHECK_EVERY: u32 = 32;

#[derive(Default)]
pub(super) struct Habits {
    failed_batches: AtomicU32,
    single_turns: AtomicU32,
    passed_rehearsals: AtomicU32,
    has_hidden_state: AtomicBool,
    restorations: AtomicU32,
    /// The rest of a sentence about a node whose core gave two answers to the same requests.
    pub unrepeatable: OnceLock<(crate::NodeId, String)>,
}

impl Habits {
    /// Whether it may get a batch this time. A core that takes each read of its stdin for one line cannot.
    pub(super) fn claim_batch(&self) -> bool {
        let is_single =
            self.single_turns.fetch_update(Relaxed, Relaxed, |turns| turns.checked_sub(1));
        is_single.is_err() && self.failed_batches.load(Relaxed) < MAX_FAILED_BATCHES
    }

    pub(super) fn note_failed_batch(&self) {
        self.failed_batches.fetch_add(1, Relaxed);
    }

    /// The core has failed on a single request, so a batch that failed before it was not to blame.
    pub(super) fn note_failure(&self, has_failed_batch: bool) {
        self.failed_batches.fetch_sub(has_failed_batch.into(), Relaxed);
        self.single_turns.store(SINGLE_TURNS_AFTER_A_FAILURE, Relaxed);
    }

    /// Whether `get_state` gives all that the core remembers. `None` until that has been checked.
    pub(super) fn is_state_whole(&self) -> Option<bool> {
        match self.has_hidden_state.load(Relaxed) {
            true => Some(false),
            false => (self.passed_rehearsals.load(Relaxed) >= REHEARSALS).then_some(true),
        }
    }

    pub(super) fn note_passed_rehearsal(&self) {
        self.passed_rehearsals.fetch_add(1, Relaxed);
    }

    pub(super) fn note_hidden_state(&self) {
        self.has_hidden_state.store(true, Relaxed);
    }

    /// Whether to put the core back through `set_state` this time.
    pub(super) fn claim_restoration(&self) -> bool {
        self.is_state_whole() == Some(true)
            && !self.restorations.fetch_add(1, Relaxed).is_multiple_of(CHECK_EVERY)
    }
}
