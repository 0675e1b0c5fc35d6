//! Follows messages back from something that a node did: to the message that set it off, to the one
//! that made its sender send that, and so on.

use pulse_history::History;
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_scenario::Plan;
use pulse_topology::Backend;
use pulse_trace::TracedMessage;

use crate::evidence::ViolationEvidence;
use crate::evidence::lines::LoggedEvent;
use crate::focus::Focus;

/// In real time, a node is taken to act within this share of d after a message has come.
const SHARE_OF_D_TO_ACT: i64 = 4;

/// What set a step of a node off.
#[derive(Clone, Copy)]
pub(super) enum Trigger<'a> {
    Message(&'a TracedMessage),
    Start,
    Timer,
    Unknown,
}

/// One step of one node.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub node: NodeId,
    pub at: RealTime,
    pub trigger: Trigger<'a>,
    /// How many messages may have set it off just as well, since they came at the same instant.
    pub rivals: usize,
    /// The message of this step that set off the next.
    pub sent: Option<&'a TracedMessage>,
}

pub(super) struct Chains<'a> {
    history: &'a History,
    focus: &'a Focus,
    evidence: &'a ViolationEvidence,
    /// How long a step may take. It is zero in the simulator, where a trigger is no guess.
    reaction: Span,
}

impl<'a> Chains<'a> {
    pub(super) fn new(
        plan: &Plan,
        history: &'a History,
        focus: &'a Focus,
        evidence: &'a ViolationEvidence,
    ) -> Self {
        let is_simulated =
            history.record.as_ref().is_some_and(|record| record.backend == Backend::Sim);
        let reaction = if is_simulated { Span::ZERO } else { plan.d / SHARE_OF_D_TO_ACT };
        Self { history, focus, evidence, reaction }
    }

    /// The messages that `node` heard in a time.
    pub(super) fn heard(
        &self,
        node: NodeId,
        during: Interval,
    ) -> impl Iterator<Item = &'a TracedMessage> + use<'a> {
        self.evidence.messages.iter().filter(move |message| {
            message.to == node
                && !message.dropped
                && message.arrived_ns.is_some_and(|at| during.contains(at))
        })
    }

    /// What a node logged in a step.
    pub(super) fn lines(&self, step: &Step<'a>) -> impl Iterator<Item = &'a LoggedEvent> + use<'a> {
        let from = match step.trigger {
            Trigger::Message(message) => message.at(),
            _ => step.at - self.reaction / SHARE_OF_D_TO_ACT,
        };
        let during = Interval::new(from, step.at + self.reaction / SHARE_OF_D_TO_ACT);
        let node = step.node;
        self.evidence.lines.iter().filter(move |line| line.node == node && during.contains(line.at))
    }

    /// Whether the evidence would have any message that `node` heard at that time.
    fn is_traced(&self, node: NodeId, at: RealTime) -> bool {
        let Self { focus, evidence, .. } = self;
        let earlier = focus.earlier.and_then(|earlier| {
            let first = evidence.messages.iter().find(|message| earlier.contains(message.at()))?;
            Some(Interval::new(first.sent_ns.max(earlier.from), earlier.to))
        });
        (!evidence.is_thinned || focus.close_nodes().contains(node))
            && evidence.traced.into_iter().chain(earlier).any(|during| during.contains(at))
    }

    fn step(&self, node: NodeId, at: RealTime, sent: Option<&'a TracedMessage>) -> Step<'a> {
        let during = Interval::new(at - self.reaction, at);
        // What a node sends to itself may arrive at once, and then belongs to the same step.
        let is_its_own = |message: &TracedMessage| message.from == node && message.sent_ns == at;
        let heard: Vec<_> =
            self.heard(node, during).filter(|message| !is_its_own(message)).collect();
        let last = heard.iter().copied().max_by_key(|message| message.at());
        let has_started =
            self.history.log(node).is_some_and(|log| !during.slice(&log.starts).is_empty());
        let trigger = match last {
            Some(message) => Trigger::Message(message),
            None if has_started => Trigger::Start,
            // A trace of a real run lacks what a node sends to itself.
            None if self.reaction == Span::ZERO && self.is_traced(node, at) => Trigger::Timer,
            None => Trigger::Unknown,
        };
        let is_as_late =
            |message: &TracedMessage| last.is_some_and(|last| last.at() == message.at());
        let rivals = heard.iter().filter(|message| is_as_late(message)).count().saturating_sub(1);
        Step { node, at, trigger, rivals, sent }
    }

    /// Up to `most` steps in order of time, of which the last is that of `node` at `at`.
    pub(super) fn leading_to(&self, node: NodeId, at: RealTime, most: usize) -> Vec<Step<'a>> {
        let before = |step: &Step<'a>| match step.trigger {
            Trigger::Message(message) if !message.forged => {
                Some(self.step(message.from, message.sent_ns, Some(message)))
            }
            _ => None,
        };
        let mut steps: Vec<_> =
            std::iter::successors(Some(self.step(node, at, None)), before).take(most).collect();
        steps.reverse();
        steps
    }
}
