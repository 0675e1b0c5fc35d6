//! How long a candidate's run must be for its promises to be judged.

use pulse_check::CYCLES_OF_CLOSURE;
use pulse_node::Span;
use pulse_scenario::Plan;

use super::LONGEST_RUN;

/// After a deadline, a run goes on for this many times `commits.every`.
const COMMIT_GAPS_OF_CLOSURE: i64 = 3;
/// Where only safety is promised, a fault gets up to this many cycles to do its harm.
const CYCLES_FOR_HARM: i64 = 3;

#[derive(Clone, Copy)]
pub(crate) struct RunLengths {
    /// The deadline for convergence, around which a candidate's windows and changes lie. Where only
    /// safety is promised there is none, and the middle of the run stands in for it.
    pub deadline: Span,
    /// The time from the end of one node's fault to its deadline.
    pub rejoin: Span,
    /// The same for any fault, which may have upset the whole system.
    pub recovery: Span,
    /// How long a run goes on after a deadline.
    pub closure: Span,
    /// No run is shorter. It is zero if the deadlines alone say how long a run must be.
    pub least: Span,
}

impl RunLengths {
    pub(crate) fn new(plan: &Plan) -> Self {
        let promises = &plan.promises;
        // Only the user knows how much of a run a checker or a promise of safety needs.
        let given = plan.duration.min(LONGEST_RUN);
        if !promises.have_deadlines() && promises.checker.is_none() {
            let deadline = given / 2;
            let recovery = deadline.min(plan.cycle * CYCLES_FOR_HARM);
            return Self {
                deadline,
                rejoin: recovery,
                recovery,
                closure: plan.cycle,
                least: given,
            };
        }
        let spec = plan.bounds();
        let commit_gap = promises.commits_every.unwrap_or_default();
        Self {
            deadline: spec.converge_within,
            rejoin: spec.rejoin_within,
            recovery: plan.longest_recovery(),
            closure: (plan.cycle * CYCLES_OF_CLOSURE).max(commit_gap * COMMIT_GAPS_OF_CLOSURE),
            least: if promises.checker.is_some() { given } else { Span::ZERO },
        }
    }
}
