//! Strategies that know nothing of the protocol's meaning.

use std::marker::PhantomData;

use pulse_node::wire::Forgery;
use pulse_node::{Dice, LocalTime, Machine, NodeId, NodeSet, Outbox, Span, Vocabulary};

use crate::Plot;
use crate::agenda::Agenda;

/// Says again, as its own, what correct nodes said: within the wave, later, or a cycle on.
pub struct Replay<M> {
    plot: Plot,
    dice: Dice,
    agenda: Agenda<M>,
}

impl<M: Vocabulary> Replay<M> {
    pub fn new(plot: Plot) -> Self {
        Self { plot, dice: plot.own_dice(), agenda: Agenda::new() }
    }
}

impl<M: Vocabulary> Machine for Replay<M> {
    type Message = M;

    fn handle_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let (correct, d, cycle) = (self.plot.correct(), self.plot.params.d, self.plot.params.cycle);
        // Every correct node says much the same, so about two copies of each are enough.
        if !correct.contains(from) || self.dice.below(correct.len()) >= 2 {
            return;
        }
        let wait = match self.dice.below(3) {
            0 => self.dice.span(Span::ZERO, d * 4),
            1 => self.dice.span(Span::ZERO, cycle),
            _ => cycle - self.dice.span(Span::ZERO, d * 4),
        };
        let to = self.dice.subset(correct) | self.dice.subset(correct);
        self.agenda.send_after(now, wait, to, message, out);
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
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

/// Sends a burst at a steady rate, whatever it hears.
pub struct Babble<M> {
    plot: Plot,
    content: Content,
    burst: u32,
    period: Span,
    due: LocalTime,
    dice: Dice,
    message: PhantomData<M>,
}

impl<M: Vocabulary> Babble<M> {
    pub fn nonsense(plot: Plot) -> Self {
        // Accomplices draw the same nonsense, so that it adds up towards quorums.
        Self { dice: Dice::new(plot.seed), ..Self::new(plot, Content::Nonsense, 4, plot.params.d) }
    }

    pub fn garbage(plot: Plot) -> Self {
        Self::new(plot, Content::Garbage, 1, plot.params.d)
    }

    pub fn flood(plot: Plot, per_d: u32) -> Self {
        let bursts = per_d.clamp(1, 4);
        Self::new(plot, Content::Flood, per_d.div_ceil(bursts), plot.params.d / bursts.into())
    }

    fn new(plot: Plot, content: Content, burst: u32, period: Span) -> Self {
        Self {
            plot,
            content,
            burst,
            period,
            due: plot.start,
            dice: plot.own_dice(),
            message: PhantomData,
        }
    }

    fn speak(&mut self, correct: NodeSet, out: &mut Outbox<M>) {
        let (dice, n) = (&mut self.dice, self.plot.params.n);
        match self.content {
            Content::Flood => out.send(correct, M::random(dice, n)),
            Content::Garbage => {
                out.forgeries.push((dice.member(correct), Forgery { seed: dice.bits() }))
            }
            Content::Nonsense => {
                let mut parts = M::random(dice, n).to_parts();
                if dice.one_in(2) {
                    parts.about = dice.member(self.plot.accomplices);
                }
                out.send(dice.subset(correct) | dice.subset(correct), M::from_parts(parts));
            }
        }
    }
}

impl<M: Vocabulary> Machine for Babble<M> {
    type Message = M;

    fn handle_message(&mut self, _: LocalTime, _: NodeId, _: M, _: &mut Outbox<M>) {}

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        if now.until(self.due) <= Span::ZERO {
            self.due = now + self.period;
            (0..self.burst).for_each(|_| self.speak(self.plot.correct(), out));
        }
        out.wake_in(now.until(self.due));
    }
}
