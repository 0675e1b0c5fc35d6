//! A plan with its history, as every check reads them: when the run and its faults began and ended.

use pulse_history::{AppliedFault, History, HostClock, Interval, NodeLog, Record, Watch};
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_property::{Ms, Observations};
use pulse_scenario::{Fault, Plan};

pub(crate) struct ObservedRun<'a> {
    pub plan: &'a Plan,
    pub history: &'a History,
    /// From time zero to the end.
    pub during: Interval,
    /// What the properties read, by node id.
    pub observations: Vec<Observations<'a>>,
    /// When each fault acted: by the record, or without one by the plan.
    pub applied: Vec<Option<AppliedFault>>,
}

impl<'a> ObservedRun<'a> {
    /// `None` if a correct node logged no start, so that there is no time zero.
    pub(crate) fn new(plan: &'a Plan, history: &'a History) -> Option<Self> {
        let zero = history.time_zero(plan)?;
        let applied = |(index, fault)| match &history.record {
            Some(record) => record.faults.get(index).cloned().flatten(),
            None => Some(as_planned(plan, history, fault, zero)),
        };
        let applied = plan.faults.iter().enumerate().map(applied).collect();
        let observations = observations(plan, history);
        let mut run =
            Self { plan, history, observations, during: Interval::new(zero, zero), applied };
        let cut_off = run.logs_cut_off().map(|(_, log)| log.last);
        run.during.to = cut_off.fold(run.asked_to_stop(), RealTime::min).max(zero);
        Some(run)
    }

