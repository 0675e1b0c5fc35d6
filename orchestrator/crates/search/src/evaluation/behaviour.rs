//! Observes what the correct nodes do during a run, apart from any bound.
//!
//! A flaw that needs a rare race moves no margin until the race is won, so margins alone cannot
//! guide the search to it. Two other scores can: how near each kind of message came to overtaking
//! another, and at how many points of the cycle each kind was sent.

use pulse_node::claim::Claim;
use pulse_node::codec::Codec;
use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;
use pulse_sim::Observer;

use super::gaps::GapLog;
use super::moments::MomentLog;
use super::states::StateLog;
use super::storm::StormDetector;
use crate::time_limit::TimeLimit;

/// Starting a node, and the timers that it sets, cost about as much as so many messages.
const STEPS_OF_A_START: u64 = 10;

/// One kind of message against a later one, on the links among correct nodes.
#[derive(Clone, Copy)]
pub(crate) struct Race {
    /// Whether the later one ever arrived first.
    pub is_won: bool,
    /// The least time by which the later one lost.
    pub gap: Span,
    /// One bit for each link, modulo 64, on which a win lasted: neither kind came again for long.
    /// Other wins are mostly undone by the next message.
    pub lasting_wins: u64,
}

#[derive(Clone, Copy)]
struct ObservedDelivery {
    sent: RealTime,
    arrived: RealTime,
    /// Tells the order of arrival within one instant.
    serial: u64,
}

impl ObservedDelivery {
    fn overtook(self, other: Self) -> bool {
        self.sent > other.sent && self.serial < other.serial
    }
}

/// Records the races and phases of one run, and ends the run in a storm or at the time limit.
pub(crate) struct BehaviourObserver {
    pub storm_detector: StormDetector,
    pub time_limit: TimeLimit,
    /// `None` unless the hunt has timed faults to aim.
    pub moment_log: Option<MomentLog>,
    /// `None` unless the run is for the novelty tactic.
    pub state_log: Option<StateLog>,
    /// `None` unless the run is for the gaps tactic.
    pub gap_log: Option<GapLog>,
    /// What the run has cost, in messages that were delivered. Tactics take turns by this and not by
    /// the clock, so that a thread's path depends on its seed alone.
    pub steps: u64,
    n: usize,
    kinds: usize,
    correct: NodeSet,
    /// The deadline for convergence. A corrupted start can cause anything, so only what follows
    /// counts.
    settled: RealTime,
    phase_step: Span,
    /// A phase counts from the last pulse. Where nodes need not pulse, it starts anew after this time.
    phases_wrap_after: Option<Span>,
    /// How long a win must stand to be a lasting one.
    lasting: Span,
    deliveries: u64,
    last_pulse: Vec<RealTime>,
    /// By link and kind: of the messages that have arrived, the one that was sent last.
    newest: Vec<Option<ObservedDelivery>>,
    /// By kind: one bit for each time after its sender's pulse at which it was sent.
    pub phases: Vec<u64>,
    /// The races, indexed by the earlier kind and then the later.
    pub races: Vec<Race>,
}

impl BehaviourObserver {
    /// Races are costly to watch, and there are none unless `watches_races`.
    pub(crate) fn new(
        plan: &Plan,
        kinds: usize,
        watches_races: bool,
        storm_detector: StormDetector,
    ) -> Self {
        let is_unsettled = plan.promises.pulses || plan.spec.self_stabilizing;
        let settling = if is_unsettled { plan.spec.converge_within } else { Span::ZERO };
        let racing = if watches_races { kinds } else { 0 };
        Self {
            storm_detector,
            time_limit: TimeLimit::default(),
            moment_log: None,
            state_log: None,
            gap_log: None,
            steps: STEPS_OF_A_START * plan.n as u64,
            n: plan.n,
            kinds,
            correct: plan.correct(),
            settled: RealTime(0) + plan.start_within + settling,
            phases_wrap_after: (!plan.promises.pulses).then_some(plan.cycle),
            phase_step: plan.cycle / 32,
            lasting: plan.cycle / 2,
            deliveries: 0,
            last_pulse: vec![RealTime(0); plan.n],
            newest: vec![None; plan.n * plan.n * racing],
            phases: vec![0; kinds],
            races: vec![
                Race { is_won: false, gap: Span::FOREVER, lasting_wins: 0 };
                racing * racing
            ],
        }
    }

    /// How many different things happened: the phases of each kind of message, and the races won.
    pub(crate) fn variety(&self) -> u32 {
        self.phases.iter().map(|bits| bits.count_ones()).sum::<u32>()
            + self.races.iter().filter(|race| race.is_won).count() as u32
    }
}

