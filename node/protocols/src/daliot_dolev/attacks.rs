//! Strategies that attack the timing of the two protocols.

use pulse_adversary::{AttackContext, RunningStrategy, SendQueue, Strategy};
use pulse_node::{Arrivals, LocalTime, Machine, NodeId, NodeSet, Outbox, Span, Stamp};

use super::Message;

/// What a timed strategy can do when it hears a correct node.
struct Responder<'a> {
    context: &'a AttackContext,
    now: LocalTime,
    send_queue: &'a mut SendQueue<Message>,
    out: &'a mut Outbox<Message>,
}

impl Responder<'_> {
    fn send(&mut self, wait: Span, to: NodeSet, message: Message) {
        self.send_queue.send_after(self.now, wait, to, message, self.out);
    }

    /// Proposes and supports, naming everyone: the Propose counts towards its own credibility.
    fn support(&mut self, wait: Span, to: NodeSet) {
        self.send(wait, self.context.correct(), Message::Propose);
        self.send(wait, to, Message::Support(self.context.params.everyone()));
    }

    /// Casts every vote for `general` at once.
    fn push_through(&mut self, general: NodeId) {
        for vote in [Message::Vouch, Message::Ready, Message::Go] {
            self.send(Span::ZERO, self.context.correct(), vote(general));
        }
    }

    /// Whether this is the first time in half a cycle that `seen` is asked about `node`.
    fn is_first(&self, seen: &mut Arrivals, node: NodeId) -> bool {
        let first = seen.age(node, self.now) > self.context.params.cycle / 2;
        if first {
            seen.record(node, self.now);
        }
        first
    }
}

/// A strategy that only answers what correct nodes say.
struct Reactive<F> {
    context: AttackContext,
    send_queue: SendQueue<Message>,
    react: F,
}

