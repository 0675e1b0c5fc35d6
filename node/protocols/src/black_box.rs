//! A part of a protocol that the simulator plays from its specification, in the place of messages.
//!
//! It sees real time and every correct node, so no real backend can have one.

use pulse_node::{EventType, Kind, NodeId, NodeSet, OwnEvent, Params, RealTime, Span};

pub trait BlackBox {
    /// A correct node logged `event`.
    fn hear(&mut self, now: RealTime, node: NodeId, event: &OwnEvent);

    /// When [`Self::take_due`] must be called next. It is never in the past.
    fn next_due(&self) -> RealTime;

    /// Answers for nodes, whose moments are real times.
    fn take_due(&mut self, now: RealTime) -> Vec<(NodeId, OwnEvent)>;
}

/// What a protocol with a black box tells the testbed.
#[derive(Clone, Copy)]
pub struct Offer {
    /// The kinds of message that are left: the first of the protocol's.
    pub kinds: &'static [Kind],
    /// The event by which a node calls it. Its first field is the general.
    pub call: &'static EventType,
    pub start: fn(Setting) -> Box<dyn BlackBox>,
}

pub struct Setting {
    /// Those of a correct node.
    pub params: Params,
    pub correct: NodeSet,
    /// Later ones win.
    pub rules: Vec<DecisionRule>,
    /// For what they leave open.
    pub seed: u64,
}

/// What the adversary asks for. It gets the nearest thing that the specification allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DecisionRule {
    pub generals: NodeSet,
    pub nodes: NodeSet,
    /// After it takes one agreement, it leaves those alone that begin within this.
    pub rest: Span,
    /// Like `record`, it counts from the first invocation.
    pub decide: Option<Span>,
    pub record: Option<Span>,
    pub abort: Option<bool>,
}
