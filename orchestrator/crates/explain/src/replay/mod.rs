//! Runs a failed simulation again: once to record the time around the violation, and then without
//! one thing after another, to find what the violation needs.

mod draws;
mod filter;
mod replayer;
mod search;
pub(crate) mod tracer;
mod window;

use std::cell::Cell;

use pulse_history::CheckerOutcome;
use pulse_node::Interval;
use pulse_scenario::Plan;
use pulse_sim::Simulate;

use self::replayer::Replayer;
use self::tracer::Tracer;
use crate::evidence::ViolationEvidence;
use crate::evidence::experiment::Experiment;
use crate::focus::Focus;

/// The window grows to take in a cause that lies at most so many cycles before the violation.
const MOST_CYCLES_TO_A_CAUSE: i64 = 8;

/// Gathers the evidence for a simulated run's violation. Returns `None` if the violation does not
/// come again, as with a core whose answers depend on more than its requests. The search for
/// causes ends early once `may_go_on` says no.
pub fn replay(
    simulator: &impl Simulate,
    plan: &Plan,
    focus: &Focus,
    may_go_on: &dyn Fn() -> bool,
) -> Option<ViolationEvidence> {
    let has_checker_failed = Cell::new(false);
    let run = |plan: &Plan, tracer: &mut Tracer<'_>| {
        let history = simulator.run(plan, tracer).ok()?;
        let checker = history.record.as_ref().and_then(|record| record.checker.as_ref());
        // With no answer there is no violation, and whatever was left out would seem to matter.
        if let Some(CheckerOutcome::Failed { .. }) = checker {
            has_checker_failed.set(true);
            return None;
        }
        Some(pulse_check::judge(plan, &history))
    };
    let mut replayer = Replayer::new(plan, focus, &run, may_go_on);
    let (mut evidence, suspects) = replayer.reproduce()?;
    let replays = search::find_causes(&mut replayer, &suspects);
    let first_cause =
        replays.iter().flat_map(Experiment::few_causes).next().map(|cause| cause.sent_ns);
    let earliest = focus.at - plan.cycle * MOST_CYCLES_TO_A_CAUSE;
    if let Some(from) = first_cause.map(|sent| sent - plan.cycle)
        && (earliest..focus.window.from).contains(&from)
    {
        let wider = replayer.record_window(Interval::new(from, focus.window.to));
        evidence = wider.map_or(evidence, |(evidence, _)| evidence);
    }
    Some(ViolationEvidence {
        replays,
        is_search_cut: replayer.is_out_of_budget,
        has_checker_failed: has_checker_failed.get() || replayer.has_waited_too_long,
        ..evidence
    })
}
