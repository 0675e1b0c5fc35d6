//! Gives the novelty, uptime, gaps and branching tactics their share of a thread.
//!
//! They have dice of their own, so the other tactics try the same attacks with them as without.

use pulse_node::{Dice, Ppm};

use super::gaps::GapsTactic;
use super::novelty::NoveltyTactic;
use super::progress::CandidateRunner;
use super::uptime::UptimeTactic;
use super::{Search, Thread};
use crate::branching::BranchingTactic;

const STREAM_OF_NOVELTY: u64 = 2 << 32;
const STREAM_OF_UPTIME: u64 = 3 << 32;
const STREAM_OF_BRANCHING: u64 = 4 << 32;
const STREAM_OF_GAPS: u64 = 5 << 32;
/// Messages of numbers alone give edits little to do, so there the timing tactic gets a head start.
const HEAD_START_IN_RUNS: u64 = 150;
/// Most flaws show within so many runs of the timing tactic.
const HEAD_START_ON_BRANCHING: u64 = 50;
/// The flaws that need a wide gap are the rarest.
const HEAD_START_ON_GAPS: u64 = 2000;
/// The steps of each tactic, for every so many of the timing, races and faults tactics.
const WHOLE: u64 = 16;
/// With no margin to climb on, the other tactics can only draw at random.
const SHARE_FOR_SAFETY: u64 = 64;
const SHARE_WITH_GST: u64 = 24;
const SHARE_WITH_STRUCTURE: u64 = 16;
const SHARE_WITH_NUMBERS: u64 = 2;
const SHARE_OF_UPTIME: u64 = 4;
/// Gaps get one for every two kinds of message, since each kind has windows of its own.
const MOST_SHARE_OF_GAPS: u64 = 4;
/// With exact timers, windows end on the multiples of d/2 that the races tactic aims at.
const MOST_SHARE_OF_GAPS_WITHOUT_DRIFT: u64 = 1;
const SHARE_OF_BRANCHING: u64 = 3;
/// A built-in protocol's states are mostly times, and seldom meet.
const SHARE_OF_BRANCHING_IF_BUILT_IN: u64 = 1;
const SHARE_OF_BRANCHING_IF_CONVERGING: u64 = 96;

/// What the timing, races and faults tactics have done so far.
#[derive(Clone, Copy)]
pub(super) struct Done {
    pub steps: u64,
    pub runs: u64,
    pub timing_runs: u64,
}

/// The branching tactic, whose share changes as it goes.
struct BranchingTurns<'a> {
    tactic: BranchingTactic<'a>,
    usual_share: u64,
    /// The steps of the other tactics that it has been credited for, and what is left of that credit.
    credited: u64,
    credit: i64,
}

impl BranchingTurns<'_> {
    fn catch_up(&mut self, done: Done) -> Option<()> {
        let share = match self.tactic.is_converging() {
            true => SHARE_OF_BRANCHING_IF_CONVERGING,
            false => self.usual_share,
        };
        let steps = done.steps - std::mem::replace(&mut self.credited, done.steps);
        if done.timing_runs >= HEAD_START_ON_BRANCHING {
            self.credit += (steps * share / WHOLE) as i64;
        }
        if self.credit > 0 {
            self.credit = self.tactic.work(self.credit, done.steps / done.runs.max(1))?;
        }
        Some(())
    }
}

pub(super) struct SideTactics<'a> {
    novelty: NoveltyTactic<'a>,
    share_of_novelty: u64,
    share_of_gaps: u64,
    /// Only the first thread has it, and only in a guided search.
    uptime: Option<UptimeTactic<'a>>,
    /// Only a guided search has these two.
    gaps: Option<GapsTactic<'a>>,
    branching: Option<BranchingTurns<'a>>,
    /// The steps that the other tactics took in their head start.
    head_start: u64,
    head_start_on_gaps: u64,
}

impl<'a> SideTactics<'a> {
    pub(super) fn new(search: &Search<'a>, runner: CandidateRunner<'a>, thread: Thread) -> Self {
        let Search { space, options, seed, inherited, .. } = *search;
        let dice = |stream: u64| Dice::stream(seed, stream + thread.index as u64);
        let is_built_in = space.is_built_in();
        let has_uptime = thread.index == 0 && options.guided && !is_built_in;
        let branching = || BranchingTurns {
            tactic: BranchingTactic::new(
                space,
                runner,
                (dice(STREAM_OF_BRANCHING), seed),
                thread,
                inherited.states.share_of(thread),
            ),
            usual_share: if is_built_in {
                SHARE_OF_BRANCHING_IF_BUILT_IN
            } else {
                SHARE_OF_BRANCHING
            },
            credited: 0,
            credit: 0,
        };
        Self {
            novelty: NoveltyTactic::new(space, runner, dice(STREAM_OF_NOVELTY), options.guided),
            share_of_novelty: match space.may_forge() {
                _ if space.has_gst() && space.promises_only_safety => SHARE_FOR_SAFETY,
                _ if space.has_gst() => SHARE_WITH_GST,
                true if space.has_structure => SHARE_WITH_STRUCTURE,
                true => SHARE_WITH_NUMBERS,
                false => 0,
            },
            uptime: has_uptime
                .then(|| UptimeTactic::new(space, runner, dice(STREAM_OF_UPTIME), options.time)),
            gaps: options.guided.then(|| GapsTactic::new(space, runner, dice(STREAM_OF_GAPS))),
            branching: options.guided.then(branching),
            share_of_gaps: (space.shape.kinds.len() as u64 / 2).min(match space.rho {
                Ppm::ZERO => MOST_SHARE_OF_GAPS_WITHOUT_DRIFT,
                _ => MOST_SHARE_OF_GAPS,
            }),
            head_start: 0,
            head_start_on_gaps: 0,
        }
    }

    /// Returns `None` once the hunt is over.
    pub(super) fn catch_up(&mut self, done: Done) -> Option<()> {
        if self.share_of_novelty <= SHARE_WITH_NUMBERS && done.timing_runs < HEAD_START_IN_RUNS {
            self.head_start = done.steps;
        }
        if let Some(branching) = &mut self.branching {
            branching.catch_up(done)?;
        }
        if let Some(gaps) = &mut self.gaps {
            if done.runs < HEAD_START_ON_GAPS {
                self.head_start_on_gaps = done.steps;
            }
            while gaps.steps * WHOLE < (done.steps - self.head_start_on_gaps) * self.share_of_gaps {
                gaps.step()?;
            }
        }
        let steps = done.steps - self.head_start;
        while self.novelty.steps * WHOLE < steps * self.share_of_novelty {
            self.novelty.step()?;
        }
        let Some(uptime) = &mut self.uptime else { return Some(()) };
        uptime.catch_up(steps * SHARE_OF_UPTIME / WHOLE)?;
        uptime.run_quietly_if_due(done.steps + self.novelty.steps)
    }
}
