//! Runs the strategies that are written for cores on the datagrams of a program that has a codec.
//!
//! Such a strategy expects to call an honest copy. Here the copy runs elsewhere, so [`RemoteCopy`]
//! stands in for it, and hands over each message that the real one has sent.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;

use anyhow::Context;
use pulse_node::codec::Codec;
use pulse_node::config::Config;
use pulse_node::corruption::{Corruptible, Corruption, CorruptionFailure, CorruptionOutcome};
use pulse_node::node::{Actor, Node, Snapshot};
use pulse_node::step::{JsonCodec, JsonMessage};
use pulse_node::{Dice, Event, LocalTime, NodeId, NodeSet, Outbox, Params, RealTime, Span};
use serde_json::Value;

use super::codec::DatagramCodec;
use crate::attack::{Attack, Strategy};
use crate::context::AttackContext;

/// How many datagrams it remembers of those that it exchanged with one peer.
const REMEMBERED: usize = 16;
const LONGEST_GARBAGE: usize = 1200;

pub struct Forger {
    /// Only `garbage` can do without.
    codec: Option<DatagramCodec>,
    strategy: Strategy<JsonMessage>,
    id: NodeId,
    /// Whether the strategy sends anything of the honest copy's.
    heeds_the_copy: bool,
    /// Whom the copy's latest message is for.
    receiver: Rc<Cell<NodeSet>>,
    /// What the strategy's timer would have read when the host's clock read 0.
    timer_origin: LocalTime,
    wakes_at: RealTime,
    /// By peer, the latest first.
    recent: Vec<VecDeque<(JsonMessage, Vec<u8>)>>,
    /// The datagrams to send now, with their receivers.
    pub outgoing: Vec<(NodeId, Vec<u8>)>,
    /// Whether it has done what no correct node would.
    pub has_deviated: bool,
}

impl Forger {
    pub fn new(
        config: &Config,
        attack: &Attack,
        context: AttackContext,
        codec: Option<DatagramCodec>,
    ) -> anyhow::Result<Self> {
        // The timer is set so that `now` in a script is the node's wall clock.
        let first_reading = LocalTime(0);
        let at_zero = JsonCodec::default().reading(first_reading, first_reading);
        let since = config.wall_at_ns.unwrap_or_else(RealTime::now);
        let timer_origin = first_reading + Span(config.wall_ns.0 - at_zero - since.0);
        let start = timer_origin + Span(RealTime::now().0);
        let context = AttackContext { start, first_reading, ..context };
        let receiver = Rc::default();
        let copy = || Ok(RemoteCopy { id: config.id, receiver: Rc::clone(&receiver) });
        let strategy = attack.start(context, JsonCodec::default(), copy)?;
        Ok(Self {
            codec,
            strategy: strategy.context("this strategy cannot forge datagrams")?,
            id: config.id,
            heeds_the_copy: attack.runs_the_protocol(),
            receiver,
            timer_origin,
            wakes_at: RealTime::now(),
            recent: vec![VecDeque::new(); config.n],
            outgoing: Vec::new(),
            has_deviated: false,
        })
    }

    pub fn next_due(&self) -> RealTime {
        self.wakes_at
    }

    /// Takes a datagram that the honest copy wants to send. One that cannot be read goes out as it is.
    pub fn on_outgoing(&mut self, to: NodeId, datagram: &[u8]) -> anyhow::Result<()> {
        match self.read(to, datagram)? {
            _ if !self.heeds_the_copy => {}
            None => self.outgoing.push((to, datagram.to_vec())),
            Some(message) => {
                self.receiver.set(NodeSet::only(to));
                let id = self.id;
                let truth = message.clone();
                self.call(Some(&truth), |strategy, now, out| {
                    strategy.on_message(now, id, message, out)
                })?;
            }
        }
        Ok(())
    }

    pub fn on_incoming(&mut self, from: NodeId, datagram: &[u8]) -> anyhow::Result<()> {
        let Some(message) = self.read(from, datagram)?.filter(|_| from != self.id) else {
            return Ok(());
        };
        self.call(None, |strategy, now, out| strategy.on_message(now, from, message, out))
    }

