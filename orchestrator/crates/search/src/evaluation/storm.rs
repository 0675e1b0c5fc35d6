//! Detects a storm: messages that keep triggering each other. A run with one would take minutes, or
//! never end.

use pulse_node::{RealTime, Span};
use pulse_scenario::{Messages, Plan};

/// In one cycle, correct nodes may send this many times what they do with no attack.
const TIMES_THE_BASELINE: usize = 20;
/// They may also send this many messages for each node, in each cycle.
const SPARE_SENDS: usize = 500;
/// They may also send this many messages for each node and each message from a faulty one.
const ANSWERS: usize = 4;
/// This many more messages let a core that answers itself reach the limit of its contract.
const EXTRA_SENDS_OF_RAISED_LIMIT: usize = 25_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storm {
    /// The faulty nodes' rules flood the network. That is no flaw of the protocol.
    OfRules,
    /// The correct nodes flood it. The storm was detected at this time, counted from time zero.
    OfCorrectNodes(Span),
}

/// A count that starts anew after each `period`.
struct PeriodCounter {
    period: Span,
    since: RealTime,
    count: usize,
}

impl PeriodCounter {
    fn new(period: Span) -> Self {
        Self { period, since: RealTime(0), count: 0 }
    }

    fn count_one(&mut self, at: RealTime) -> usize {
        if at - self.since >= self.period {
            self.since = at;
            self.count = 0;
        }
        self.count += 1;
        self.count
    }
}

/// Counts the messages of one run, and sets `storm` when they pass a limit.
pub(crate) struct StormDetector {
    zero: RealTime,
    n: usize,
    faulty_in_d: PeriodCounter,
    most_faulty_in_d: usize,
    faulty_in_cycle: PeriodCounter,
    correct_in_cycle: PeriodCounter,
    most_correct_in_cycle: usize,
    correct_in_d: PeriodCounter,
    most_correct_in_d: usize,
    /// The most that the correct nodes have sent in one cycle.
    pub busiest: usize,
    pub storm: Option<Storm>,
}

impl StormDetector {
    /// `baseline` is the `busiest` of a run with no attack. Without it, only a storm within one d
    /// counts.
    pub(crate) fn new(plan: &Plan, baseline: Option<usize>) -> Self {
        let n = plan.n;
        let (most_faulty_in_d, spare) = match plan.messages {
            Messages::Cores => (64 * n * plan.f, SPARE_SENDS * n),
            Messages::BuiltIn(_) => (200 * n * n, SPARE_SENDS * n * n * n),
        };
        Self {
            zero: RealTime(0) + plan.start_within,
            n,
            faulty_in_d: PeriodCounter::new(plan.d),
            most_faulty_in_d,
            faulty_in_cycle: PeriodCounter::new(plan.cycle),
            correct_in_cycle: PeriodCounter::new(plan.cycle),
            most_correct_in_cycle: baseline
                .map_or(usize::MAX / 2, |sends| sends * TIMES_THE_BASELINE + spare),
            correct_in_d: PeriodCounter::new(plan.d),
            most_correct_in_d: if baseline.is_some() {
                usize::MAX
            } else {
                spare + ANSWERS * n * n * n
            },
            busiest: 0,
            storm: None,
        }
    }

    /// Lets a storm go on until a core that answers itself would break its contract.
    pub(crate) fn raise_limit(&mut self) {
        self.most_correct_in_cycle += EXTRA_SENDS_OF_RAISED_LIMIT;
    }

    pub(crate) fn faulty_sends(&mut self, at: RealTime) {
        self.faulty_in_cycle.count_one(at);
        if self.faulty_in_d.count_one(at) > self.most_faulty_in_d {
            self.storm = Some(Storm::OfRules);
        }
    }

    pub(crate) fn correct_sends(&mut self, at: RealTime) {
        let count = self.correct_in_cycle.count_one(at);
        self.busiest = self.busiest.max(count);
        if count > self.most_correct_in_cycle + self.faulty_in_cycle.count * ANSWERS * self.n
            || self.correct_in_d.count_one(at) > self.most_correct_in_d
        {
            self.storm = Some(Storm::OfCorrectNodes(at - self.zero));
        }
    }
}
