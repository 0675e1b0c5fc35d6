//! One node under test: the test plays all of its peers, and the clock.

use pulse_node::{Event, LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Span};
use pulse_protocols::daliot_dolev::{AbPulseSynch, DECIDE, Decision, Message, Variant};

pub(crate) const D: Span = Span(1000);
pub(crate) const CYCLE: Span = Span(49_000);
/// Close enough to the wrap that every test crosses it.
pub(crate) const START: LocalTime = LocalTime(u64::MAX - 3_000);
pub(crate) const GENERAL: NodeId = NodeId(3);

pub(crate) fn params() -> Params {
    Params::new(NodeId(0), 4, 1, D, CYCLE)
}

pub(crate) fn set(ids: &[u8]) -> NodeSet {
    ids.iter().copied().map(NodeId).collect()
}

/// Node 0 of four.
pub(crate) struct TestNode {
    pub protocol: AbPulseSynch,
    pub now: LocalTime,
    wake: LocalTime,
    out: Outbox<Message>,
}

impl TestNode {
    pub(crate) fn new() -> Self {
        Self::with(Variant::default())
    }

    pub(crate) fn with(variant: Variant) -> Self {
        let protocol = AbPulseSynch::new(params(), variant, START);
        let mut node = Self { protocol, now: START, wake: START, out: Outbox::default() };
        node.tick();
        node
    }

    pub(crate) fn tick(&mut self) {
        self.protocol.handle_timer(self.now, &mut self.out);
        let wait = self.out.take_wake().expect("every timer call asks for a wake-up");
        assert!(Span::ZERO < wait && wait <= CYCLE, "asked to wake in {wait:?}");
        self.wake = self.now + wait;
    }

    /// Lets time pass, waking the node only when it asked.
    pub(crate) fn wait(&mut self, span: Span) -> &mut Self {
        let end = self.now + span;
        while self.wake.until(end) >= Span::ZERO {
            self.now = self.wake;
            self.tick();
        }
        self.now = end;
        self
    }

    pub(crate) fn hear(&mut self, senders: &[u8], message: Message) -> &mut Self {
        for &from in senders {
            self.protocol.handle_message(self.now, NodeId(from), message, &mut self.out);
            if let Some(wait) =
                self.out.take_wake().filter(|&wait| wait < self.now.until(self.wake))
            {
                self.wake = self.now + wait;
            }
        }
        self
    }

    /// Plays an agreement on `general` that opens now and ends after `d`, recorded `2d` before it opened.
    pub(crate) fn agree(&mut self, general: u8) -> &mut Self {
        for vote in [Message::Vouch, Message::Ready, Message::Go] {
            self.hear(&[1, 2, 3], vote(NodeId(general)));
        }
        self.wait(D)
    }

    /// Whether `message` was sent since the last question about it.
    pub(crate) fn sent(&mut self, message: Message) -> bool {
        self.out
            .sends
            .extract_if(.., |&mut (to, sent)| sent == message && to == NodeSet::all(4))
            .count()
            > 0
    }

    pub(crate) fn pulses(&mut self) -> usize {
        self.out.events.extract_if(.., |event| matches!(event, Event::Pulse(_))).count()
    }

    pub(crate) fn decisions(&mut self) -> Vec<Decision> {
        let decision = |event: &Event| match event {
            Event::Own(own) if *own.kind == DECIDE => Some(Decision::from_ages(&own.values)),
            _ => None,
        };
        let events = self.out.events.extract_if(.., |event| decision(event).is_some());
        events.filter_map(|event| decision(&event)).collect()
    }
}
