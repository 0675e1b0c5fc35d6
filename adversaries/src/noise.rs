//! Strategies that know nothing of the protocol's meaning.

use pulse_node::codec::Codec;
use pulse_node::node::Actor;
use pulse_node::wire::Forgery;
use pulse_node::{Dice, LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::attack::RunningStrategy;
use crate::context::AttackContext;
use crate::observed::ObservedValues;
use crate::send_queue::SendQueue;

/// How long to hold a message before it is sent again: a few d, up to a cycle, or about a whole cycle.
pub(crate) fn time_to_replay(context: &AttackContext, dice: &mut Dice) -> Span {
    let d = context.params.d;
    let cycle = context.params.cycle;
    match dice.below(3) {
        0 => dice.span(Span::ZERO, d * 4),
        1 => dice.span(Span::ZERO, cycle),
        _ => cycle - dice.span(Span::ZERO, d * 4),
    }
}

/// Sends again, as its own, what correct nodes sent.
pub(crate) struct Replay<M> {
    context: AttackContext,
    dice: Dice,
    send_queue: SendQueue<M>,
}

impl<M> Replay<M> {
    pub(crate) fn new(context: AttackContext) -> Self {
        Self { context, dice: context.own_dice(), send_queue: SendQueue::default() }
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
        self.send_queue.send_after(now, wait, to, message, out);
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.send_queue.send_due(now, out);
    }
}

#[derive(Clone, Copy)]
enum NoiseKind {
    /// Well-formed messages, each to some of the correct nodes.
    Random,
    /// Well-formed messages to all of them.
    Flood,
    /// Datagrams that must be dropped.
    Garbage,
}

/// The strategies `random`, `flood` and `garbage`, which send bursts at a steady rate. They listen
/// only to keep their values near to honest ones.
pub(crate) struct Noise<C> {
    context: AttackContext,
    kind: NoiseKind,
    burst: u32,
    period: Span,
    due: LocalTime,
    dice: Dice,
    observed: ObservedValues<C>,
}

impl<C: Codec> Noise<C> {
    pub(crate) fn random(context: AttackContext, codec: C) -> Self {
        let plain = Self::new(context, codec, NoiseKind::Random, 4, context.params.d);
        // Accomplices draw the same messages, so that those add up towards quorums.
        Self { dice: Dice::new(context.seed), ..plain }
    }

    pub(crate) fn garbage(context: AttackContext, codec: C) -> Self {
        Self::new(context, codec, NoiseKind::Garbage, 1, context.params.d)
    }

    pub(crate) fn flood(context: AttackContext, codec: C, per_d: u32) -> Self {
        let bursts = per_d.clamp(1, 4);
        let period = context.params.d / bursts.into();
        Self::new(context, codec, NoiseKind::Flood, per_d.div_ceil(bursts), period)
    }

    fn new(context: AttackContext, codec: C, kind: NoiseKind, burst: u32, period: Span) -> Self {
        let observed = ObservedValues::new(codec, &context.params);
        Self {
            context,
            kind,
            burst,
            period,
            due: context.start,
            dice: context.own_dice(),
            observed,
        }
    }

    /// `None` while it knows no kind of message.
    fn send_one(&mut self, correct: NodeSet, out: &mut Outbox<C::Message>) -> Option<()> {
        let dice = &mut self.dice;
        let codec = &self.observed.codec;
        if let NoiseKind::Garbage = self.kind {
            out.forgeries.push((dice.member(correct), Forgery { seed: dice.bits() }));
            return Some(());
        }
        let mut parts = codec.parts(&codec.random(dice, self.context.params.n)?)?;
        let mut to = correct;
        if let NoiseKind::Random = self.kind {
            if dice.one_in(2) {
                parts.about = dice.member(self.context.accomplices);
            }
            to = dice.subset(correct) | dice.subset(correct);
        }
        let message = self.observed.compose(parts);
        let altered = self.observed.altered(&message, dice).filter(|_| !dice.one_in(4));
        out.send(to, altered.unwrap_or(message));
        Some(())
    }
}

impl<C: Codec> Actor<C::Message> for Noise<C> {
    fn on_message(
        &mut self,
        _: LocalTime,
        from: NodeId,
        message: C::Message,
        _: &mut Outbox<C::Message>,
    ) {
        if self.context.correct().contains(from) {
            self.observed.note(&message);
        }
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<C::Message>) {
        if now.until(self.due) <= Span::ZERO {
            self.due = now + self.period;
            (0..self.burst).try_for_each(|_| self.send_one(self.context.correct(), out));
        }
        out.wake_in(now.until(self.due));
    }
}

impl<M> RunningStrategy<M> for Replay<M> {}

impl<C: Codec> RunningStrategy<C::Message> for Noise<C> {}
