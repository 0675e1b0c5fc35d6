//! No clock ever steps back. No deadline forgives a step, but a fault at the node itself may.

use pulse_node::{Interval, NodeId, Ppm, RealTime, Span};
use pulse_property::{Ms, Run, Segment, Violation};
use pulse_scenario::{Fault, FaultKind, Plan};

use super::MAX_VIOLATIONS;
use super::violations::{CLOCK, STEP_BACK};
use super::windows::{Clocks, Window, after_corruption, with_recovery};
use crate::safety::faults_at;

/// A whole node rounds its drifting timer from another origin than the checker does.
const ROUNDING_OF_OWN_TIMERS: Span = Span(2);

/// The largest step back, and the violations. With `always`, a clock must also hold its ground across
/// a restart, and against a jump of its timer.
pub(super) fn judge(
    plan: &Plan,
    run: &Run<'_>,
    clocks: &Clocks,
    always: bool,
) -> (Option<Span>, Vec<Violation>) {
    let mut worst = None;
    let mut violations = Vec::new();
    for node in run.correct.iter() {
        let excuses = |fault: &Fault| {
            fault.loses_disk || (!always && matches!(fault.kind, FaultKind::Clock { .. }))
        };
        let upsets = faults_at(plan, run, node).filter(|(fault, _)| excuses(fault));
        let upsets = upsets.map(|(_, during)| with_recovery(plan, during));
        let exempt: Vec<Interval> = upsets.chain(after_corruption(plan, run, node)).collect();
        let has_own_timer = plan.whole_nodes().contains(node)
            && plan.nodes[node.index()].clock.drift_ppm != Ppm::ZERO;
        let tolerated =
            run.slack.max(if has_own_timer { ROUNDING_OF_OWN_TIMERS } else { Span::ZERO });
        let first = violations.len();
        for (at, step) in steps(run, clocks, node, always) {
            if step > tolerated && exempt.iter().any(|during| during.contains(at)) {
                continue;
            }
            worst = worst.max(Some(if step > tolerated { step } else { Span::ZERO }));
            if step > tolerated && violations.len() - first < MAX_VIOLATIONS {
                violations.push(Violation {
                    measured_ms: Some(Ms(step)),
                    bound_ms: Some(Ms(Span::ZERO)),
                    ..Violation::new(CLOCK, STEP_BACK, run.since_zero(at), vec![node])
                });
            }
        }
    }
    (worst, violations)
}

/// At each breakpoint, how far the clock goes back: at once, or by running backwards until the next.
fn steps<'a>(
    run: &'a Run<'_>,
    clocks: &'a Clocks,
    node: NodeId,
    across_restarts: bool,
) -> impl Iterator<Item = (RealTime, Span)> + 'a {
    let running = clocks.windows(node, Window::Running);
    // The log of a node that is killed does not say when its clock was last there to be read.
    let last_seen = move |segment: &Segment| {
        let begun = running.partition_point(|window| window.from < segment.during.to);
        let went_away = begun.checked_sub(1).map_or(segment.during.from, |last| running[last].to);
        segment.during.to.min(went_away).max(segment.during.from)
    };
    let mut before: Option<Segment> = None;
    let segments =
        clocks.segments(run.logs, node).take_while(|segment| segment.during.from <= run.during.to);
    segments.map(move |segment| {
        let first = segment.read_at_least(segment.during.from);
        let compared = before
            .replace(segment)
            .filter(|before| across_restarts || before.process == segment.process);
        let step =
            compared.map_or(Span::ZERO, |before| before.read_at_least(last_seen(&before)) - first);
        (segment.during.from, step.max(first - segment.read_at_least(last_seen(&segment))))
    })
}
