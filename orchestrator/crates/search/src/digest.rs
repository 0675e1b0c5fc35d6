//! A short name for a state, or for a part of one.

use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh64::Xxh64;

/// The same value has the same digest in every process, so that an archive can hold digests.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Digest(pub u64);

impl Digest {
    pub(crate) fn of(value: impl Hash) -> Self {
        let mut hasher = Xxh64::new(0);
        value.hash(&mut hasher);
        Self(hasher.finish())
    }
}
