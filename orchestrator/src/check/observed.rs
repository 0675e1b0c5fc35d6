//! The frame of a run: whether its logs are whole, when it began and ended, and when its faults did.

use pulse_node::{NodeId, NodeSet, RealTime, Span};

use super::{Cause, Judgement, Ms};
use crate::history::{AppliedFault, History, HostClock, Interval, NodeLog};
use crate::plan::{Fault, FaultKind, Plan};

pub struct Observed<'a> {
    pub plan: &'a Plan,
    pub history: &'a History,
    /// From time zero to the end.
    pub during: Interval,
    /// By the record, or without one by the plan.
    pub applied: Vec<Option<AppliedFault>>,
}

impl<'a> Observed<'a> {
    /// `None`, with the cause noted, if there is nothing to judge.
    pub fn new(plan: &'a Plan, history: &'a History, judgement: &mut Judgement) -> Option<Self> {
        let mut zero = Some(RealTime(i64::MIN));
        for node in plan.correct().iter() {
            let start = history.log(node).and_then(|log| log.starts.first().copied());
            zero = zero.zip(start).map(|(zero, start)| zero.max(start));
            match history.log(node) {
                None => judgement.doubt(Cause::MissingLog, format!("logs/{node}.jsonl is missing")),
                Some(_) if start.is_none() => {
                    judgement.doubt(Cause::LogGap, format!("logs/{node}.jsonl has no `start` line"))
                }
                Some(NodeLog { gap: Some(gap), .. }) => {
                    judgement.doubt(Cause::LogGap, format!("logs/{node}.jsonl has a gap: {gap}"))
                }
                Some(_) => {}
            }
        }
        let zero = zero?;
        let applied = |(index, fault)| match &history.record {
            Some(record) => record.faults.get(index).cloned().flatten(),
            None => Some(as_planned(plan, history, fault, zero)),
        };
        let applied = plan.faults.iter().enumerate().map(applied).collect();
        let mut run = Self { plan, history, during: Interval::new(zero, zero), applied };
        run.during.to = run.find_end(judgement).max(zero);
        (judgement.time_zero_ns, judgement.observed_ms) = (zero, run.since_zero(run.during.to));
        Some(run)
    }

    pub fn since_zero(&self, time: RealTime) -> Ms {
        Ms(time - self.during.from)
    }

    /// How wrong the distance between two logged times may be. Each may come from another host.
    pub fn clock_error(&self) -> Span {
        self.history
            .record
            .iter()
            .flat_map(|record| &record.hosts)
            .map(|host| host.error())
            .max()
            .unwrap_or_default()
            * 2
    }

    /// The clock of the host that both nodes are on, if that is not the orchestrator's.
    pub fn shared_clock(&self, one: NodeId, other: NodeId) -> Option<&'a HostClock> {
        let hosts = &self.history.record.as_ref()?.hosts;
        hosts.iter().find(|host| host.nodes.contains(one) && host.nodes.contains(other))
    }

    /// The logs of the nodes that are no adversaries.
    pub fn logs(&self) -> impl Iterator<Item = (NodeId, &'a NodeLog)> + Clone + use<'a> {
        let history = self.history;
        self.plan.correct().iter().filter_map(move |node| Some((node, history.log(node)?)))
    }

    /// The faults that began, each with its index and the time in which it may have acted.
    pub fn faults(&self) -> impl Iterator<Item = (usize, &'a Fault, Interval)> + Clone {
        let pairs = self.plan.faults.iter().zip(&self.applied).enumerate();
        pairs
            .filter_map(|(index, (fault, applied))| Some((index, fault, applied.as_ref()?.outer())))
    }

    /// The first `stop`. A log without one tells nothing past its last line.
    fn find_end(&self, judgement: &mut Judgement) -> RealTime {
        let never_back = self
            .faults()
            .filter(|(_, fault, during)| fault.silences() && during.to == RealTime::NEVER);
        let gone = never_back.fold(NodeSet::EMPTY, |gone, (_, fault, _)| gone | fault.targets());
        let logs = self.logs().filter(|(node, _)| !gone.contains(*node));
        let ends = logs.clone().map(|(_, log)| log.stop.unwrap_or(log.last));
        let latest = ends.clone().max().unwrap_or(self.during.from);
        let first_stop = logs.clone().filter_map(|(_, log)| log.stop).min();
        for (node, log) in logs.filter(|(_, log)| log.stop.is_none()) {
            let unseen = first_stop.unwrap_or(latest) - log.last;
            if unseen > self.plan.bounds().cycle_max {
                judgement.doubt(
                    Cause::LogGap,
                    format!(
                        "logs/{node}.jsonl has no `stop` line, and ends {unseen} before the others"
                    ),
                );
            } else {
                judgement.unverified.push(format!(
                    "what node {node} did after its last line: its log has no `stop`"
                ));
            }
        }
        ends.min().unwrap_or(latest)
    }
}

/// A fault at its planned times, except that a restarted node is back only when its log says so.
fn as_planned(plan: &Plan, history: &History, fault: &Fault, zero: RealTime) -> AppliedFault {
    let began = zero + fault.at;
    let ending = fault.length.filter(|&length| fault.at + length <= plan.duration).map(|length| {
        let restarts = matches!(fault.kind, FaultKind::Kill(_) | FaultKind::Byzantine(_));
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
