//! Strategies built around honest copies of the protocol.

use pulse_node::corruption::Corruption;
use pulse_node::{Dice, LocalTime, Machine, NodeId, NodeSet, Outbox, Protocol, Span, Vocabulary};

use crate::Plot;

/// Runs one call of an honest copy. What it sends is returned for the strategy to bend, and
/// its pulses are nobody's business.
fn overhear<M>(out: &mut Outbox<M>, call: impl FnOnce(&mut Outbox<M>)) -> Vec<(NodeSet, M)> {
    let already_sent = out.sends.len();
    call(out);
    out.events.clear();
    out.sends.split_off(already_sent)
}

/// Honest until a set time, then silent for good.
pub struct Crash<P> {
    honest: P,
    at: LocalTime,
}

impl<P> Crash<P> {
    pub fn new(plot: Plot, honest: P, after: Span) -> Self {
        Self { honest, at: plot.start + after }
    }
}

impl<P: Protocol> Machine for Crash<P> {
    type Message = P::Message;

    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: P::Message,
        out: &mut Outbox<P::Message>,
    ) {
        if now.until(self.at) > Span::ZERO {
            self.honest.handle_message(now, from, message, out);
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<P::Message>) {
        if now.until(self.at) > Span::ZERO {
            self.honest.handle_timer(now, out);
        }
    }
}

/// Tells some correct nodes what an honest node would, and the rest something else of that layer.
pub struct Equivocate<P> {
    plot: Plot,
    honest: P,
}

impl<P: Protocol> Equivocate<P> {
    pub fn new(plot: Plot, honest: P) -> Self {
        Self { plot, honest }
    }

    fn split(
        &self,
        now: LocalTime,
        said: Vec<(NodeSet, P::Message)>,
        out: &mut Outbox<P::Message>,
    ) {
        let (kinds, correct) = (P::Message::KINDS, self.plot.correct());
        let epoch = (now.since(self.plot.start).0 / self.plot.params.cycle.0) as u64;
        for (to, message) in said {
            let mut parts = message.to_parts();
            // Accomplices throw the same dice, so the same nodes hear the same lie from all.
            let topic = epoch << 16 | (parts.kind as u64) << 8 | u64::from(parts.about.0);
            let dice = &mut Dice::stream(self.plot.seed, topic);
            let (one_deceived, one_spared) = (dice.member(correct), dice.member(correct));
            let deceived =
                (dice.subset(correct) - NodeSet::only(one_spared)) | NodeSet::only(one_deceived);
            out.send(to - deceived, message);

            let same_layer = |&kind: &usize| {
                kind != parts.kind && kinds[kind].has_about() == kinds[parts.kind].has_about()
            };
            let lies: Vec<usize> = (0..kinds.len()).filter(same_layer).collect();
            if !lies.is_empty() {
                parts.kind = dice.pick(&lies);
                parts.claimant = dice.member(self.plot.accomplices);
                parts.nodes = self.plot.params.everyone();
                out.send(to & deceived, P::Message::from_parts(parts));
            }
        }
    }
}

impl<P: Protocol> Machine for Equivocate<P> {
    type Message = P::Message;

    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: P::Message,
        out: &mut Outbox<P::Message>,
    ) {
        let said = overhear(out, |out| self.honest.handle_message(now, from, message, out));
        self.split(now, said, out);
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<P::Message>) {
        let said = overhear(out, |out| self.honest.handle_timer(now, out));
        self.split(now, said, out);
    }
}

/// Two honest copies under one identity, started half a cycle apart. Each talks with one camp
/// of the correct nodes, and with the accomplices.
pub struct Twins<P> {
    twins: [(P, NodeSet); 2],
}

impl<P: Protocol> Twins<P> {
    pub fn new(plot: Plot, [first, second]: [P; 2]) -> Self {
        let twin = |mut honest: P, camp: u8| {
            Corruption::Antiphase { camp: Some(camp) }.apply(&mut honest, &plot.params, plot.start);
            (honest, plot.correct().camps()[usize::from(camp)] | plot.accomplices)
        };
        Self { twins: [twin(first, 0), twin(second, 1)] }
    }

    fn each(
        &mut self,
        out: &mut Outbox<P::Message>,
        call: impl Fn(&mut P, NodeSet, &mut Outbox<P::Message>),
    ) {
        for (twin, part) in &mut self.twins {
            for (to, message) in overhear(out, |out| call(twin, *part, out)) {
                out.send(to & *part, message);
            }
        }
    }
}

impl<P: Protocol> Machine for Twins<P> {
    type Message = P::Message;

    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: P::Message,
        out: &mut Outbox<P::Message>,
    ) {
        self.each(out, |twin, part, out| {
            if part.contains(from) {
                twin.handle_message(now, from, message, out);
            }
        });
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<P::Message>) {
        self.each(out, |twin, _, out| twin.handle_timer(now, out));
    }
}
