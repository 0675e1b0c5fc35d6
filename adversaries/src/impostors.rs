//! Strategies that run honest copies of the protocol, and choose who hears them when.

use pulse_node::node::{Actor, Node};
use pulse_node::{Event, LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::early::{EarlyCopy, Said};
use crate::{Agenda, AttackContext};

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
    pub fn new(context: AttackContext, honest: N, after: Span) -> Self {
        Self { honest, at: context.start + after }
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
    pub fn new<M>(context: AttackContext, [first, second]: [N; 2]) -> Self
    where
        N: Node<M>,
    {
        let twin = |mut honest: N, camp: u8| {
            let lag = honest.join_camp(camp, &context.params, context.start);
            Twin { honest, part: context.camps()[usize::from(camp)] | context.accomplices, lag }
        };
        Self { twins: [twin(first, 0), twin(second, 1)], start: context.start }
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

/// One honest copy, which the second camp hears `by` later than everyone else, or earlier.
pub struct TwoFaced<M, N> {
    copy: EarlyCopy<N>,
    deceived: NodeSet,
    by: Span,
    agenda: Agenda<M>,
    has_deviated: bool,
}

impl<M: Clone, N: Node<M>> TwoFaced<M, N> {
    pub fn new(context: AttackContext, honest: N, by: Span) -> Self {
        let (copy, deceived) = (EarlyCopy::new(honest, context.start, -by), context.camps()[1]);
        Self { copy, deceived, by, agenda: Agenda::default(), has_deviated: false }
    }

    fn retell(&mut self, now: LocalTime, Said { ahead, messages }: Said<M>, out: &mut Outbox<M>) {
        for (to, message) in messages {
            let (deceived, off) = (to & self.deceived, (ahead + self.by).max(Span::ZERO));
            if deceived.is_empty() || off == ahead {
                self.agenda.send_after(now, ahead, to, message, out);
                continue;
            }
            self.agenda.send_after(now, ahead, to - deceived, message.clone(), out);
            self.agenda.send_after(now, off, deceived, message, out);
        }
    }
}

impl<M: Clone, N: Node<M>> Actor<M> for TwoFaced<M, N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let said = self.copy.on_message(now, from, message, out);
        self.retell(now, said, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.agenda.send_due(now, out);
        let was_late = out.sends.iter().any(|(to, _)| !(*to & self.deceived).is_empty());
        let (held, said) = (out.sends.len(), self.copy.on_timer(now, out));
        let is_ahead = said.ahead > Span::ZERO;
        self.retell(now, said, out);
        let was_early = is_ahead && out.sends.len() > held;
        let has_deviated = if self.by > Span::ZERO { was_late } else { was_early };
        if has_deviated && !std::mem::replace(&mut self.has_deviated, true) {
            out.events.push(Event::Deviated);
        }
    }
}
