//! Strategies that know nothing of the protocol's meaning.

use pulse_node::codec::Codec;
use pulse_node::node::Actor;
use pulse_node::wire::Forgery;
use pulse_node::{Dice, LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::hearsay::Hearsay;
use crate::{Agenda, AttackContext};

/// When to say something again: within the wave, later, or a cycle on.
pub fn time_to_replay(context: &AttackContext, dice: &mut Dice) -> Span {
    let (d, cycle) = (context.params.d, context.params.cycle);
    match dice.below(3) {
        0 => dice.span(Span::ZERO, d * 4),
        1 => dice.span(Span::ZERO, cycle),
        _ => cycle - dice.span(Span::ZERO, d * 4),
    }
}

/// Says again, as its own, what correct nodes said.
pub struct Replay<M> {
    context: AttackContext,
    dice: Dice,
    agenda: Agenda<M>,
}

impl<M> Replay<M> {
    pub fn new(context: AttackContext) -> Self {
        Self { context, dice: context.own_dice(), agenda: Agenda::default() }
    }
}

impl<M> Actor<M> for Replay<M> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let correct = self.context.correct();
        // Every correct node says much the same, so about two copies of each are enough.
        if !correct.contains(from) || self.dice.below(correct.len()) >= 2 {
            return;
        }
        let wait = time_to_replay(&self.context, &mut self.dice);
        let to = self.dice.subset(correct) | self.dice.subset(correct);
        self.agenda.send_after(now, wait, to, message, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.agenda.send_due(now, out);
    }
}

#[derive(Clone, Copy)]
enum Content {
    /// Well-formed messages, each to some of the correct nodes.
    Nonsense,
    /// Well-formed messages to all of them.
    Flood,
    /// Datagrams that must be dropped.
    Garbage,
}

/// Sends a burst at a steady rate. What it hears only gives it values to stay near.
pub struct Babble<L> {
    context: AttackContext,
    content: Content,
    burst: u32,
    period: Span,
    due: LocalTime,
    dice: Dice,
    hearsay: Hearsay<L>,
}

impl<L: Codec> Babble<L> {
    pub fn nonsense(context: AttackContext, codec: L) -> Self {
        let plain = Self::new(context, codec, Content::Nonsense, 4, context.params.d);
        // Accomplices draw the same nonsense, so that it adds up towards quorums.
        Self { dice: Dice::new(context.seed), ..plain }
    }

    pub fn garbage(context: AttackContext, codec: L) -> Self {
        Self::new(context, codec, Content::Garbage, 1, context.params.d)
    }

    pub fn flood(context: AttackContext, codec: L, per_d: u32) -> Self {
        let bursts = per_d.clamp(1, 4);
        let period = context.params.d / bursts.into();
        Self::new(context, codec, Content::Flood, per_d.div_ceil(bursts), period)
    }

    fn new(context: AttackContext, codec: L, content: Content, burst: u32, period: Span) -> Self {
        let hearsay = Hearsay::new(codec, &context.params);
        Self {
            context,
            content,
            burst,
            period,
            due: context.start,
            dice: context.own_dice(),
            hearsay,
        }
    }

    /// `None` while it knows no kind of message.
    fn speak(&mut self, correct: NodeSet, out: &mut Outbox<L::Message>) -> Option<()> {
        let (dice, codec) = (&mut self.dice, &self.hearsay.codec);
        if let Content::Garbage = self.content {
            out.forgeries.push((dice.member(correct), Forgery { seed: dice.bits() }));
            return Some(());
        }
        let mut parts = codec.parts(&codec.random(dice, self.context.params.n)?)?;
        let mut to = correct;
        if let Content::Nonsense = self.content {
            if dice.one_in(2) {
                parts.about = dice.member(self.context.accomplices);
            }
            to = dice.subset(correct) | dice.subset(correct);
        }
        let message = self.hearsay.compose(parts);
        let altered = self.hearsay.altered(&message, dice).filter(|_| !dice.one_in(4));
        out.send(to, altered.unwrap_or(message));
        Some(())
    }
}

impl<L: Codec> Actor<L::Message> for Babble<L> {
    fn on_message(
        &mut self,
        _: LocalTime,
        from: NodeId,
        message: L::Message,
        _: &mut Outbox<L::Message>,
    ) {
        if self.context.correct().contains(from) {
            self.hearsay.note(&message);
        }
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<L::Message>) {
        if now.until(self.due) <= Span::ZERO {
            self.due = now + self.period;
            (0..self.burst).try_for_each(|_| self.speak(self.context.correct(), out));
        }
        out.wake_in(now.until(self.due));
    }
}
