//! The checker, on logs built to sit on either side of every bound.

mod agreement;
mod bounds;
mod clocks;
mod commits;
mod effects;
mod excuses;
mod limits;
mod logs;
mod model;
mod random_timelines;
mod random_trouble;
mod timeline;
mod values;

use pulse_history::{
    AppliedFault, ClockSample, History, HostClock, Interval, NodeLog, Record, Shaper, Wait, Watch,
};
use pulse_node::claim::Claim;
use pulse_node::log::{Entry, TrafficMeter};
use pulse_node::{Fields, NodeId, NodeSet, RealTime, Span};
use pulse_property::{PropertyName, ViolationKind};
use pulse_scenario::{Plan, Scenario};
use pulse_topology::Backend;

use crate::liveness::{EXIT, HANG, LIVENESS};
use crate::pulses::violations::{CLOSURE, CONVERGENCE, EARLY, LATE, REJOIN, SKEW, VALUE};
use crate::{Cause, Judgement, Verdict};

const D: Span = Span::from_millis(10);
const CYCLE: Span = Span::from_millis(1000);
const TICK: Span = Span::TICK;
/// Time zero is far from 0, since a log may start at any reading of the clock.
const ZERO: RealTime = RealTime(5_000_000_000_000);

/// Makes the correct nodes programs of the user's.
const USERS_NODES: &str = "protocol: {command: [./node]}";
const CORES: &str = "protocol: {core: [./core]}";
const NO_EFFECT: VerdictAndReason = VerdictAndReason::Inconclusive(Cause::NoEffect);

fn between(from: Span, to: Span) -> Interval {
    Interval::new(ZERO + from, ZERO + to)
}

/// That many tenths of a cycle.
fn tenths(tenths: i64) -> Span {
    CYCLE * tenths / 10
}

/// Four nodes that pulse together in the middle of each cycle, until a test says otherwise.
struct TestRun {
    plan: Plan,
    pulses: Vec<Vec<Span>>,
    lines: Vec<(u8, Span, Entry)>,
    /// The value `round` of a node's pulse at some time.
    round: fn(u8, Span) -> Option<serde_json::Value>,
    end: Span,
    record: Option<Record>,
}

impl TestRun {
    fn new(cycles: i64, keys: &str) -> Self {
        let yaml = format!("nodes: 4\nd: 10ms\ncycle: 1s\nduration: {cycles} cycles\n{keys}");
        let plan = Scenario::parse(&yaml).unwrap().plan(1).unwrap();
        let waves: Vec<Span> = (0..cycles).map(|cycle| tenths(10 * cycle + 5)).collect();
        Self {
            pulses: vec![waves; 4],
            lines: Vec::new(),
            round: |_, _| None,
            end: CYCLE * cycles,
            record: None,
            plan,
        }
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

    /// Adds that record, with a watch on every node, which has seen nothing amiss.
    fn watched(self) -> Self {
        let mut run = self.recorded();
        run.record().watch =
            Some(Watch { end_ns: ZERO + run.end, counted: run.plan.all(), ..Watch::default() });
        run
    }

    fn record(&mut self) -> &mut Record {
        self.record.as_mut().unwrap()
    }

    fn watch(&mut self) -> &mut Watch {
        self.record().watch.as_mut().unwrap()
    }

    /// A stall of the whole host, as the testbed saw it.
    fn host_stall(mut self, from: Span, length: Span) -> Self {
        self.record().stalls.push(between(from, from + length));
        self
    }

    /// The kernel's count of one node's wait for a CPU.
    fn waited(mut self, node: u8, from: Span, waited_ns: Span) -> Self {
        let during = between(from, from + waited_ns);
        self.watch().waits.push(Wait { node: NodeId(node), during, waited_ns });
        self
    }

    /// Each node reports, each cycle, one datagram from each peer with the delay that `heard` gives.
    fn measured(mut self, heard: impl Fn(u8, u8, i64) -> Option<Span>) -> Self {
        for (node, cycle) in
            (0..4).flat_map(|node| (1..=self.end.0 / CYCLE.0).map(move |cycle| (node, cycle)))
        {
            let mut traffic = TrafficMeter::new(4);
            traffic.count_sent(NodeSet::all(4));
            for (from, delay) in (0..4).filter_map(|from| Some((from, heard(from, node, cycle)?))) {
                traffic.count_received(NodeId(from), delay);
            }
            self.lines.push((node, CYCLE * cycle, traffic.take_entry()));
        }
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

    fn claim(self, node: u8, at: Span, claim: Claim) -> Self {
        self.line(node, at, Entry::Claim(claim.into()))
    }

    /// A node is down from one time to another, as the plan's faults say.
    fn restarted(self, node: u8, at: Span) -> Self {
        self.line(node, at, Entry::Start)
    }

    fn values(&self, node: NodeId, at: Span) -> Fields {
        (self.round)(node.0, at).map(|round| ("round".to_owned(), round)).into_iter().collect()
    }

    fn history(&self) -> History {
        let log = |node: NodeId| {
            let pulses = self.pulses[node.index()]
                .iter()
                .map(|&at| (at, Entry::Pulse(self.values(node, at))));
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
                log.absorb(ZERO + at, &entry, &self.plan);
            }
            Some(log)
        };
        History {
            logs: self.plan.all().iter().map(log).collect(),
            record: self.record.clone(),
            ..History::default()
        }
    }

    fn judge(&self) -> Judgement {
        super::judge(&self.plan, &self.history())
    }

    /// The verdict after a change to one node's log.
    fn verdict_with(&self, node: usize, change: impl Fn(&mut Option<NodeLog>)) -> VerdictAndReason {
        let mut history = self.history();
        change(&mut history.logs[node]);
        VerdictAndReason::of(&super::judge(&self.plan, &history))
    }

    fn verdict(&self) -> VerdictAndReason {
        VerdictAndReason::of(&self.judge())
    }
}

/// A verdict with its first reason.
#[derive(Clone, Copy, Debug, PartialEq)]
enum VerdictAndReason {
    Pass,
    /// With the name of the violation's kind.
    Fail(PropertyName, &'static str),
    Inconclusive(Cause),
}

const fn fails(property: PropertyName, kind: &ViolationKind) -> VerdictAndReason {
    VerdictAndReason::Fail(property, kind.name)
}

impl VerdictAndReason {
    fn of(judgement: &Judgement) -> Self {
        match judgement.verdict {
            Verdict::Pass => Self::Pass,
            Verdict::Fail => {
                Self::Fail(judgement.violations[0].property, judgement.violations[0].kind.name)
            }
            Verdict::Inconclusive => Self::Inconclusive(judgement.inconclusive[0].cause),
        }
    }
}

/// The run passes at the bound, and gives `beyond` one nanosecond past it.
#[track_caller]
fn assert_edge(beyond: VerdictAndReason, run: impl Fn(Span) -> TestRun) {
    assert_eq!((run(Span::ZERO).verdict(), run(TICK).verdict()), (VerdictAndReason::Pass, beyond));
}

const ALL: &[usize] = &[0, 1, 2, 3];

/// Node 0 is 5d late in the wave of one cycle.
fn slipped(cycles: i64, keys: &str, cycle: i64) -> TestRun {
    TestRun::new(cycles, keys).shift(&[0], CYCLE * cycle..CYCLE * (cycle + 1), D * 5)
}