fn reactive(
    context: AttackContext,
    react: impl FnMut(&mut Responder<'_>, NodeId, Message) + 'static,
) -> Strategy<Message> {
    Box::new(Reactive { context, send_queue: SendQueue::default(), react })
}

impl<F: FnMut(&mut Responder<'_>, NodeId, Message)> RunningStrategy<Message> for Reactive<F> {}

impl<F: FnMut(&mut Responder<'_>, NodeId, Message)> Machine for Reactive<F> {
    type Message = Message;

    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: Message,
        out: &mut Outbox<Message>,
    ) {
        if self.context.correct().contains(from) {
            (self.react)(
                &mut Responder {
                    context: &self.context,
                    now,
                    send_queue: &mut self.send_queue,
                    out,
                },
                from,
                message,
            );
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Message>) {
        self.send_queue.send_due(now, out);
    }
}

/// Picks out the first Reset after correct nodes supported: the moment at which a wave ends.
#[derive(Default)]
struct WaveEnd {
    supported: bool,
    ended: Stamp,
}

impl WaveEnd {
    fn is_marked_by(&mut self, message: Message, responder: &Responder<'_>) -> bool {
        let is_new_wave = self.ended.age(responder.now) > responder.context.params.cycle / 2;
        self.supported |= is_new_wave && matches!(message, Message::Support(_));
        let ends = self.supported && message == Message::Reset;
        if ends {
            *self = Self { supported: false, ended: Stamp::at(responder.now) };
        }
        ends
    }
}

/// Sits out one wave, then starts the next on the first correct Propose and hurries every
/// agreement along. Hurrying every wave would move them all, and shorten no cycle.
pub(crate) fn rusher(context: AttackContext) -> Strategy<Message> {
    let mut waves = Arrivals::new(context.params.n);
    let mut pushed = Arrivals::new(context.params.n);
    let mut is_rushing = false;
    reactive(context, move |responder, _, message| match message {
        Message::Propose if responder.is_first(&mut waves, context.params.id) => {
            is_rushing = !is_rushing;
            if is_rushing {
                responder.support(Span::ZERO, context.correct());
                context.accomplices.iter().for_each(|general| responder.push_through(general));
                // Or its Propose would still count in the wave that it means to sit out.
                responder.send(context.params.cycle / 2, context.correct(), Message::Reset);
            }
        }
        Message::Vouch(general) if is_rushing && responder.is_first(&mut pushed, general) => {
            responder.push_through(general)
        }
        _ => {}
    })
}

/// Keeps out of the wave, then has its own Support accepted at the last credible moment. The
/// later recording time restarts every countdown.
pub(crate) fn stretcher(context: AttackContext) -> Strategy<Message> {
    let mut wave = WaveEnd::default();
    let mut pushed = Arrivals::new(context.params.n);
    reactive(context, move |responder, _, message| match message {
        Message::Vouch(general)
            if context.accomplices.contains(general)
                && responder.is_first(&mut pushed, general) =>
        {
            responder.push_through(general);
        }
        // A Reset backs a Support for 2d. Accomplices spread out, for delays that nobody knows.
        _ if wave.is_marked_by(message, responder) => {
            let rank = context.accomplices.iter().filter(|&other| other < context.params.id).count()
                as i64;
            responder.support(context.params.d * (5 + rank) / 4, context.correct());
        }
        _ => {}
    })
}

/// Has a Support accepted just after the wave by too few nodes to finish alone, then supplies
/// the missing Ready as late as `claims` accepted claims allow.
pub(crate) fn late_decider(context: AttackContext, claims: usize) -> Strategy<Message> {
    let params = context.params;
    let correct = context.correct();
    let general = context.accomplices.iter().next().unwrap_or(params.id);
    let claimants: NodeSet = context.accomplices.iter().take(claims).collect();
    let needed = (params.n - params.f).saturating_sub(context.accomplices.len());
    let chosen: NodeSet = correct.iter().take(needed).collect();
    // The Ready and the Go that it sets off take up to 2d, and the Ready heard may be d old.
    let hold = params.d * (10 + 6 * claimants.len() as i64 - 3);
    let mut wave = WaveEnd::default();
    let mut vouched = Arrivals::new(params.n);
    let mut held = Arrivals::new(params.n);
    reactive(context, move |responder, _, message| match message {
        Message::Vouch(about) if about == general && responder.is_first(&mut vouched, general) => {
            responder.send(Span::ZERO, chosen, message);
        }
        Message::Ready(about) if about == general && responder.is_first(&mut held, general) => {
            if claimants.contains(params.id) {
                responder.send(params.d, correct, Message::Claim(general));
            }
            responder.send(hold, correct, message);
        }
        _ if wave.is_marked_by(message, responder) => {
            responder
                .support(params.d / 2, if params.id == general { chosen } else { NodeSet::EMPTY });
        }
        _ => {}
    })
}

/// Serves each of two camps alone: the larger when it proposes, the smaller half a cycle later.
pub(crate) fn antiphase(context: AttackContext) -> Strategy<Message> {
    let camps = context.camps();
    let mut served = Arrivals::new(context.params.n);
    reactive(context, move |responder, from, message| {
        let camp = camps[usize::from(camps[1].contains(from))];
        match message {
            Message::Propose
                if camp == camps[0] && responder.is_first(&mut served, context.params.id) =>
            {
                // The larger camp gets no Propose: left to itself it is the slower, so the
                // smaller one is always waiting when its turn comes.
                responder.send(Span::ZERO, camp, Message::Support(context.params.everyone()));
                for message in [Message::Propose, Message::Support(context.params.everyone())] {
                    responder.send(context.params.cycle / 2, camps[1], message);
                }
            }
            Message::Vouch(_) | Message::Ready(_) | Message::Go(_)
                if camp.iter().next() == Some(from) =>
            {
                responder.send(Span::ZERO, camp, message);
            }
            _ => {}
        }
    })
}
