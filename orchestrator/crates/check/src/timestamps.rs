//! Holds the time that a pulse claims against the time at which its line arrived.

use pulse_history::{Interval, PulseArrival};
use pulse_node::{NodeId, NodeSet, Span};

use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;
use crate::observed::ObservedRun;

/// One line may be held up this long on its way, by an engine or a disk that nobody watches.
const MAX_ISOLATED_LAG: Span = Span::from_millis(150);
/// This many late lines in a row are no accident, however small their lag.
const PERSISTENT_LATE_LINES: usize = 3;

/// Doubts the log of each node whose pulses claim times that do not fit their arrivals.
pub(crate) fn match_arrivals(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    let Some(watch) = run.watch() else { return share_one_clock(run) };
    // Some runtimes fire a timer a little before its time.
    let early = run.plan.negligible_stall() + run.clock_error();
    for (node, log) in run.logs() {
        let arrivals = watch.arrivals.iter().filter(|arrival| arrival.node == node);
        let is_impossible = |arrival: &&PulseArrival| {
            arrival.claimed_ns > arrival.arrived_ns + early
                || arrival.claimed_ns + run.plan.cycle < log.starts[0]
        };
        if let Some(arrival) = arrivals.clone().find(is_impossible) {
            let claimed = run.since_zero(arrival.claimed_ns);
            let arrived = run.since_zero(arrival.arrived_ns);
            let finding = format!(
                "node {node} logs another clock: a pulse that arrived at {arrived} claims to be at {claimed}"
            );
            result.doubt(Cause::WrongClock, Diagnosis::new(finding, Cure::UseMonotonicClock));
        } else if let Some(lag) = worst_lag(run, node, arrivals) {
            let lag = lag.in_millis();
            let finding = format!(
                "the pulses of node {node} arrived up to {lag} after their `t_ns`, with no stall to explain it"
            );
            result.doubt(Cause::LateLog, Diagnosis::new(&finding, Cure::LogPromptly));
            result.unconfirmed.push(finding);
        }
    }
    result
}

/// Without arrivals, all that can be seen is a log that ends before another begins.
fn share_one_clock(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    for (node, _) in
        run.logs().filter(|(_, log)| log.stop.is_some_and(|stop| stop < run.during.from))
    {
        let finding = format!("logs/{node}.jsonl ends before another log begins");
        result.doubt(Cause::WrongClock, Diagnosis::new(finding, Cure::ShareOneClock));
    }
    result
}

/// The longest unexplained lag, if the lags could hide a skew past the bound.
fn worst_lag<'a>(
    run: &ObservedRun<'_>,
    node: NodeId,
    arrivals: impl Iterator<Item = &'a PulseArrival>,
) -> Option<Span> {
    let tolerated = run.plan.bounds().skew.max(PulseArrival::PROMPT) + run.clock_error() * 2;
    let lags = arrivals.map(|arrival| (arrival.pulse, unexplained_lag(run, node, arrival)));
    let late: Vec<(u64, Span)> = lags.filter(|&(_, lag)| lag > tolerated).collect();
    let is_persistent = late
        .chunk_by(|(pulse, _), (next, _)| pulse + 1 == *next)
        .any(|in_a_row| in_a_row.len() >= PERSISTENT_LATE_LINES);
    late.iter()
        .map(|&(_, lag)| lag)
        .max()
        .filter(|&worst| is_persistent || worst > tolerated + MAX_ISOLATED_LAG)
}

fn unexplained_lag(run: &ObservedRun<'_>, node: NodeId, arrival: &PulseArrival) -> Span {
    let under_way = Interval::new(arrival.claimed_ns, arrival.arrived_ns);
    let waits = run.watch().into_iter().flat_map(|watch| &watch.waits);
    let waits = waits.filter(|wait| wait.node == node).map(|wait| wait.during);
    let held_up = run.stalls().chain(waits).chain(run.downtimes(NodeSet::only(node)));
    // On a loaded host some CPU is busy most of the time, so that must not explain any lag at all.
    let queued = under_way.covered_by(run.busy_times()).min(MAX_ISOLATED_LAG);
    under_way.length() - under_way.covered_by(held_up) - queued
}
