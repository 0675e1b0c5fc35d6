//! The interface between logic without I/O and whatever drives it: UDP or the simulator.

use crate::{Event, Fields, LocalTime, NodeId, NodeSet, Ppm, Span, Variable, Vocabulary};

/// The constants of a node, which no fault can corrupt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Params {
    /// This node.
    pub id: NodeId,
    /// The number of nodes.
    pub n: usize,
    /// How many of them may be faulty.
    pub f: usize,
    /// The bound on delay plus processing.
    pub d: Span,
    /// The least delay between two nodes.
    pub d_min: Span,
    /// The wanted period.
    pub cycle: Span,
    /// The bound on the drift of correct timers.
    #[doc(hidden)]
    pub rho: Ppm,
    /// The other nodes that it can talk to.
    #[doc(hidden)]
    pub neighbours: NodeSet,
}

impl Params {
    /// Constants for node `id`, with timers that do not drift.
    pub fn new(id: NodeId, n: usize, f: usize, d: Span, cycle: Span) -> Self {
        let neighbours = NodeSet::all(n) - NodeSet::only(id);
        Self { id, n, f, d, d_min: Span::ZERO, cycle, rho: Ppm::ZERO, neighbours }
    }

    /// Every node, this one included.
    #[inline]
    pub fn everyone(&self) -> NodeSet {
        NodeSet::all(self.n)
    }

    /// The nodes that its messages can reach: its neighbours and itself.
    #[doc(hidden)]
    #[inline]
    pub fn reach(&self) -> NodeSet {
        self.neighbours | NodeSet::only(self.id)
    }

    /// `d` as the fastest correct timer reads it. Windows built on it miss no timely message.
    pub fn local_d(&self) -> Span {
        // The extra tick covers the timer's rounding.
        if self.rho == Ppm::ZERO { self.d } else { self.d.stretched(self.rho) + Span::TICK }
    }
}

/// Logic that reacts to messages and to time.
///
/// The driver calls [`handle_timer`](Self::handle_timer) first, again after any corruption or
/// clock jump, and whenever the earliest requested wake-up is due. That call cancels all earlier
/// requests, so it must derive the next one from the state. It may come early.
pub trait Machine {
    /// What the machine sends and receives.
    type Message: Vocabulary;

    /// Handles a message, whose sender is authenticated.
    fn handle_message(
        &mut self,
        now: LocalTime,
        from: NodeId,
        message: Self::Message,
        out: &mut Outbox<Self::Message>,
    );

    /// Does all that is due, and asks for the next wake-up.
    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Self::Message>);
}

/// A pulse synchronization protocol: a machine whose memory can be corrupted.
pub trait Protocol: Machine {
    /// Lends out every mutable variable with its name, always in the same order.
    ///
    /// The corruption mode `antiphase` looks for the names `cycle_began` and `last_pulse`, and
    /// `chosen` for those that the topology gives. A table is lent out entry by entry.
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>));

    /// A copy of this node, from which a hunt can go on with other choices. To opt in, return
    /// `Some(self.clone())`. The copy must share nothing that changes with the original.
    ///
    /// By default there is none, and the hunt replays a run's inputs to get the node back.
    fn clone_for_hunt(&self) -> Option<Self>
    where
        Self: Sized,
    {
        None
    }
}

/// A datagram that a receiver must drop, as an adversary can make it with its own key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forgery {
    /// Picks the flaw and the content.
    pub seed: u64,
}

/// Where a machine puts what it wants done. The driver empties it after each call.
#[derive(Clone, Debug)]
pub struct Outbox<M> {
    #[doc(hidden)]
    pub sends: Vec<(NodeSet, M)>,
    #[doc(hidden)]
    pub forgeries: Vec<(NodeId, Forgery)>,
    #[doc(hidden)]
    pub events: Vec<Event>,
    #[doc(hidden)]
    pub wake: Span,
}

impl<M> Default for Outbox<M> {
    fn default() -> Self {
        Self { sends: Vec::new(), forgeries: Vec::new(), events: Vec::new(), wake: Span::FOREVER }
    }
}

impl<M> Outbox<M> {
    /// Sends `message` to each of `to`.
    #[inline]
    pub fn send(&mut self, to: NodeSet, message: M) {
        self.sends.push((to, message));
    }

    /// Pulses.
    pub fn pulse(&mut self) {
        self.events.push(Event::Pulse(Fields::new()));
    }

    /// Pulses, with values that `spec.agree_on` can compare, as in `&[("round", 7)]`.
    pub fn pulse_with(&mut self, values: &[(&str, i64)]) {
        let values = values.iter().map(|&(name, value)| (name.to_owned(), value.into()));
        self.events.push(Event::Pulse(values.collect()));
    }

    /// Asks for a call of [`Machine::handle_timer`] after at most `span` on the node's timer.
    #[inline]
    pub fn wake_in(&mut self, span: Span) {
        self.wake = self.wake.min(span.max(Span::ZERO));
    }

    /// Whether the driver has nothing to do.
    #[doc(hidden)]
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.sends.is_empty()
            && self.events.is_empty()
            && self.forgeries.is_empty()
            && self.wake == Span::FOREVER
    }

    /// Hands the driver the requested wake-up, if there is one.
    #[doc(hidden)]
    #[inline]
    pub fn take_wake(&mut self) -> Option<Span> {
        (self.wake != Span::FOREVER).then(|| std::mem::replace(&mut self.wake, Span::FOREVER))
    }
}
