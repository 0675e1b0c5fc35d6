//! What the caller of a hunt chooses.

use std::path::Path;
use std::time::Duration;

use crate::archive::Archive;

/// A hunt's budget and seed, and the caller's ways to follow and to stop it.
pub struct HuntOptions<'a> {
    /// The limit on the time of the search, at which runs under way are given up. Shrinking comes on top.
    pub time: Duration,
    pub max_runs: u64,
    pub seed: u64,
    /// Whether results guide the search. Without that, it is the baseline for benchmarks.
    pub guided: bool,
    /// Where the archive is kept and the topologies will be saved. Their paths then start from there.
    pub folder: Option<&'a Path>,
    /// Those of the earlier hunts that this one goes on from.
    pub archives: &'a [Archive],
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
    /// Called several times a second.
    pub on_progress: &'a (dyn Fn(&Progress) + Sync),
}

/// Where a search stands, as lines that are safe for a terminal.
pub struct Progress {
    pub runs: u64,
    /// The counts of runs and states, and the first few margins.
    pub headline: String,
    /// The states and the margins over time.
    pub plots: Vec<String>,
    /// The `sometimes` that were reached, and what has not been tried yet.
    pub lists: Vec<String>,
}
