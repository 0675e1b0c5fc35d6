//! The checker, on logs built to sit on either side of every bound.

mod agreement;
mod bounds;
mod timeline;
mod trust;

use pulse_node::log::Entry;
use pulse_node::{NodeId, RealTime, Span};

use super::{Cause, Judgement, Kind, Property, Verdict};
use crate::history::{
    AppliedFault, ClockSample, History, HostClock, Interval, NodeLog, Record, Shaper,
};
use crate::plan::Plan;
use crate::topology::{Backend, Scenario};

const D: Span = Span::from_millis(10);
const CYCLE: Span = Span::from_millis(1000);
const TICK: Span = Span::TICK;
/// Logs start anywhere.
const ZERO: RealTime = RealTime(5_000_000_000_000);

/// So many tenths of a cycle.
fn tenths(tenths: i64) -> Span {
    CYCLE * tenths / 10
}

/// Four nodes that pulse together in the middle of each cycle, until a test says otherwise.
struct Run {
    plan: Plan,
    pulses: Vec<Vec<Span>>,
    lines: Vec<(u8, Span, Entry)>,
    end: Span,
    record: Option<Record>,
}

impl Run {
    fn new(cycles: i64, keys: &str) -> Self {
        let yaml = format!("nodes: 4\nd: 10ms\ncycle: 1s\nduration: {cycles} cycles\n{keys}");
        let plan = Scenario::parse(&yaml).unwrap().plan(1).unwrap();
        let waves: Vec<Span> = (0..cycles).map(|cycle| tenths(10 * cycle + 5)).collect();
        Self { pulses: vec![waves; 4], lines: Vec::new(), end: CYCLE * cycles, record: None, plan }
    }

    /// Adds the record of a run whose faults came at their planned times.
    fn recorded(mut self) -> Self {
        let mut record = Record::new(&self.plan, Backend::Process, Shaper::Relay);
        record.network.offered = 1;
        for (fault, applied) in self.plan.faults.iter().zip(&mut record.faults) {
            let instant = |time| Interval::new(ZERO + time, ZERO + time);
            let ending = fault.length.map(|length| instant(fault.at + length));
            *applied =
                Some(AppliedFault { ending, ..AppliedFault::begun(instant(fault.at), false) });
        }
        self.record = Some(record);
        self
    }

    /// Puts some nodes of a recorded run on another host, whose clock is known to within `error_ns`.
    fn apart(mut self, nodes: &[u8], error_ns: Span) -> Self {
        let samples = vec![ClockSample { host_ns: ZERO, ahead_ns: Span::ZERO, error_ns }];
        let nodes = nodes.iter().copied().map(NodeId).collect();
        self.record.as_mut().unwrap().hosts.push(HostClock { nodes, samples });
        self
    }

    /// Moves the pulses of some nodes in a range of times.
    fn shift(
        mut self,
        nodes: &[usize],
        during: impl std::ops::RangeBounds<Span>,
        by: Span,
    ) -> Self {
        for &node in nodes {
            self.pulses[node]
                .iter_mut()
                .filter(|at| during.contains(at))
                .for_each(|at| *at = *at + by);
        }
        self
    }

    fn silence(mut self, nodes: &[usize], during: impl std::ops::RangeBounds<Span>) -> Self {
        nodes.iter().for_each(|&node| self.pulses[node].retain(|at| !during.contains(at)));
        self
    }

    fn line(mut self, node: u8, at: Span, entry: Entry) -> Self {
        self.lines.push((node, at, entry));
        self
    }

    fn history(&self) -> History {
        let log = |node: NodeId| {
            let pulses = self.pulses[node.index()].iter().map(|&at| (at, Entry::Pulse));
            let more = self
                .lines
                .iter()
                .filter(|(id, ..)| *id == node.0)
                .map(|(_, at, entry)| (*at, entry.clone()));
            let mut lines: Vec<_> =
                [(Span::ZERO, Entry::Start)].into_iter().chain(pulses).chain(more).collect();
            lines.retain(|(at, _)| *at <= self.end);
            lines.sort_by_key(|(at, _)| *at);
            let mut log = NodeLog::default();
            for (at, entry) in lines.into_iter().chain([(self.end, Entry::Stop)]) {
                log.absorb(ZERO + at, &entry, 4, self.plan.correct());
            }
            Some(log)
        };
        History { logs: self.plan.all().iter().map(log).collect(), record: self.record.clone() }
    }

    fn judge(&self) -> Judgement {
        super::judge(&self.plan, &self.history())
    }

    fn answer(&self) -> Answer {
        Answer::of(&self.judge())
    }
}

/// A verdict with its first reason.
#[derive(Debug, PartialEq)]
enum Answer {
    Pass,
    Fail(Property, Kind),
    Inconclusive(Cause),
}

impl Answer {
    fn of(judgement: &Judgement) -> Self {
        match judgement.verdict {
            Verdict::Pass => Self::Pass,
            Verdict::Fail => {
                Self::Fail(judgement.violations[0].property, judgement.violations[0].kind)
            }
            Verdict::Inconclusive => Self::Inconclusive(judgement.inconclusive[0].cause),
        }
    }
}

/// The run passes at the bound, and gives `beyond` one nanosecond past it.
#[track_caller]
fn assert_edge(beyond: Answer, run: impl Fn(Span) -> Run) {
    assert_eq!((run(Span::ZERO).answer(), run(TICK).answer()), (Answer::Pass, beyond));
}

const ALL: &[usize] = &[0, 1, 2, 3];
