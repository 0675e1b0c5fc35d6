//! Strategies that run honest copies of the protocol, and choose who hears them when.

use pulse_node::node::{Actor, Node};
use pulse_node::{Event, LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::{Agenda, Plot};

/// Runs one call of an honest copy. What it sends is returned for the strategy to bend, and
/// its pulses are nobody's business.
pub fn overhear<M>(out: &mut Outbox<M>, call: impl FnOnce(&mut Outbox<M>)) -> Vec<(NodeSet, M)> {
    let already_sent = out.sends.len();
    call(out);
    out.events.retain(|it| matches!(it, Event::Deviated | Event::Failed(_) | Event::Stderr(_)));
    out.sends.split_off(already_sent)
}

/// Honest until a set time, then silent for good.
pub struct Crash<N> {
    honest: N,
    at: LocalTime,
}

impl<N> Crash<N> {
    pub fn new(plot: Plot, honest: N, after: Span) -> Self {
        Self { honest, at: plot.start + after }
    }
}

impl<M, N: Node<M>> Actor<M> for Crash<N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        if now.until(self.at) > Span::ZERO {
            self.honest.on_message(now, from, message, out);
        }
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        if now.until(self.at) > Span::ZERO {
            self.honest.on_timer(now, out);
        }
    }
}

struct Twin<N> {
    honest: N,
    /// Whom it talks with.
    part: NodeSet,
    /// How much later than the adversary it starts.
    lag: Span,
}

/// Two honest copies under one identity, started half a cycle apart. Each talks with one camp
/// of the correct nodes, and with the accomplices.
pub struct Twins<N> {
    twins: [Twin<N>; 2],
    start: LocalTime,
}

impl<N> Twins<N> {
    pub fn new<M>(plot: Plot, [first, second]: [N; 2]) -> Self
    where
        N: Node<M>,
    {
        let twin = |mut honest: N, camp: u8| {
            let lag = honest.join_camp(camp, &plot.params, plot.start);
            Twin { honest, part: plot.camps()[usize::from(camp)] | plot.accomplices, lag }
        };
        Self { twins: [twin(first, 0), twin(second, 1)], start: plot.start }
    }

    fn each<M>(
        &mut self,
        now: LocalTime,
        out: &mut Outbox<M>,
        call: impl Fn(&mut Twin<N>, LocalTime, &mut Outbox<M>),
    ) {
        for twin in &mut self.twins {
            let unborn_for = now.until(self.start + twin.lag);
            if unborn_for > Span::ZERO {
                out.wake_in(unborn_for);
                continue;
            }
            for (to, message) in overhear(out, |out| call(twin, now - twin.lag, out)) {
                out.send(to & twin.part, message);
            }
        }
    }
}

impl<M: Clone, N: Node<M>> Actor<M> for Twins<N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        self.each(now, out, |twin, now, out| {
            if twin.part.contains(from) {
                twin.honest.on_message(now, from, message.clone(), out);
            }
        });
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.each(now, out, |twin, now, out| twin.honest.on_timer(now, out));
    }
}

/// One honest copy, which the second camp hears `by` later than everyone else.
///
/// To be early it fires the copy's timers ahead of their time, and holds back what they send for
/// everyone else. An answer to a message cannot come before the message, so that is on time.
pub struct TwoFaced<M, N> {
    honest: N,
    deceived: NodeSet,
    by: Span,
    /// The latest time that the copy has been told.
    clock: LocalTime,
    /// When the copy wants its timer.
    due: Option<LocalTime>,
    agenda: Agenda<M>,
    has_deviated: bool,
}

impl<M: Clone, N: Node<M>> TwoFaced<M, N> {
    pub fn new(plot: Plot, honest: N, by: Span) -> Self {
        let (deceived, agenda) = (plot.camps()[1], Agenda::default());
        let (clock, due) = (plot.start, Some(plot.start));
        Self { honest, deceived, by, clock, due, agenda, has_deviated: false }
    }

    /// How long until the copy's timer is to be fired.
    fn time_left(&self, now: LocalTime) -> Option<Span> {
        self.due.map(|due| now.until(due) + self.by.min(Span::ZERO))
    }

    fn run_copy(
        &mut self,
        now: LocalTime,
        not_before: LocalTime,
        out: &mut Outbox<M>,
        call: impl FnOnce(&mut N, LocalTime, &mut Outbox<M>),
    ) {
        let ahead = now.until(self.clock).max(now.until(not_before)).max(Span::ZERO);
        self.clock = now + ahead;
        let own_wake = out.take_wake();
        let said = overhear(out, |out| call(&mut self.honest, self.clock, out));
        let wanted = out.take_wake().map(|wait| self.clock + wait);
        self.due = wanted.into_iter().chain(self.due).min_by_key(|&due| now.until(due));
        own_wake.into_iter().for_each(|wait| out.wake_in(wait));
        for (to, message) in said {
            let (deceived, off) = (to & self.deceived, (ahead + self.by).max(Span::ZERO));
            if deceived.is_empty() || off == ahead {
                self.agenda.send_after(now, ahead, to, message, out);
                continue;
            }
            self.agenda.send_after(now, ahead, to - deceived, message.clone(), out);
            self.agenda.send_after(now, off, deceived, message, out);
        }
    }

    fn conclude(&mut self, now: LocalTime, has_deviated: bool, out: &mut Outbox<M>) {
        self.time_left(now).into_iter().for_each(|wait| out.wake_in(wait));
        if has_deviated && !std::mem::replace(&mut self.has_deviated, true) {
            out.events.push(Event::Deviated);
        }
    }
}

impl<M: Clone, N: Node<M>> Actor<M> for TwoFaced<M, N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        self.run_copy(now, now, out, |honest, now, out| honest.on_message(now, from, message, out));
        self.conclude(now, false, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.agenda.send_due(now, out);
        let was_late = out.sends.iter().any(|(to, _)| !(*to & self.deceived).is_empty());
        let held = out.sends.len();
        if self.time_left(now).is_some_and(|left| left <= Span::ZERO) {
            let due = self.due.take().unwrap_or(now);
            self.run_copy(now, due, out, |honest, now, out| honest.on_timer(now, out));
        }
        let was_early = out.sends.len() > held && now.until(self.clock) > Span::ZERO;
        self.conclude(now, if self.by > Span::ZERO { was_late } else { was_early }, out);
    }
}