    /// Does what is due, if anything is.
    pub fn on_timer(&mut self) -> anyhow::Result<()> {
        if self.wakes_at > RealTime::now() {
            return Ok(());
        }
        self.wakes_at = RealTime::NEVER;
        self.call(None, |strategy, now, out| strategy.on_timer(now, out))
    }

    fn read(&mut self, peer: NodeId, datagram: &[u8]) -> anyhow::Result<Option<JsonMessage>> {
        let Some(codec) = &mut self.codec else { return Ok(None) };
        let message = codec.decode(datagram)?;
        let recent = &mut self.recent[peer.index()];
        message.iter().for_each(|message| recent.push_front((message.clone(), datagram.to_vec())));
        recent.truncate(REMEMBERED);
        Ok(message)
    }

    /// `truth` is what a correct node would send now.
    fn call(
        &mut self,
        truth: Option<&JsonMessage>,
        call: impl FnOnce(&mut Strategy<JsonMessage>, LocalTime, &mut Outbox<JsonMessage>),
    ) -> anyhow::Result<()> {
        let now = RealTime::now();
        let mut out = Outbox::default();
        call(&mut self.strategy, self.timer_origin + Span(now.0), &mut out);
        self.wakes_at = self.wakes_at.min(now + out.wake);

        for (receivers, message) in out.sends {
            for to in (receivers - NodeSet::only(self.id)).iter() {
                let Some(datagram) = self.write(to, &message)? else { continue };

                self.has_deviated |= truth != Some(&message);
                self.outgoing.push((to, datagram));
            }
        }
        self.has_deviated |= out.events.contains(&Event::Deviated);
        for (to, forgery) in out.forgeries {
            let dice = &mut Dice::new(forgery.seed);
            let length = dice.below(LONGEST_GARBAGE);
            self.outgoing.push((to, (0..length).map(|_| dice.bits() as u8).collect()));
            self.has_deviated = true;
        }
        Ok(())
    }

    /// A message that it has seen keeps its bytes, with whatever the codec leaves out.
    fn write(&mut self, to: NodeId, message: &JsonMessage) -> anyhow::Result<Option<Vec<u8>>> {
        let recent = &self.recent[to.index()];
        match (recent.iter().find(|(known, _)| known == message), &mut self.codec) {
            (Some((_, datagram)), _) => Ok(Some(datagram.clone())),
            (None, Some(codec)) => {
                codec.encode(message, recent.iter().map(|(_, bytes)| &bytes[..]))
            }
            (None, None) => Ok(None),
        }
    }
}

/// Sends whatever it is given as a message from its own node.
struct RemoteCopy {
    id: NodeId,
    receiver: Rc<Cell<NodeSet>>,
}

impl Actor<JsonMessage> for RemoteCopy {
    fn on_message(
        &mut self,
        _: LocalTime,
        from: NodeId,
        message: JsonMessage,
        out: &mut Outbox<JsonMessage>,
    ) {
        if from == self.id {
            out.send(self.receiver.get(), message);
        }
    }

    fn on_timer(&mut self, _: LocalTime, _: &mut Outbox<JsonMessage>) {}
}

/// The real copy's memory is out of reach.
impl Node<JsonMessage> for RemoteCopy {
    fn corrupt(
        &mut self,
        _: &Corruption,
        _: &Corruptible,
        _: &Params,
        _: LocalTime,
    ) -> CorruptionOutcome<JsonMessage> {
        CorruptionOutcome { planted: Vec::new(), missed: Some(CorruptionFailure::Stateless) }
    }

    fn describe(&mut self, _: &Params, _: LocalTime) -> Value {
        Value::Null
    }

    fn snapshot(&mut self, _: &Params, _: LocalTime, _: LocalTime) -> Snapshot {
        Snapshot { now_ns: 0, state: Value::Null }
    }

    fn join_camp(&mut self, _: u8, _: &Params, _: LocalTime) -> Span {
        Span::ZERO
    }
}
