//! What the caller of a hunt chooses.

use std::path::Path;
use std::time::Duration;

/// A hunt's budget and seed, and the caller's ways to follow and to stop it.
pub struct HuntOptions<'a> {
    /// The limit on the time of the search, at which runs under way are given up. Shrinking comes on top.
    pub time: Duration,
    pub max_runs: u64,
    pub seed: u64,
    /// Whether results guide the search. Without that, it is the baseline for benchmarks.
    pub guided: bool,
    /// Where the topologies will be saved. Their paths then start from there.
    pub folder: Option<&'a Path>,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
    /// Called often, with the count of runs and the least margins so far.
    pub on_progress: &'a (dyn Fn(u64, String) + Sync),
}
