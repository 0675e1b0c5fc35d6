//! What the correct nodes logged about one general, in the order that the checks need.

use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};

use super::events::{DECIDE, Decided, INVOKE};
use pulse_property::Run;

pub(crate) type NodeDecision = (NodeId, Decided);
pub(crate) type Invocation = (RealTime, NodeId);

/// All that the correct nodes logged about one general, in order of time.
#[derive(Default)]
pub(crate) struct GeneralsEvents {
    pub decisions: Vec<NodeDecision>,
    invocations: Vec<Invocation>,
}

impl GeneralsEvents {
    pub(crate) fn collect(&mut self, run: &Run<'_>, general: NodeId) {
        self.decisions.clear();
        self.invocations.clear();
        for (node, log) in run.events() {
            let decision = |(at, values): (_, [i64; 4])| (node, Decided::from_row(at, &values));
            self.decisions.extend(log.rows(&DECIDE, general.0).map(decision));
            self.invocations.extend(log.rows(&INVOKE, general.0).map(|(at, _)| (at, node)));
        }
        self.decisions.sort_by_key(|(_, decided)| decided.opened);
        self.invocations.sort();
    }

    pub(crate) fn invoked(&self, during: Interval) -> &[Invocation] {
        within(&self.invocations, during, |&(at, _)| at)
    }
}

/// The decisions whose instances opened `during` a time.
pub(crate) fn opened(decisions: &[NodeDecision], during: Interval) -> &[NodeDecision] {
    within(decisions, during, |(_, decided)| decided.opened)
}

/// `sorted` is in order of `time`.
fn within<T>(sorted: &[T], during: Interval, time: impl Fn(&T) -> RealTime) -> &[T] {
    let rest = &sorted[sorted.partition_point(|item| time(item) < during.from)..];
    // Most answers are a few of millions, so the end is sought from the start.
    let mut reach = 8;
    while rest.get(reach).is_some_and(|item| time(item) <= during.to) {
        reach *= 4;
    }
    &rest[..rest[..reach.min(rest.len())].partition_point(|item| time(item) <= during.to)]
}

/// The extremes of some decisions.
#[derive(Clone, Copy)]
pub(crate) struct DecisionExtremes {
    pub deciders: NodeSet,
    pub decided: Interval,
    pub recorded: Interval,
    pub age: Span,
}

impl DecisionExtremes {
    const NO_TIME: Interval = Interval { from: RealTime::NEVER, to: RealTime(i64::MIN) };
    pub(crate) const NONE: Self = Self {
        deciders: NodeSet::EMPTY,
        decided: Self::NO_TIME,
        recorded: Self::NO_TIME,
        age: Span(i64::MIN),
    };

    #[inline]
    pub(crate) fn add(&mut self, node: NodeId, Decided { at, recorded, .. }: Decided) {
        let with = |range: Interval, time: RealTime| Interval {
            from: range.from.min(time),
            to: range.to.max(time),
        };
        self.deciders.insert(node);
        self.decided = with(self.decided, at);
        self.recorded = with(self.recorded, recorded);
        self.age = self.age.max(at - recorded);
    }
}
