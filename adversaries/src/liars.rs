//! Strategies that run an honest copy of the protocol, and change what it says.

use pulse_node::codec::Codec;
use pulse_node::node::{Actor, Node};
use pulse_node::{Dice, Event, LocalTime, NodeId, NodeSet, Outbox, Parts};

use crate::AttackContext;
use crate::hearsay::Hearsay;
use crate::impostors::overhear;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deceit {
    /// Some correct nodes hear the truth, and the rest one other message.
    Equivocation,
    /// Each correct node hears numbers of its own.
    WrongNumbers,
}

pub struct Liar<L, N> {
    context: AttackContext,
    deceit: Deceit,
    hearsay: Hearsay<L>,
    honest: N,
    has_deviated: bool,
}

impl<L: Codec, N: Node<L::Message>> Liar<L, N> {
    pub fn new(context: AttackContext, deceit: Deceit, codec: L, honest: N) -> Self {
        let hearsay = Hearsay::new(codec, &context.params);
        Self { context, deceit, hearsay, honest, has_deviated: false }
    }

    fn retell(
        &mut self,
        now: LocalTime,
        said: Vec<(NodeSet, L::Message)>,
        out: &mut Outbox<L::Message>,
    ) {
        for (to, message) in said {
            self.hearsay.note(&message);
            match (self.hearsay.codec.parts(&message), self.deceit) {
                (None, _) => out.send(to, message),
                (Some(parts), Deceit::Equivocation) => {
                    self.equivocate(now, to, parts, message, out)
                }
                (Some(parts), Deceit::WrongNumbers) => self.alter(now, to, parts, message, out),
            }
        }
    }

    /// Accomplices throw the same dice, so the same nodes hear the same lie from all.
    fn dice(&self, epoch: i64, kind: usize, node: NodeId) -> Dice {
        Dice::stream(
            self.context.seed,
            (epoch as u64) << 16 | (kind as u64) << 8 | u64::from(node.0),
        )
    }

    fn equivocate(
        &self,
        now: LocalTime,
        to: NodeSet,
        mut parts: Parts,
        message: L::Message,
        out: &mut Outbox<L::Message>,
    ) {
        let (codec, correct) = (&self.hearsay.codec, self.context.correct());
        let epoch = now.since(self.context.start).0 / self.context.params.cycle.0;
        let dice = &mut self.dice(epoch, parts.kind, parts.about);
        let (one_deceived, one_spared) = (dice.member(correct), dice.member(correct));
        let deceived =
            (dice.subset(correct) - NodeSet::only(one_spared)) | NodeSet::only(one_deceived);
        let altered = self.hearsay.altered(&message, dice);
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
            out.send(to & deceived, self.hearsay.compose(parts));
        }
    }

    fn alter(
        &mut self,
        now: LocalTime,
        to: NodeSet,
        parts: Parts,
        message: L::Message,
        out: &mut Outbox<L::Message>,
    ) {
        let epoch = now.since(self.context.start).0 / (self.context.params.d * 4).0;
        let mut spared = to;
        for node in (to & self.context.correct()).iter() {
            let dice = &mut self.dice(epoch, parts.kind, node);
            let Some(lie) = self.hearsay.altered(&message, dice) else { continue };
            spared.remove(node);
            out.send(NodeSet::only(node), lie);
            if !std::mem::replace(&mut self.has_deviated, true) {
                out.events.push(Event::Deviated);
            }
        }
        out.send(spared, message);
    }
}

impl<L: Codec, N: Node<L::Message>> Actor<L::Message> for Liar<L, N> {
    fn on_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: L::Message,
        out: &mut Outbox<L::Message>,
    ) {
        if self.context.correct().contains(from) {
            self.hearsay.note(&message);
        }
        let said = overhear(out, |out| self.honest.on_message(now, from, message, out));
        self.retell(now, said, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<L::Message>) {
        let said = overhear(out, |out| self.honest.on_timer(now, out));
        self.retell(now, said, out);
    }
}