    pub(crate) fn record(&self) -> Option<&'a Record> {
        self.history.record.as_ref()
    }

    pub(crate) fn watch(&self) -> Option<&'a Watch> {
        self.record()?.watch.as_ref()
    }

    /// When the host was seen to stall.
    pub(crate) fn stalls(&self) -> impl Iterator<Item = Interval> + use<'a> {
        self.record().into_iter().flat_map(|record| record.stalls.iter().copied())
    }

    /// When the host's CPUs were seen to be busy.
    pub(crate) fn busy_times(&self) -> impl Iterator<Item = Interval> + use<'a> {
        self.watch().into_iter().flat_map(|watch| watch.busy.iter().copied())
    }

    /// The nodes whose own waits for a CPU are not known.
    pub(crate) fn uncounted(&self) -> NodeSet {
        self.plan.all() - self.watch().map_or(NodeSet::EMPTY, |watch| watch.counted)
    }

    pub(crate) fn since_zero(&self, time: RealTime) -> Ms {
        Ms(time - self.during.from)
    }

    /// How wrong the distance between two logged times may be. Each may come from another host.
    pub(crate) fn clock_error(&self) -> Span {
        let hosts = self.record().into_iter().flat_map(|record| &record.hosts);
        hosts.map(HostClock::error).max().unwrap_or_default() * 2
    }

    /// The clock of the host that both nodes are on, if that is not the orchestrator's.
    pub(crate) fn shared_clock(&self, one: NodeId, other: NodeId) -> Option<&'a HostClock> {
        let hosts = &self.record()?.hosts;
        hosts.iter().find(|host| host.nodes.contains(one) && host.nodes.contains(other))
    }

    /// The logs of the nodes that are no adversaries.
    pub(crate) fn logs(&self) -> impl Iterator<Item = (NodeId, &'a NodeLog)> + Clone + use<'a> {
        let history = self.history;
        self.plan.correct().iter().filter_map(move |node| Some((node, history.log(node)?)))
    }

    /// The correct nodes that do not log what they receive.
    pub(crate) fn without_traffic(&self) -> NodeSet {
        self.nodes_whose_log(|log| !log.lists.received)
    }

    /// The correct nodes that do not log how long datagrams took.
    pub(crate) fn without_delays(&self) -> NodeSet {
        self.nodes_whose_log(|log| !log.lists.max_delay)
    }

    pub(crate) fn nodes_whose_log(&self, fits: impl Fn(&NodeLog) -> bool) -> NodeSet {
        self.logs().filter(|(_, log)| fits(log)).map(|(node, _)| node).collect()
    }

    /// The faults that began, each with its index and the time in which it may have acted.
    pub(crate) fn faults(&self) -> impl Iterator<Item = (usize, &'a Fault, Interval)> + Clone {
        let pairs = self.plan.faults.iter().zip(&self.applied).enumerate();
        pairs
            .filter_map(|(index, (fault, applied))| Some((index, fault, applied.as_ref()?.outer())))
    }

    /// When faults held one of `nodes` down or frozen.
    pub(crate) fn downtimes(&self, nodes: NodeSet) -> impl Iterator<Item = Interval> + Clone {
        let holds = move |fault: &Fault| fault.silences() && !(fault.targets() & nodes).is_empty();
        self.faults().filter(move |(_, fault, _)| holds(fault)).map(|(.., during)| during)
    }

    /// The logs of the correct nodes that no fault holds down to the end.
    fn logs_of_survivors(&self) -> impl Iterator<Item = (NodeId, &'a NodeLog)> + Clone {
        let is_gone = |node| {
            self.downtimes(NodeSet::only(node)).any(|downtime| downtime.to == RealTime::NEVER)
        };
        self.logs().filter(move |&(node, _)| !is_gone(node))
    }

    /// The logs with no `stop`, which tell nothing past their last line. One that the testbed
    /// itself read to its end is whole.
    pub(crate) fn logs_cut_off(&self) -> impl Iterator<Item = (NodeId, &'a NodeLog)> {
        let whole = self.watch().map_or(NodeSet::EMPTY, |watch| watch.without_stop);
        self.logs_of_survivors()
            .filter(move |(node, log)| log.stop.is_none() && !whole.contains(*node))
    }

    fn last_line(&self) -> RealTime {
        let ends = self.logs_of_survivors().map(|(_, log)| log.stop.unwrap_or(log.last));
        ends.max().unwrap_or(self.during.from)
    }

    /// A `stop` before this time was the node's own idea. Without the testbed's watch, that is
    /// one which both the plan and the other logs outlast by a cycle.
    pub(crate) fn stops_allowed_from(&self) -> RealTime {
        if let Some(watch) = self.watch() {
            return watch.end_ns - self.clock_error();
        }
        let planned = self.planned_end().unwrap_or(RealTime::NEVER);
        self.last_line().min(planned) - self.plan.bounds().cycle_max
    }

    /// `None` for logs made elsewhere whose topology does not say how long they are.
    pub(crate) fn planned_end(&self) -> Option<RealTime> {
        let is_known = self.plan.duration_is_chosen || self.record().is_some();
        is_known.then_some(self.during.from + self.plan.duration)
    }

    /// When the nodes were asked to stop: by the testbed's watch, or else by the first `stop` that may have been asked for.
    pub(crate) fn asked_to_stop(&self) -> RealTime {
        if let Some(watch) = self.watch() {
            return watch.end_ns;
        }
        let allowed = self.stops_allowed_from();
        let stops = self.logs_of_survivors().filter_map(|(_, log)| log.stop);
        stops.filter(|&stop| stop >= allowed).min().unwrap_or_else(|| self.last_line())
    }
}

/// The parts of each node's log that properties read.
pub(crate) fn observations<'a>(plan: &Plan, history: &'a History) -> Vec<Observations<'a>> {
    let of_log = |log: &'a NodeLog| Observations {
        pulses: &log.pulses,
        pulse_values: &log.pulse_values,
        events: Some(&log.events),
        claims: log.claims.as_deref(),
    };
    plan.all().iter().map(|node| history.log(node).map(of_log).unwrap_or_default()).collect()
}

/// A fault at its planned times, except that a restarted node is back only when its log says so.
fn as_planned(plan: &Plan, history: &History, fault: &Fault, zero: RealTime) -> AppliedFault {
    let began = zero + fault.at;
    let ending = fault.length.filter(|&length| fault.at + length <= plan.duration).map(|length| {
        let restarts = fault.restarts();
        let restart = |node| {
            history.log(node)?.starts.iter().copied().find(|&start| restarts && start > began)
        };
        Interval::new(
            began + length,
            fault.targets().iter().filter_map(restart).fold(began + length, RealTime::max),
        )
    });
    // Nobody measured how long it took to come into force.
    let margin = fault.length.unwrap_or(Span::FOREVER).min(plan.cycle) / 2;
    AppliedFault { ending, ..AppliedFault::begun(Interval::new(began, began + margin), false) }
}
