//! Checks that a protocol brings along, over log events of its own.
//!
//! They judge any run whose logs have those events, so a user's node can opt in by logging them.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use pulse_node::{
    EventLog, EventType, Interval, NodeId, NodeSet, OwnEvent, Params, RealTime, Span,
};
use serde::{Serialize, Serializer};

use crate::FAMILIES;

#[derive(Debug)]
pub struct Checks {
    /// The `property` of its violations, and its key in reports and under `spec`.
    pub name: &'static str,
    pub events: &'static [&'static EventType],
    pub limits: &'static [Limit],
    /// Variables that show a logged state to be a built-in node's, whatever command started it.
    pub own_variables: &'static [&'static str],
    /// `None` if no node logs its events.
    pub judge: fn(&Run<'_>) -> Option<Judged>,
    /// For the account of a violation: whom an event at that time is about, and the event in words.
    pub tell: fn(&OwnEvent, RealTime) -> Option<(NodeId, String)>,
}

/// Those of all built-in protocols.
pub fn all() -> impl Iterator<Item = &'static Checks> {
    FAMILIES.iter().filter_map(|family| family.checks)
}

/// A length of time that is held to a bound.
#[derive(Debug, PartialEq, Eq)]
pub struct Limit {
    /// The `kind` of its violations.
    pub name: &'static str,
    pub words: &'static str,
    /// Whether it must lie above the bound, and not at or below it.
    pub is_floor: bool,
}

/// Bounds that a topology gives, by the name of the limit.
pub type Given = BTreeMap<&'static str, Span>;

/// What the testbed knows of a run.
pub struct Run<'a> {
    /// Those of node 0.
    pub params: Params,
    pub correct: NodeSet,
    /// The correct nodes whose code is the user's.
    pub users: NodeSet,
    /// Whether the simulator played the part that logs these events.
    pub has_black_box: bool,
    /// What the error between hosts' clocks adds to each bound. It may be negative.
    pub slack: Span,
    pub given: &'a Given,
    pub logs: Vec<(NodeId, &'a EventLog)>,
    pub periods: Vec<&'a dyn Period>,
    /// Whether some logs were timed by another clock than the orchestrator's.
    pub has_other_hosts: bool,
    /// The time between two nodes' events, if one other host's clock timed both.
    pub on_one_clock: &'a dyn Fn([(NodeId, RealTime); 2]) -> Option<Span>,
}

/// The time from one system-wide fault to the next.
pub trait Period {
    fn during(&self) -> Interval;

    /// The nodes that count as correct throughout `during`.
    fn trusted(&self, during: Interval) -> NodeSet;

    fn trusts(&self, node: NodeId, at: RealTime) -> bool;
}

pub struct Judged {
    pub violations: Vec<Violation>,
    pub findings: Arc<dyn Findings>,
}

pub struct Violation {
    pub kind: &'static str,
    pub at: RealTime,
    pub nodes: NodeSet,
    /// `None` where the awaited event never came.
    pub measured: Option<Span>,
    pub bound: Option<Span>,
    /// What the protocol calls the node that it is about, and that node.
    pub about: (&'static str, NodeId),
    pub words: String,
}

/// The worst value that a run showed of one limit.
#[derive(Clone, Copy, Debug)]
pub struct Measure {
    pub limit: &'static Limit,
    pub worst: Option<Span>,
    pub bound: Span,
}

pub type Row = (Option<&'static str>, Vec<String>);

/// What the checks saw, violated or not.
pub trait Findings: Debug + Send + Sync + std::panic::RefUnwindSafe {
    /// In the order of [`Checks::limits`].
    fn measures(&self) -> &[Measure];

    /// For `report.json`.
    fn figures(&self) -> Figure;

    /// For the report: a title, and rows of what, worst and bound, each with the kind of its violations.
    fn table(&self, show: &dyn Fn(Span) -> String) -> (&'static str, Vec<Row>);
}

/// JSON whose keys keep their order.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Figure {
    Plain(serde_json::Value),
    List(Vec<Figure>),
    #[serde(serialize_with = "in_order")]
    Named(Vec<(&'static str, Figure)>),
}

fn in_order<S: Serializer>(named: &[(&str, Figure)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(named.iter().map(|(name, figure)| (name, figure)))
}
