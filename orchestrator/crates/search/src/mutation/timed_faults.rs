//! Timed faults. Each is aimed at a moment of an earlier run, or else comes at a random time.

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_topology::FaultClass;

use super::Mutator;
use crate::candidate::{Candidate, DeadlineOffset, TransientEffect};
use crate::evaluation::moments::Moment;
use crate::timed_fault::{LinkFailure, TimedEffect, TimedFault};

/// How long links fail in the long cases. A timeout that keeps doubling needs many cycles to show.
const LONG_FAILURES_IN_CYCLES: [i64; 10] = [1, 2, 2, 3, 4, 5, 8, 10, 17, 33];
/// A fault that follows up on the last one is aimed at one of so many moments after it.
const NEXT_MOMENTS: usize = 12;

#[derive(Clone, Copy)]
enum FaultChoice {
    OfAdversary,
    Transient,
    Links,
}

impl Mutator<'_> {
    /// The candidate with one more fault, aimed at one of the `moments` of its own run.
    pub(crate) fn with_aimed_fault(
        &mut self,
        candidate: &Candidate,
        moments: &[Moment],
    ) -> Candidate {
        let larger = self.with_fault_at(candidate, moments);
        if larger == *candidate { self.neighbour(candidate) } else { larger }
    }

    /// The same, or the candidate as it is if the model allows no further fault.
    pub(crate) fn with_fault_at(&mut self, candidate: &Candidate, moments: &[Moment]) -> Candidate {
        let mut larger = candidate.clone();
        self.focus_on(candidate);
        self.add_fault(&mut larger, moments);
        self.confined(larger)
    }

    pub(super) fn add_fault(&mut self, candidate: &mut Candidate, moments: &[Moment]) {
        let space = self.space;
        let victims = candidate.victims();
        let has_room = (candidate.faulty | victims).len() < space.f;
        let may_fail = if has_room { space.all - victims } else { candidate.faulty };
        let may_be_hit = if has_room || space.has_gst() { self.correct } else { victims };
        let choices = [
            (FaultChoice::OfAdversary, may_fail, !space.allows_lies()),
            (FaultChoice::Transient, may_be_hit, !space.transient_faults.is_empty()),
            (FaultChoice::Links, self.correct, space.has_gst()),
        ];
        let choices: Vec<_> = choices
            .iter()
            .filter(|(_, nodes, is_allowed)| *is_allowed && !nodes.is_empty())
            .collect();
        let Some(&&(choice, nodes, _)) = choices.get(self.dice.below(choices.len())) else {
            return;
        };
        let moment = match choice {
            FaultChoice::OfAdversary => self.moment_of_adversary(candidate, moments, nodes),
            _ => self.moment(candidate, moments, nodes),
        };
        let fault = match choice {
            FaultChoice::OfAdversary => self.make_faulty(candidate, moment),
            FaultChoice::Transient => self.transient_after(moment),
            FaultChoice::Links => self.link_failure(moment),
        };
        candidate.timed_faults.insert(0, fault);
        candidate.timed_faults.sort_by_key(|fault| fault.at);
    }

    /// When one of `nodes` sends. Often that node is one of the few that heard the last faulty one, so
    /// that what they heard stays hidden from the others for one more round.
    fn moment_of_adversary(
        &mut self,
        candidate: &Candidate,
        moments: &[Moment],
        nodes: NodeSet,
    ) -> Moment {
        let sends: Vec<Moment> =
            moments.iter().filter(|moment| moment.kind.is_some()).copied().collect();
        let passed_on = candidate.timed_faults.iter().rev().find_map(|fault| {
            let (TimedEffect::Crash { node, missed } | TimedEffect::Omit { node, missed, .. }) =
                fault.effect
            else {
                return None;
            };
            let witnesses = (self.space.model.graph.neighbours(node) & nodes) - missed;
            sends.iter().find(|send| send.at > fault.at && witnesses.contains(send.node))
        });
        match passed_on {
            Some(&moment) if !self.dice.one_in(3) => moment,
            _ => self.moment(candidate, &sends, nodes),
        }
    }

    /// A moment of one of `nodes`. Each kind is as likely, so that heartbeats do not crowd out votes.
    fn moment(&mut self, candidate: &Candidate, moments: &[Moment], nodes: NodeSet) -> Moment {
        let last = candidate.timed_faults.last().filter(|_| !self.dice.one_in(4));
        let since = last.map_or(Span::ZERO, |fault| self.dice.pick(&[fault.at, fault.end()]));
        let is_open = |moment: &&Moment| moment.at >= since && nodes.contains(moment.node);
        let most = if self.dice.one_in(3) { NEXT_MOMENTS } else { usize::MAX };
        let mut open: Vec<Moment> = moments.iter().filter(is_open).take(most).copied().collect();
        let mut kinds: Vec<_> = open.iter().map(|moment| moment.kind).collect();
        kinds.sort_unstable();
        kinds.dedup();
        if kinds.is_empty() {
            let at = if last.is_some() { since + self.amount() } else { self.any_time() };
            return Moment { at, node: self.dice.member(nodes), to: self.space.all, kind: None };
        }
        let kind = self.dice.pick(&kinds);
        open.retain(|moment| moment.kind == kind);
        // Early ones are preferred, since they make for short runs and leave room for more faults.
        let reach = 1 + self.dice.below(open.len());
        open[self.dice.below(reach)]
    }

    /// A time from the start to a little after the deadline.
    pub(super) fn any_time(&mut self) -> Span {
        let space = self.space;
        let latest = space.lengths.deadline + space.cycle * 2;
        let steps = self.dice.below(space.steps(latest) as usize) as i64;
        let fine =
            if self.dice.one_in(2) { space.d * self.dice.below(8) as i64 / 2 } else { Span::ZERO };
        space.cycle * steps / DeadlineOffset::PER_CYCLE + fine
    }

    pub(super) fn late_crash(&mut self, node: NodeId) -> TimedFault {
        let effect = TimedEffect::Crash { node, missed: NodeSet::EMPTY };
        TimedFault { at: self.any_time(), effect }
    }

    /// Makes the node of `moment` an adversary that is honest until then.
    fn make_faulty(&mut self, candidate: &mut Candidate, moment: Moment) -> TimedFault {
        let Moment { at, node, to, .. } = moment;
        candidate.faulty.insert(node);
        let receivers = (to & self.space.model.graph.neighbours(node)) - candidate.faulty;
        let all_but_one = receivers - NodeSet::only(self.dice.member(receivers));
        let missed = match !all_but_one.is_empty() && self.dice.one_in(2) {
            true => all_but_one,
            false => self.some_of(receivers) & receivers,
        };
        if self.space.model.faults == FaultClass::Omission {
            candidate.faces.get_or_insert_default();
            let length = if self.dice.one_in(2) { self.space.d / 2 } else { self.failure_length() };
            return TimedFault { at, effect: TimedEffect::Omit { node, missed, length } };
        }
        let is_clean = moment.kind.is_none() || self.dice.one_in(6);
        let missed = if is_clean { NodeSet::EMPTY } else { missed };
        TimedFault { at, effect: TimedEffect::Crash { node, missed } }
    }

    /// A node that is back within d meets the messages that were sent to its former self.
    fn transient_after(&mut self, moment: Moment) -> TimedFault {
        let d = self.space.d;
        let mut effect = self.transient(moment.node).effect;
        if let TransientEffect::Kill(length) | TransientEffect::Stop(length) = &mut effect
            && !self.dice.one_in(3)
        {
            *length = d / self.dice.pick(&[1000, 1000, 100, 10, 2, 1]);
        }
        let others = match self.space.has_gst() && self.dice.one_in(3) {
            true => self.some_of(self.correct),
            false => NodeSet::EMPTY,
        };
        let soon = d / 1000 * self.dice.pick(&[1, 1, 1, 1, 100, 500, 1000, 2000]);
        let nodes = others | NodeSet::only(moment.node);
        TimedFault { at: moment.at + soon, effect: TimedEffect::Transient { nodes, effect } }
    }

    pub(super) fn failure_length(&mut self) -> Span {
        match self.dice.below(4) {
            0 => self.space.d * self.dice.pick(&[1, 2, 4, 8]) / 2,
            1 => self.amount(),
            _ => self.space.cycle * self.dice.pick(&LONG_FAILURES_IN_CYCLES),
        }
    }

    /// Links that fail just before the message of `moment` leaves, or just after.
    fn link_failure(&mut self, moment: Moment) -> TimedFault {
        let all = self.space.all;
        let sender = NodeSet::only(moment.node);
        let others = all - sender;
        let part = self.split(self.correct);
        let side = self.dice.pick(&[sender, part, all - part]);
        let some = self.some_of(others);
        let (from, to) = self.dice.pick(&[
            (all, all),
            (sender, some),
            (some, sender),
            (side, all - side),
            (all, side),
        ]);
        let failure = match self.dice.below(8) {
            0..=2 => LinkFailure::Partition { side, one_way: false },
            3 => LinkFailure::Partition { side, one_way: true },
            4 | 5 => {
                let share = Ppm(Ppm::WHOLE.0 / self.dice.pick(&[1, 1, 2, 5]));
                LinkFailure::Loss { from, to, share }
            }
            _ => LinkFailure::Hold { from, to },
        };
        let at = moment.at + self.space.d / 1000 * self.dice.pick(&[0, 0, 1]);
        TimedFault { at, effect: TimedEffect::Links { failure, length: self.failure_length() } }
    }

    pub(super) fn change_fault(&mut self, fault: &mut TimedFault) {
        let all = self.space.all;
        match (self.dice.below(6), fault.size_mut()) {
            (0 | 1, Some(size)) => {
                let nudged = self.nudged(*size);
                let other = self.dice.pick(&[*size * 2, *size / 2, nudged]);
                let is_usable = other.0.signum() == size.0.signum()
                    && other.abs() <= self.space.cycle * LONG_FAILURES_IN_CYCLES[9];
                *size = if is_usable { other } else { *size };
            }
            (2, _) => {
                let mut sets = fault.node_sets();
                let index = self.dice.below(sets.len());
                *sets[index] = self.toggled(*sets[index], all);
            }
            (3, _) => fault.at = self.any_time(),
            _ => fault.at = (fault.at + self.signed_amount()).max(Span::ZERO),
        }
    }
}
