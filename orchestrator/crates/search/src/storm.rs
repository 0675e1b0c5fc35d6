//! Notices messages that set each other off. A run with those would take minutes, or never end.

use pulse_node::{RealTime, Span};
use pulse_scenario::{Messages, Plan};

/// Correct nodes may send so many times what they do in a run with no attack.
const TIMES_THE_CALM: usize = 20;
/// And this for each node, in each cycle.
const SPARE_SENDS: usize = 500;
/// And so many for each node and each message from a faulty one.
const ANSWERS: usize = 4;
/// Enough for one core that answers itself to reach the limit of its contract.
const SENDS_OF_ONE_RUNAWAY: usize = 25_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storm {
    /// Rules that answer answers. That is no flaw of the protocol.
    OfRules,
    /// It began before this time, counted from time zero.
    OfCorrectNodes(Span),
}

/// A count that starts anew after each `period`.
struct Tally {
    period: Span,
    since: RealTime,
    count: usize,
}

impl Tally {
    fn new(period: Span) -> Self {
        Self { period, since: RealTime(0), count: 0 }
    }

    fn count_one(&mut self, at: RealTime) -> usize {
        if at - self.since >= self.period {
            (self.since, self.count) = (at, 0);
        }
        self.count += 1;
        self.count
    }
}

pub struct StormWatch {
    zero: RealTime,
    n: usize,
    faulty_in_d: Tally,
    most_faulty_in_d: usize,
    faulty_in_cycle: Tally,
    correct_in_cycle: Tally,
    most_correct_in_cycle: usize,
    correct_in_d: Tally,
    most_correct_in_d: usize,
    /// The most that the correct nodes have sent in one cycle.
    pub busiest: usize,
    pub storm: Option<Storm>,
}

impl StormWatch {
    /// `calm` is the `busiest` of a run with no attack. Without it, only a storm within one d counts.
    pub fn new(plan: &Plan, calm: Option<usize>) -> Self {
        let n = plan.n;
        let (most_faulty_in_d, spare) = match plan.messages {
            Messages::Cores => (64 * n * plan.f, SPARE_SENDS * n),
            Messages::BuiltIn(_) => (200 * n * n, SPARE_SENDS * n * n * n),
        };
        Self {
            zero: RealTime(0) + plan.start_within,
            n,
            faulty_in_d: Tally::new(plan.d),
            most_faulty_in_d,
            faulty_in_cycle: Tally::new(plan.cycle),
            correct_in_cycle: Tally::new(plan.cycle),
            most_correct_in_cycle: calm.map_or(usize::MAX / 2, |it| it * TIMES_THE_CALM + spare),
            correct_in_d: Tally::new(plan.d),
            most_correct_in_d: if calm.is_some() {
                usize::MAX
            } else {
                spare + ANSWERS * n * n * n
            },
            busiest: 0,
            storm: None,
        }
    }

    pub fn bear_one_runaway(&mut self) {
        self.most_correct_in_cycle += SENDS_OF_ONE_RUNAWAY;
    }

    #[inline]
    pub fn faulty_sends(&mut self, at: RealTime) {
        self.faulty_in_cycle.count_one(at);
        if self.faulty_in_d.count_one(at) > self.most_faulty_in_d {
            self.storm = Some(Storm::OfRules);
        }
    }

    #[inline]
    pub fn correct_sends(&mut self, at: RealTime) {
        let count = self.correct_in_cycle.count_one(at);
        self.busiest = self.busiest.max(count);
        if count > self.most_correct_in_cycle + self.faulty_in_cycle.count * ANSWERS * self.n
            || self.correct_in_d.count_one(at) > self.most_correct_in_d
        {
            self.storm = Some(Storm::OfCorrectNodes(at - self.zero));
        }
    }
}
