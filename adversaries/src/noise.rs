//! Strategies that know nothing of the protocol's meaning.

use pulse_node::language::Language;
use pulse_node::node::Actor;
use pulse_node::wire::Forgery;
use pulse_node::{Dice, LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::hearsay::Hearsay;
use crate::{Agenda, Plot};

/// When to say something again: within the wave, later, or a cycle on.
pub fn time_to_replay(plot: &Plot, dice: &mut Dice) -> Span {
    let (d, cycle) = (plot.params.d, plot.params.cycle);
    match dice.below(3) {
        0 => dice.span(Span::ZERO, d * 4),
        1 => dice.span(Span::ZERO, cycle),
        _ => cycle - dice.span(Span::ZERO, d * 4),
    }
}

/// Says again, as its own, what correct nodes said.
pub struct Replay<M> {
    plot: Plot,
    dice: Dice,
    agenda: Agenda<M>,
}

impl<M> Replay<M> {
    pub fn new(plot: Plot) -> Self {
        Self { plot, dice: plot.own_dice(), agenda: Agenda::default() }
    }
}

impl<M> Actor<M> for Replay<M> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        let correct = self.plot.correct();
        // Every correct node says much the same, so about two copies of each are enough.
        if !correct.contains(from) || self.dice.below(correct.len()) >= 2 {
            return;
        }
        let wait = time_to_replay(&self.plot, &mut self.dice);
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
    plot: Plot,
    content: Content,
    burst: u32,
    period: Span,
    due: LocalTime,
    dice: Dice,
    hearsay: Hearsay<L>,
}

impl<L: Language> Babble<L> {
    pub fn nonsense(plot: Plot, language: L) -> Self {
        let plain = Self::new(plot, language, Content::Nonsense, 4, plot.params.d);
        // Accomplices draw the same nonsense, so that it adds up towards quorums.
        Self { dice: Dice::new(plot.seed), ..plain }
    }

    pub fn garbage(plot: Plot, language: L) -> Self {
        Self::new(plot, language, Content::Garbage, 1, plot.params.d)
    }

    pub fn flood(plot: Plot, language: L, per_d: u32) -> Self {
        let bursts = per_d.clamp(1, 4);
        let period = plot.params.d / bursts.into();
        Self::new(plot, language, Content::Flood, per_d.div_ceil(bursts), period)
    }

    fn new(plot: Plot, language: L, content: Content, burst: u32, period: Span) -> Self {
        let hearsay = Hearsay::new(language, &plot.params);
        Self { plot, content, burst, period, due: plot.start, dice: plot.own_dice(), hearsay }
    }

    /// `None` while it knows no kind of message.
    fn speak(&mut self, correct: NodeSet, out: &mut Outbox<L::Message>) -> Option<()> {
        let (dice, language) = (&mut self.dice, &self.hearsay.language);
        if let Content::Garbage = self.content {
            out.forgeries.push((dice.member(correct), Forgery { seed: dice.bits() }));
            return Some(());
        }
        let mut parts = language.parts(&language.random(dice, self.plot.params.n)?)?;
        let mut to = correct;
        if let Content::Nonsense = self.content {
            if dice.one_in(2) {
                parts.about = dice.member(self.plot.accomplices);
            }
            to = dice.subset(correct) | dice.subset(correct);
        }
        let message = self.hearsay.compose(parts);
        let altered = self.hearsay.altered(&message, dice).filter(|_| !dice.one_in(4));
        out.send(to, altered.unwrap_or(message));
        Some(())
    }
}

impl<L: Language> Actor<L::Message> for Babble<L> {
    fn on_message(
        &mut self,
        _: LocalTime,
        from: NodeId,
        message: L::Message,
        _: &mut Outbox<L::Message>,
    ) {
        if self.plot.correct().contains(from) {
            self.hearsay.note(&message);
        }
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<L::Message>) {
        if now.until(self.due) <= Span::ZERO {
            self.due = now + self.period;
            (0..self.burst).try_for_each(|_| self.speak(self.plot.correct(), out));
        }
        out.wake_in(now.until(self.due));
    }
}
