//! When each node's clock is judged.

use pulse_node::{Interval, NodeId, NodeSet, Ppm, RealTime, Span, WallTime};
use pulse_property::{Observations, Origin, Reading, Run, Segment};
use pulse_scenario::{Fault, Graph, Plan};

use crate::safety::{EVER, corrupts, faults_at};

/// All that it takes, beside the logs, to follow the correct nodes' clocks.
#[derive(Debug)]
pub(super) struct Clocks {
    pub correct: NodeSet,
    pub graph: Graph,
    pub cycle: Span,
    first_start: RealTime,
    /// By node id.
    nodes: Vec<NodeWindows>,
}

/// Each list is in order of time, and its stretches do not overlap.
#[derive(Debug, Default)]
struct NodeWindows {
    drift: Ppm,
    running: Vec<Interval>,
    judged: Vec<Interval>,
    starting: Option<Interval>,
}

/// Which parts of a clock to follow.
#[derive(Clone, Copy)]
pub(super) enum Window {
    /// While its node is neither down nor frozen.
    Running,
    /// While it is held to the bounds.
    Judged,
    /// From the start of the run to its first deadline or trouble.
    Starting,
}

/// A part of a valid clock that lies within one window, and has some length.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub during: Interval,
    pub segment: Segment,
    /// Since when the clock has been valid, and within this window.
    pub unbroken_since: RealTime,
}

impl Clocks {
    /// With `always`, a clock is judged whenever its node runs with sound memory.
    pub(super) fn new(plan: &Plan, run: &Run<'_>, always: bool) -> Self {
        let of_node = |node: NodeId| {
            if !run.correct.contains(node) {
                return NodeWindows::default();
            }
            // A node that is thawed has d to find that its clock has gone stale.
            let thawing = |(fault, during): (&Fault, Interval)| {
                Interval::new(
                    during.from,
                    during.to + if fault.restarts() { Span::ZERO } else { plan.d },
                )
            };
            let away =
                faults_at(plan, run, node).filter(|(fault, _)| fault.silences()).map(thawing);
            let running = without(vec![Interval::new(EVER.from, run.during.to)], away);
            let judged = match always {
                true => without(
                    running.clone(),
                    after_corruption(plan, run, node)
                        .into_iter()
                        .chain(run.unsettled.iter().copied()),
                ),
                false => run.judged(node).collect(),
            };
            let first = run.periods.first().filter(|period| period.origin == Origin::Start);
            let starting = first.and_then(|period| {
                Some(
                    period
                        .uptime_at(node, run.zero)?
                        .during
                        .within(Interval::new(run.zero, period.deadline)),
                )
            });
            NodeWindows {
                drift: plan.nodes[node.index()].clock.drift_ppm,
                running,
                judged,
                starting,
            }
        };
        Self {
            correct: run.correct,
            graph: plan.model.graph.clone(),
            cycle: plan.cycle,
            first_start: run.first_start,
            nodes: plan.all().iter().map(of_node).collect(),
        }
    }

    pub(super) fn true_time(&self, at: RealTime) -> Reading {
        (WallTime::AT_FIRST_START + (at - self.first_start)).into()
    }

    pub(super) fn windows(&self, node: NodeId, window: Window) -> &[Interval] {
        let windows = &self.nodes[node.index()];
        match window {
            Window::Running => &windows.running,
            Window::Judged => &windows.judged,
            Window::Starting => windows.starting.as_slice(),
        }
    }

    /// The whole of a node's valid clock.
    pub(super) fn segments<'a>(
        &self,
        logs: &[Observations<'a>],
        node: NodeId,
    ) -> impl Iterator<Item = Segment> + Clone + use<'a> {
        let drift = self.nodes[node.index()].drift;
        logs[node.index()].claims.into_iter().flat_map(move |claims| claims.clock.segments(drift))
    }

    pub(super) fn pieces<'a>(
        &'a self,
        logs: &[Observations<'a>],
        node: NodeId,
        window: Window,
    ) -> impl Iterator<Item = Piece> + Clone + use<'a> {
        pieces(self.segments(logs, node), self.windows(node, window))
    }
}

/// The parts of `segments` that lie within `windows`.
pub(super) fn pieces(
    segments: impl Iterator<Item = Segment> + Clone,
    mut windows: &[Interval],
) -> impl Iterator<Item = Piece> + Clone {
    let mut segments = segments.peekable();
    let mut unbroken = Interval::new(RealTime::NEVER, RealTime::NEVER);
    std::iter::from_fn(move || {
        loop {
            let segment = *segments.peek()?;
            let window = *windows.first()?;
            if segment.during.to <= window.to {
                segments.next();
            } else {
                windows = &windows[1..];
            }
            let during = segment.during.within(window);
            if during.from < during.to {
                let since = if unbroken.to == during.from { unbroken.from } else { during.from };
                unbroken = Interval::new(since, during.to);
                return Some(Piece { during, segment, unbroken_since: since });
            }
        }
    })
}

/// The times in which a node's memory may be arbitrary: from each corruption until it has had its time to recover.
pub(super) fn after_corruption(plan: &Plan, run: &Run<'_>, node: NodeId) -> Vec<Interval> {
    let at_start =
        plan.corrupted_at_start().contains(node).then_some(Interval::new(EVER.from, run.zero));
    let later = faults_at(plan, run, node).filter(|(fault, _)| corrupts(plan, fault));
    at_start
        .into_iter()
        .chain(later.map(|(_, during)| during))
        .map(|during| with_recovery(plan, during))
        .collect()
}

pub(super) fn with_recovery(plan: &Plan, during: Interval) -> Interval {
    Interval::new(during.from, during.to + plan.longest_recovery())
}

/// What is left of `windows` outside of `holes`.
fn without(windows: Vec<Interval>, holes: impl Iterator<Item = Interval>) -> Vec<Interval> {
    holes.fold(windows, |windows, hole| {
        let sides = [Interval::new(EVER.from, hole.from), Interval::new(hole.to, EVER.to)];
        let rests = windows.into_iter().flat_map(|window| sides.map(|side| window.within(side)));
        rests.filter(|rest| rest.from < rest.to).collect()
    })
}
