//! How a search went, whatever it found.

use std::sync::atomic::Ordering::Relaxed;

use pulse_node::claim::Assertions;
use serde::Serialize;

use crate::archive::Resumption;
use crate::tactics::SharedProgress;
use crate::timeline::Timeline;

/// How a node was put back to a point of decision.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Restoration {
    Clone,
    /// Through `get_state` and `set_state`.
    State,
    Replay,
}

/// These fields stand in `hunt.json` beside the findings.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct SearchRecord {
    /// The pieces of runs that went from one point of decision to the next.
    branches: u64,
    /// `None` if there were no branches.
    restored_by: Option<Restoration>,
    distinct_states: u64,
    /// Whether any run has reached each `sometimes` assertion.
    sometimes: Assertions,
    /// Whether the search had stopped finding things, in words.
    pub conclusion: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    resumed: Option<Resumption>,
    /// The same in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resumed_from: Option<String>,
    timeline: Timeline,
}

impl SearchRecord {
    /// `is_state_whole` is what the simulator has found out about cores.
    pub(crate) fn new(
        progress: &SharedProgress,
        timeline: Timeline,
        (has_cores, is_state_whole): (bool, Option<bool>),
        resumed: Option<Resumption>,
    ) -> Self {
        let branches = progress.branches.load(Relaxed);
        let restored_by = match is_state_whole {
            Some(true) => Restoration::State,
            _ if has_cores || progress.branches_from_copies.load(Relaxed) == 0 => {
                Restoration::Replay
            }
            _ => Restoration::Clone,
        };
        Self {
            branches,
            restored_by: (branches > 0).then_some(restored_by),
            distinct_states: timeline.distinct_states(),
            sometimes: progress.coverage().sometimes.clone(),
            conclusion: timeline.conclusion(),
            resumed_from: resumed.as_ref().map(Resumption::to_text),
            resumed,
            timeline,
        }
    }
}
