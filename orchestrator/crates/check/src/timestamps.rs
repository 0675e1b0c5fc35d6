//! Holds the time that a pulse claims against the time at which its line arrived.

use pulse_history::{Interval, PulseArrival};
use pulse_node::{NodeId, NodeSet, Span};

use super::Cause;
use super::observed::Observed;
use super::verdict::Stage;

/// One line may be held up this long on its way, by an engine or a disk that nobody watches.
const HICCUP: Span = Span::from_millis(150);
/// So many late lines in a row are no hiccup.
const HABIT: usize = 3;

pub fn match_arrivals(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    let Some(watch) = run.watch() else { return share_one_clock(run) };
    // Some runtimes fire a timer a little before its time.
    let early = run.plan.negligible_stall() + run.clock_error();
    for (node, log) in run.logs() {
        let arrivals = watch.arrivals.iter().filter(|arrival| arrival.node == node);
        let is_impossible = |it: &&PulseArrival| {
            it.claimed_ns > it.arrived_ns + early || it.claimed_ns + run.plan.cycle < log.starts[0]
        };
        if let Some(arrival) = arrivals.clone().find(is_impossible) {
            let (claimed, arrived) =
                (run.since_zero(arrival.claimed_ns), run.since_zero(arrival.arrived_ns));
            let detail = format!(
                "node {node} logs another clock: a pulse that arrived at {arrived} claims to be at {claimed}; give `t_ns` in nanoseconds of CLOCK_MONOTONIC"
            );
            stage.doubt(Cause::WrongClock, detail);
        } else if let Some(lag) = worst_lag(run, node, arrivals) {
            let lag = lag.in_millis();
            let fact = format!(
                "the pulses of node {node} arrived up to {lag} after their `t_ns`, with no stall to explain it"
            );
            let cure = "read CLOCK_MONOTONIC at the pulse itself, and flush each line";
            stage.doubt(Cause::LateLog, format!("{fact}; {cure}"));
            stage.unconfirmed.push(fact);
        }
    }
    stage
}

/// Without arrivals, all that can be seen is a log that ends before another begins.
fn share_one_clock(run: &Observed<'_>) -> Stage {
    let mut stage = Stage::default();
    for (node, _) in run.logs().filter(|(_, log)| log.stop.is_some_and(|it| it < run.during.from)) {
        let detail = format!(
            "logs/{node}.jsonl ends before another log begins; put all logs on one clock, or restore faults.json"
        );
        stage.doubt(Cause::WrongClock, detail);
    }
    stage
}

/// The longest unexplained lag, if the lags could hide a skew past the bound.
fn worst_lag<'a>(
    run: &Observed<'_>,
    node: NodeId,
    arrivals: impl Iterator<Item = &'a PulseArrival>,
) -> Option<Span> {
    let tolerated = run.plan.bounds().skew.max(PulseArrival::PROMPT) + run.clock_error() * 2;
    let lags = arrivals.map(|arrival| (arrival.pulse, unexplained_lag(run, node, arrival)));
    let late: Vec<(u64, Span)> = lags.filter(|&(_, lag)| lag > tolerated).collect();
    let is_habit = late.chunk_by(|a, b| a.0 + 1 == b.0).any(|in_a_row| in_a_row.len() >= HABIT);
    late.iter().map(|&(_, lag)| lag).max().filter(|&worst| is_habit || worst > tolerated + HICCUP)
}

fn unexplained_lag(run: &Observed<'_>, node: NodeId, arrival: &PulseArrival) -> Span {
    let under_way = Interval::new(arrival.claimed_ns, arrival.arrived_ns);
    let waits = run.watch().into_iter().flat_map(|watch| &watch.waits);
    let waits = waits.filter(|wait| wait.node == node).map(|wait| wait.during);
    let held_up = run.stalls().chain(waits).chain(run.downtimes(NodeSet::only(node)));
    // On a loaded host some CPU is busy most of the time, so that must not explain any lag at all.
    let queued = under_way.covered_by(run.busy_times()).min(HICCUP);
    under_way.length() - under_way.covered_by(held_up) - queued
}
