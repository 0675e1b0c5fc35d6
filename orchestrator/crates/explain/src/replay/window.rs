//! Records the messages, lines and states of a window while a replay passes through it.

use std::collections::VecDeque;

use pulse_node::claim::Claim;
use pulse_node::log::{self, Entry};
use pulse_node::node::Snapshot;
use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_scenario::Plan;

use super::filter::DeliveredMessage;
use crate::evidence::ViolationEvidence;
use crate::evidence::excerpt::Excerpt;
use crate::evidence::lines::LineCollector;
use crate::evidence::states::{StateChange, StateTracker, Variables};
use crate::focus::Focus;

/// How many variables are read of the culprit, and of each other node that is followed step by step.
const VARIABLES_OF_THE_CULPRIT: f64 = 300_000.0;
const VARIABLES_OF_ANOTHER: f64 = 50_000.0;
/// What a snapshot costs beside its variables.
const VARIABLES_PER_SNAPSHOT: usize = 20;
/// In a larger system, nodes beyond the culprit and its peers are looked at only when they pulse.
const MOST_NODES_FOLLOWED: usize = 10;
/// The search for a cause looks no further back than so many deliveries.
const MOST_SUSPECTS: usize = 200_000;

/// Gathers the [`ViolationEvidence`] of one window. Reading states is slow, so each node has a budget for it.
pub(crate) struct WindowRecorder<'a> {
    focus: &'a Focus,
    correct: NodeSet,
    /// The nodes whose state is read at each step, as far as the budget allows.
    followed: NodeSet,
    window: Interval,
    pub excerpt: Excerpt,
    lines: LineCollector,
    states: StateTracker,
    /// By node: how many variables were read.
    spent: Vec<usize>,
    /// The nodes that have pulsed since their last snapshot.
    have_pulsed: NodeSet,
    /// The nodes whose last step has a snapshot.
    up_to_date: NodeSet,
    /// The forged messages that correct nodes got, and what the culprit got last.
    pub suspects: VecDeque<DeliveredMessage>,
}

impl<'a> WindowRecorder<'a> {
    pub(crate) fn new(plan: &Plan, focus: &'a Focus, window: Interval) -> Self {
        let is_small = plan.n <= MOST_NODES_FOLLOWED;
        Self {
            focus,
            correct: plan.correct(),
            followed: if is_small { plan.correct() } else { focus.close_nodes() },
            window,
            excerpt: Excerpt::new(focus, window),
            lines: LineCollector::new(plan, focus, window),
            states: StateTracker::default(),
            spent: vec![0; plan.n],
            have_pulsed: NodeSet::EMPTY,
            up_to_date: NodeSet::EMPTY,
            suspects: VecDeque::new(),
        }
    }

    pub(crate) fn finish(self) -> ViolationEvidence {
        ViolationEvidence::new(
            self.window,
            Some(self.excerpt.finish()),
            self.lines,
            self.states.changes,
        )
    }

    pub(crate) fn line(&mut self, node: NodeId, at: RealTime, entry: &Entry) {
        let is_lasting = match entry {
            Entry::Claim(claim) => matches!(**claim, Claim::Store { .. }),
            other => matches!(other, Entry::Start),
        };
        if !self.correct.contains(node) || !(is_lasting || self.lines.wants(at)) {
            return;
        }
        if matches!(entry, Entry::Pulse(_)) && self.window.contains(at) {
            self.have_pulsed.insert(node);
        }
        let json = serde_json::to_string(&log::Line { entry: entry.clone(), t_ns: at, seq: None });
        let json = json.unwrap_or_default();
        self.lines.offer(node, at, serde_json::from_str(&json).unwrap_or_default(), json.len());
    }

    pub(crate) fn wants_snapshot(&mut self, node: NodeId, at: RealTime) -> bool {
        if !self.window.contains(at) {
            return false;
        }
        let has_pulsed = self.have_pulsed.contains(node) && self.can_afford_a_pulse(node);
        let is_wanted = has_pulsed || self.can_afford(node, at);
        if !is_wanted {
            self.up_to_date.remove(node);
        }
        is_wanted
    }

    pub(crate) fn snapshot(
        &mut self,
        node: NodeId,
        at: RealTime,
        heard: Option<NodeId>,
        snapshot: Snapshot,
    ) {
        let change = StateChange {
            node,
            t_ns: at,
            now_ns: Some(snapshot.now_ns),
            heard,
            one_step: self.up_to_date.contains(node),
            set: Variables::new(),
        };
        self.up_to_date.insert(node);
        self.spent[node.index()] +=
            self.states.note(change, &snapshot.state) + VARIABLES_PER_SNAPSHOT;
        self.have_pulsed.remove(node);
    }

    /// Notes a delivery that may have caused the violation.
    pub(crate) fn suspect(&mut self, delivery: DeliveredMessage) {
        let is_last = delivery.to == self.focus.culprit && self.focus.lead_up.contains(delivery.at);
        if is_last || delivery.is_forged {
            self.suspects.push_back(delivery);
        }
        if self.suspects.len() > MOST_SUSPECTS {
            self.suspects.pop_front();
        }
    }

    /// A large memory cannot be read at each step. What may be read grows as the window passes.
    fn can_afford(&self, node: NodeId, at: RealTime) -> bool {
        let is_culprit = node == self.focus.culprit;
        let all = if is_culprit { VARIABLES_OF_THE_CULPRIT } else { VARIABLES_OF_ANOTHER };
        let passed = (at - self.window.from).in_units_of(self.window.length());
        self.followed.contains(node)
            && (self.spent[node.index()] as f64) < all * (0.1 + 0.9 * passed)
    }

    /// Snapshots at pulses have a limit too, since a node may pulse without end.
    fn can_afford_a_pulse(&self, node: NodeId) -> bool {
        (self.spent[node.index()] as f64) < 2.0 * VARIABLES_OF_THE_CULPRIT
    }
}