impl Observer for BehaviourObserver {
    fn has_seen_enough(&self) -> bool {
        self.storm_detector.storm.is_some()
            || self.time_limit.is_reached()
            || self.state_log.as_ref().is_some_and(StateLog::has_ended_early)
    }

    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        if matches!(entry, Entry::Pulse(_)) {
            self.last_pulse[node.index()] = at;
        }
        if let Some(log) = &mut self.state_log {
            log.line(node, at, entry);
        }
        if let Some(log) = &mut self.moment_log {
            let is_notable = match entry {
                Entry::Claim(claim) => matches!(**claim, Claim::Commit(_) | Claim::Store { .. }),
                other => matches!(other, Entry::Pulse(_)),
            };
            if is_notable {
                log.acted(at, node, NodeSet::all(self.n), None);
            }
        }
    }

    fn sent<C: Codec>(
        &mut self,
        codec: &C,
        at: RealTime,
        from: NodeId,
        to: NodeSet,
        message: &C::Message,
    ) {
        if let Some(log) = &mut self.moment_log {
            log.sent(at, from, to, codec.parts(message).map(|parts| parts.kind));
        }
        if let Some(log) = &mut self.state_log
            && let Some(parts) = codec.parts(message)
        {
            log.sent(at, from, parts.kind, &codec.to_value(message));
        }
        if !self.correct.contains(from) {
            return self.storm_detector.faulty_sends(at);
        }
        self.storm_detector.correct_sends(at);
        if at >= self.settled
            && let Some(parts) = codec.parts(message)
        {
            let age = (at - self.last_pulse[from.index()]).0;
            let phase =
                self.phases_wrap_after.map_or(age, |cycle| age % cycle.0) / self.phase_step.0;
            self.phases[parts.kind] |= 1 << phase.min(63);
        }
    }

    fn delivered<C: Codec>(
        &mut self,
        codec: &C,
        sent: RealTime,
        arrived: RealTime,
        (from, to): (NodeId, NodeId),
        message: &C::Message,
    ) {
        self.steps += 1;
        if let Some(log) = &mut self.moment_log {
            log.delivered(to);
        }
        if (self.races.is_empty() && self.gap_log.is_none())
            || sent < self.settled
            || !self.correct.contains(from)
            || !self.correct.contains(to)
        {
            return;
        }
        let Some(parts) = codec.parts(message) else { return };
        let kind = parts.kind;
        if let Some(log) = &mut self.gap_log {
            return log.delivered(arrived, (from, to), kind, codec.subject(&parts));
        }
        let link = from.index() * self.n + to.index();
        let newest = &mut self.newest[link * self.kinds..][..self.kinds];
        let has_stood = |delivery: &ObservedDelivery| arrived - delivery.arrived > self.lasting;
        let standing = newest[kind].filter(has_stood);
        for (other, before) in
            newest.iter().enumerate().filter_map(|(other, before)| Some((other, (*before)?)))
        {
            let as_earlier = kind * self.kinds + other;
            let as_later = other * self.kinds + kind;
            if before.sent > sent {
                self.races[as_earlier].is_won = true;
            } else if before.sent < sent {
                let gap = &mut self.races[as_later].gap;
                *gap = (arrived - before.arrived).min(*gap);
            }
            let overtaken = match standing.filter(|_| has_stood(&before)) {
                Some(own) if before.overtook(own) => as_earlier,
                Some(own) if own.overtook(before) => as_later,
                _ => continue,
            };
            self.races[overtaken].lasting_wins |= 1 << (link % 64);
        }
        self.deliveries += 1;
        if newest[kind].is_none_or(|before| before.sent <= sent) {
            newest[kind] = Some(ObservedDelivery { sent, arrived, serial: self.deliveries });
        }
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::Vocabulary;
    use pulse_node::codec::TypedCodec;
    use pulse_protocols::daliot_dolev::Message::{self, Propose, Reset};

    use super::*;

    /// Propose against Reset, after deliveries on one link, sent and arriving at these milliseconds.
    fn race_after(deliveries: &[(Message, i64, i64)]) -> (bool, u32) {
        let plan = pulse_scenario::Scenario::parse("nodes: 4").unwrap().plan(1).unwrap();
        let mut behaviour = BehaviourObserver::new(
            &plan,
            Message::KINDS.len(),
            true,
            StormDetector::new(&plan, None),
        );
        let at = |ms| RealTime(0) + plan.spec.converge_within + Span::from_millis(ms);
        for (message, sent, arrived) in deliveries {
            behaviour.delivered(
                &TypedCodec::default(),
                at(*sent),
                at(*arrived),
                (NodeId(0), NodeId(1)),
                message,
            );
        }
        let race =
            behaviour.races[Propose.to_parts().kind * Message::KINDS.len() + Reset.to_parts().kind];
        (race.is_won, race.lasting_wins.count_ones())
    }

    #[test]
    fn a_win_lasts_unless_one_of_its_kinds_soon_comes_again() {
        let early = (Reset, 20, 20);
        let late = (Propose, 0, 20);
        let next_wave = (Propose, 980, 980);
        assert_eq!(race_after(&[late, early, next_wave]), (false, 0));
        assert_eq!(race_after(&[early, late, next_wave]), (true, 1));
        assert_eq!(race_after(&[early, late, (Reset, 980, 980)]), (true, 1));
        assert_eq!(race_after(&[early, late, (Reset, 30, 30), next_wave]), (true, 0));
    }
}
