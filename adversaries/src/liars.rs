//! Strategies that run an honest copy of the protocol, and change what it says.

use pulse_node::codec::Codec;
use pulse_node::node::{Actor, Node};
use pulse_node::{Dice, Event, LocalTime, NodeId, NodeSet, Outbox, Parts};

use crate::attack::RunningStrategy;
use crate::context::AttackContext;
use crate::intercept::intercept;
use crate::observed::ObservedValues;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LieKind {
    /// Some correct nodes hear the truth, and the rest one other message.
    Equivocation,
    /// Each correct node hears numbers of its own.
    WrongNumbers,
}

/// The strategies `equivocate` and `liar`.
pub(crate) struct Liar<C, N> {
    context: AttackContext,
    lie_kind: LieKind,
    observed: ObservedValues<C>,
    honest: N,
    has_deviated: bool,
}

impl<C: Codec, N: Node<C::Message>> Liar<C, N> {
    pub(crate) fn new(context: AttackContext, lie_kind: LieKind, codec: C, honest: N) -> Self {
        let observed = ObservedValues::new(codec, &context.params);
        Self { context, lie_kind, observed, honest, has_deviated: false }
    }

    fn forward(
        &mut self,
        now: LocalTime,
        output: Vec<(NodeSet, C::Message)>,
        out: &mut Outbox<C::Message>,
    ) {
        for (to, message) in output {
            self.observed.note(&message);
            match (self.observed.codec.parts(&message), self.lie_kind) {
                (None, _) => out.send(to, message),
                (Some(parts), LieKind::Equivocation) => {
                    self.equivocate(now, to, parts, message, out)
                }
                (Some(parts), LieKind::WrongNumbers) => self.alter(now, to, parts, message, out),
            }
        }
    }

    /// Accomplices draw the same numbers, so the same nodes hear the same lie from all.
    fn dice(&self, epoch: i64, kind: usize, node: NodeId) -> Dice {
        Dice::stream(
            self.context.seed,
            (epoch as u64) << 16 | (kind as u64) << 8 | u64::from(node.0),
        )
    }

    /// Sends some receivers the message, and the rest another kind or other values.
    fn equivocate(
        &self,
        now: LocalTime,
        to: NodeSet,
        mut parts: Parts,
        message: C::Message,
        out: &mut Outbox<C::Message>,
    ) {
        let codec = &self.observed.codec;
        let correct = self.context.correct();
        let epoch = now.since(self.context.start).0 / self.context.params.cycle.0;
        let dice = &mut self.dice(epoch, parts.kind, parts.about);
        let one_deceived = dice.member(correct);
        let one_spared = dice.member(correct);
        let deceived =
            (dice.subset(correct) - NodeSet::only(one_spared)) | NodeSet::only(one_deceived);
        let altered = self.observed.altered(&message, dice);
        out.send(to - deceived, message);

        let is_alike = |&kind: &usize| {
            kind != parts.kind && codec.is_about_someone(kind) == codec.is_about_someone(parts.kind)
        };
        let others: Vec<usize> = (0..codec.kind_count()).filter(is_alike).collect();
        if let Some(altered) = altered.filter(|_| others.is_empty() || dice.one_in(2)) {
            out.send(to & deceived, altered);
        } else if !others.is_empty() {
            parts.kind = dice.pick(&others);
            parts.claimant = dice.member(self.context.accomplices);
            parts.nodes = self.context.params.everyone();
            out.send(to & deceived, self.observed.compose(parts));
        }
    }

    /// Sends each correct receiver the message with values of its own.
    fn alter(
        &mut self,
        now: LocalTime,
        to: NodeSet,
        parts: Parts,
        message: C::Message,
        out: &mut Outbox<C::Message>,
    ) {
        let epoch = now.since(self.context.start).0 / (self.context.params.d * 4).0;
        let mut spared = to;
        for node in (to & self.context.correct()).iter() {
            let dice = &mut self.dice(epoch, parts.kind, node);
            let Some(lie) = self.observed.altered(&message, dice) else { continue };
            spared.remove(node);
            out.send(NodeSet::only(node), lie);
            if !std::mem::replace(&mut self.has_deviated, true) {
                out.events.push(Event::Deviated);
            }
        }
        out.send(spared, message);
    }
}

impl<C: Codec, N: Node<C::Message>> Actor<C::Message> for Liar<C, N> {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: C::Message,
        out: &mut Outbox<C::Message>,
    ) {
        if self.context.correct().contains(from) {
            self.observed.note(&message);
        }
        let output = intercept(out, |out| self.honest.on_message(now, from, message, out));
        self.forward(now, output, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<C::Message>) {
        let output = intercept(out, |out| self.honest.on_timer(now, out));
        self.forward(now, output, out);
    }
}

impl<C: Codec, N: Node<C::Message>> RunningStrategy<C::Message> for Liar<C, N> {}
