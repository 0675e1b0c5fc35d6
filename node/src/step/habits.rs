//! What a core has shown that it can bear, beyond the letter of the contract. None of it is assumed.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

/// After so many batches that went wrong where single requests did not, a core gets no more.
const MAX_FAILED_BATCHES: u32 = 2;
/// A core's state counts as whole once so many rehearsals have passed, and none has failed.
const REHEARSALS: u32 = 24;
/// After that, one time in so many it is put back by its requests all the same, which checks it again.
const CHECK_EVERY: u32 = 32;

#[derive(Default)]
pub(super) struct Habits {
    failed_batches: AtomicU32,
    passed_rehearsals: AtomicU32,
    has_hidden_state: AtomicBool,
    restorations: AtomicU32,
    /// The rest of a sentence about a node whose core gave two answers to the same requests.
    pub unrepeatable: OnceLock<(crate::NodeId, String)>,
}

impl Habits {
    /// A core that takes each read of its stdin for one line cannot.
    pub(super) fn takes_batches(&self) -> bool {
        self.failed_batches.load(Relaxed) < MAX_FAILED_BATCHES
    }

    pub(super) fn note_failed_batch(&self) {
        self.failed_batches.fetch_add(1, Relaxed);
    }

    /// The core has failed on a single request too, so the batch was not to blame.
    pub(super) fn excuse_failed_batch(&self) {
        self.failed_batches.fetch_sub(1, Relaxed);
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
