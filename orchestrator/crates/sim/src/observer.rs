//! Hooks for watching a simulated run, beside the history that it always builds.

use pulse_node::codec::Codec;
use pulse_node::log::Entry;
use pulse_node::node::Snapshot;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_scenario::{Draw, Link};
use pulse_trace::Passage;

/// What crossed a link.
pub enum Payload<'a, M> {
    Sent(&'a M),
    /// Corruption planted it, and no node sent it.
    Planted(&'a M),
    /// So many bytes that are no message.
    Garbage(usize),
}

/// A datagram that enters a link.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    pub link: Link,
    pub sent: RealTime,
    /// The index of its message's kind, and the node that the message is about.
    pub kind: Option<(usize, Option<NodeId>)>,
}

/// Is told what happens as a run goes on. Each hook does nothing by default, and then costs nothing.
pub trait Observer {
    /// Whether it wants the lines that cost time and change no verdict: the picture of each
    /// memory, and traffic for each cycle.
    const WANTS_DETAIL: bool = false;

    /// Whether it wants the calls from [`Self::admits`] on. Without them a run takes a shorter way.
    const TRACES: bool = false;

    /// A node logs a line. `is_replaced` means that a `byzantine` fault put an adversary in its place.
    fn line(&mut self, _node: NodeId, _is_replaced: bool, _at: RealTime, _entry: &Entry) {}

    /// Is asked before each event. If it says yes, the run ends with an error.
    #[inline]
    fn has_seen_enough(&self) -> bool {
        false
    }

    /// A node's core wrote to its stderr.
    fn stderr(&mut self, _node: NodeId, _bytes: &[u8]) {}

    /// A node sends a message, whether or not it will arrive.
    fn sent<C: Codec>(
        &mut self,
        _: &C,
        _at: RealTime,
        _from: NodeId,
        _to: NodeSet,
        _: &C::Message,
    ) {
    }

    /// A message reaches its receiver.
    fn delivered<C: Codec>(
        &mut self,
        _: &C,
        _sent: RealTime,
        _arrived: RealTime,
        _link: (NodeId, NodeId),
        _: &C::Message,
    ) {
    }

    /// Is told the fate of each message. If it says no, one that has arrived is withheld.
    fn admits<C: Codec>(&mut self, _: &C, _: Passage, _: Payload<'_, C::Message>) -> bool {
        true
    }

    /// Is shown the random bits that a link has drawn for a datagram, and returns those that count.
    fn draw(&mut self, _: Crossing, _: Draw, bits: u64) -> u64 {
        bits
    }

    /// Is asked after each step of a correct node.
    fn wants_snapshot(&mut self, _: NodeId, _at: RealTime) -> bool {
        false
    }

    /// `heard` is the sender of the message that the step took in.
    fn snapshot(&mut self, _: NodeId, _at: RealTime, _heard: Option<NodeId>, _: Snapshot) {}
}

/// For sweeps and searches, which need the history alone.
pub struct NoObserver;

impl Observer for NoObserver {}
