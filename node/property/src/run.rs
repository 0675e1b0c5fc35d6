//! What a property is shown of a run.

use pulse_node::{EventLog, Interval, NodeId, NodeSet, Params, RealTime, Span};
use serde::Serialize;
use serde_json::Value;

use crate::{CheckerAnswer, ClaimLog, Ms};

/// One run, with the times in which each node counts as correct.
pub struct Run<'a> {
    /// The parameters of node 0.
    pub params: Params,
    /// The nodes that are not adversaries.
    pub correct: NodeSet,
    /// The correct nodes whose code is the user's.
    pub users: NodeSet,
    /// When the last correct node started. The times of violations count from here.
    pub zero: RealTime,
    /// What each node logged, by node id.
    pub logs: &'a [Observations<'a>],
    /// The run from time zero to its end.
    pub during: Interval,
    /// When true time was [`pulse_node::WallTime::AT_FIRST_START`].
    pub first_start: RealTime,
    /// When each planned fault may have acted, by its index. `None` if it never began.
    pub faults: &'a [Option<Interval>],
    /// The trouble on the host that is taken as given, each with the time that a recovery may take.
    pub unsettled: &'a [Interval],
    /// What the user's own checker answered, if there is one and it did.
    pub checker: Option<&'a CheckerAnswer>,
    /// The run, split at each fault that leaves more than f nodes out.
    pub periods: &'a [Period],
    /// What the error between hosts' clocks adds to each bound. It may be negative.
    pub slack: Span,
    /// Whether some logs were timed by another clock than the orchestrator's.
    pub has_other_hosts: bool,
    /// The time between two nodes' events, if one other host's clock timed both.
    pub on_one_clock: &'a dyn Fn([(NodeId, RealTime); 2]) -> Option<Span>,
}

impl<'a> Run<'a> {
    /// A moment as a violation or a report gives it.
    pub fn since_zero(&self, time: RealTime) -> Ms {
        Ms(time - self.zero)
    }

    /// When `node` pulsed, in order of time.
    pub fn pulses(&self, node: NodeId) -> &'a [RealTime] {
        self.logs[node.index()].pulses
    }

    /// What each of `nodes` claimed, if anything.
    pub fn claims(
        &self,
        nodes: NodeSet,
    ) -> impl Iterator<Item = (NodeId, &'a ClaimLog)> + Clone + use<'a> {
        let logs = self.logs;
        nodes.iter().filter_map(move |node| Some((node, logs[node.index()].claims?)))
    }

    /// The times at which `node` is held to its promises: after each deadline, while it is undisturbed.
    pub fn judged(&self, node: NodeId) -> impl Iterator<Item = Interval> + Clone + use<'a> {
        self.periods.iter().flat_map(move |period| period.judged(node))
    }

    /// The events of protocols' own that each correct node logged.
    pub fn events(&self) -> impl Iterator<Item = (NodeId, &'a EventLog)> {
        self.correct.iter().filter_map(|node| Some((node, self.logs[node.index()].events?)))
    }
}

/// What one node logged, as far as properties read it. A node with no log has the default.
#[derive(Clone, Copy, Default)]
pub struct Observations<'a> {
    /// In order of time.
    pub pulses: &'a [RealTime],
    /// The values that pulses carried, in the order of `spec.agree_on`.
    pub pulse_values: &'a [(RealTime, Box<[Value]>)],
    /// The events that protocols declare.
    pub events: Option<&'a EventLog>,
    /// What a user's program claimed. `None` if it claimed nothing.
    pub claims: Option<&'a ClaimLog>,
}

impl<'a> Observations<'a> {
    /// The values of the pulse at that very time.
    pub fn values_at(&self, at: RealTime) -> &'a [Value] {
        let found = self.pulse_values.binary_search_by_key(&at, |&(at, _)| at);
        found.map_or(&[], |index| &self.pulse_values[index].1)
    }
}

/// What begins a period, and so starts the wait for convergence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "after", content = "fault")]
pub enum Origin {
    /// The start of the run.
    Start,
    /// The planned fault with this index.
    Fault(usize),
    /// An unplanned breach of the model.
    Breach,
}

/// The time from one system-wide fault to the next.
#[derive(Clone, Debug)]
pub struct Period {
    /// What it follows.
    pub origin: Origin,
    /// From the end of that to the next such fault.
    pub during: Interval,
    /// When the system must have converged.
    pub deadline: RealTime,
    /// When every node that was disturbed must be back in step. It is never before `deadline`.
    pub last_deadline: RealTime,
    /// By node id, in order of time.
    pub uptimes: Vec<Vec<Uptime>>,
}

impl Period {
    /// `None` if the node was disturbed at that time, or is an adversary.
    #[inline]
    pub fn uptime_at(&self, node: NodeId, time: RealTime) -> Option<&Uptime> {
        let uptimes = &self.uptimes[node.index()];
        let next = uptimes.partition_point(|uptime| uptime.during.to < time);
        uptimes.get(next).filter(|uptime| uptime.during.from <= time)
    }

    /// Whether the node counts as correct at that time.
    pub fn trusts(&self, node: NodeId, at: RealTime) -> bool {
        self.uptime_at(node, at).is_some_and(|uptime| !uptime.is_rejoining(at))
    }

    /// As [`Run::judged`], for this period.
    pub fn judged(&self, node: NodeId) -> impl Iterator<Item = Interval> + Clone {
        let after_its_deadline = |uptime: &Uptime| {
            Interval::new(uptime.rejoin_deadline.unwrap_or(self.deadline), uptime.during.to)
        };
        self.uptimes[node.index()]
            .iter()
            .map(after_its_deadline)
            .filter(|during| during.from < during.to)
    }

    /// The nodes that count as correct throughout `during`.
    pub fn trusted(&self, during: Interval) -> NodeSet {
        let is_trusted = |&node: &NodeId| {
            self.uptime_at(node, during.from).is_some_and(|uptime| {
                !uptime.is_rejoining(during.from) && during.to <= uptime.during.to
            })
        };
        NodeSet::all(self.uptimes.len()).iter().filter(is_trusted).collect()
    }
}

/// A time in which one node runs undisturbed.
#[derive(Clone, Copy, Debug)]
pub struct Uptime {
    /// It lies within one period.
    pub during: Interval,
    /// A node that has just recovered may be out of step until then.
    pub rejoin_deadline: Option<RealTime>,
}

impl Uptime {
    /// Whether the node may still be out of step.
    #[inline]
    pub fn is_rejoining(&self, time: RealTime) -> bool {
        self.rejoin_deadline.is_some_and(|deadline| time <= deadline)
    }
}
