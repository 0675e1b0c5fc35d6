//! All that changes during a simulated run.

use std::collections::BTreeMap;

use pulse_adversary::Strategy;
use pulse_history::{NodeLog, Record, Shaper};
use pulse_node::log::TrafficMeter;
use pulse_node::node::Node;
use pulse_node::timer::Timer;
use pulse_node::wire::Forgery;
use pulse_node::{LocalTime, NodeId, NodeSet, Outbox, OwnEvent, RealTime, Span};
use pulse_protocols::factory::{MessageOf, NodeFactory};
use pulse_protocols::oracle::Oracle;
use pulse_scenario::{OraclePlan, Plan};
use pulse_topology::Backend;
use serde_json::Value;

use crate::network::Network;
use crate::pauses::Pauses;
use crate::queue::Queue;

/// The whole state of a run between two steps. The plan and this value decide what happens next,
/// so nothing that a step changes may be kept anywhere else.
pub(super) struct SimState<'a, F: NodeFactory> {
    pub now: RealTime,
    /// The position in the schedule. It is past the end once the run is over.
    pub next_milestone: usize,
    /// The time of that milestone, kept here so that a step need not look it up.
    pub events_until: RealTime,
    /// How many events in a row have not moved time. Too many mean a livelock.
    pub events_at_this_instant: u64,
    /// By node id.
    pub nodes: Vec<SlotOf<F>>,
    /// The logs of the adversaries that `byzantine` faults put in nodes' places.
    pub replacements: BTreeMap<NodeId, NodeLog>,
    pub queue: Queue<SimEvent<MessageOf<F>>>,
    pub network: Network<'a>,
    pub pauses: Pauses,
    pub record: Record,
    /// Lent to each node in turn. It is empty between steps, and kept for its capacity.
    pub out: Outbox<MessageOf<F>>,
    pub oracle: Option<OracleDriver>,
}

impl<'a, F: NodeFactory> SimState<'a, F> {
    /// The state at time 0, before any node has started.
    #[inline]
    pub(crate) fn new(plan: &'a Plan, codec: &mut F::Codec) -> Self {
        Self {
            now: RealTime(0),
            next_milestone: 0,
            events_until: RealTime(0),
            events_at_this_instant: 0,
            nodes: plan.all().iter().map(|node| NodeSlot::new(plan, node)).collect(),
            replacements: BTreeMap::new(),
            queue: Queue::new(plan.n, plan.d, plan.ties),
            network: Network::new(plan, codec),
            pauses: Pauses::new(plan),
            record: Record::new(plan, Backend::Sim, Shaper::Model),
            out: Outbox::default(),
            oracle: OracleDriver::new(plan),
        }
    }
}

/// What runs under a node's id at the moment.
// An explicit tag is quicker to read than one that the compiler packs into the node.
#[repr(u8)]
pub(super) enum NodeInstance<N, M> {
    Down,
    Correct(N),
    Faulty(Strategy<M>),
}

/// All that belongs to one node id. It outlasts the instances that faults stop and start.
pub(super) struct NodeSlot<N, M> {
    pub instance: NodeInstance<N, M>,
    pub timer: Timer,
    /// How far the timer had run at the latest start.
    pub earlier_uptime: Span,
    /// When its timer fires. A [`SimEvent::Wake`] at any other time is out of date.
    pub wake: RealTime,
    /// The datagrams that wait for it. `Some` while the node is frozen.
    pub backlog: Option<Vec<SimEvent<M>>>,
    /// The nodes that its messages can reach.
    pub reach: NodeSet,
    /// What it last stored.
    pub stored: Option<Value>,
    pub traffic: TrafficMeter,
    pub log: NodeLog,
}

pub(super) type SlotOf<F> = NodeSlot<<F as NodeFactory>::Node, MessageOf<F>>;

impl<N: Node<M>, M: Clone> NodeSlot<N, M> {
    fn new(plan: &Plan, node: NodeId) -> Self {
        Self {
            instance: NodeInstance::Down,
            timer: Timer::new(RealTime(0), LocalTime(0), plan.rho),
            earlier_uptime: Span::ZERO,
            wake: RealTime::NEVER,
            backlog: None,
            reach: plan.model.graph.neighbours(node) | NodeSet::only(node),
            stored: None,
            traffic: TrafficMeter::new(plan.n),
            log: NodeLog::default(),
        }
    }

    /// `None` if what runs in it cannot be copied.
    pub(crate) fn copy(&self) -> Option<Self> {
        let instance = match &self.instance {
            NodeInstance::Down => NodeInstance::Down,
            NodeInstance::Correct(node) => NodeInstance::Correct(node.copy()?),
            NodeInstance::Faulty(strategy) => NodeInstance::Faulty(strategy.copy()?),
        };
        Some(Self {
            instance,
            timer: self.timer.clone(),
            backlog: self.backlog.clone(),
            stored: self.stored.clone(),
            traffic: self.traffic.clone(),
            log: self.log.clone(),
            ..*self
        })
    }

    /// Tells a correct node which messages follow the one that it is about to get, of the `later`
    /// events at this instant.
    pub(crate) fn announce<'a>(
        &mut self,
        now: RealTime,
        later: impl Iterator<Item = &'a SimEvent<M>>,
    ) where
        M: 'a,
    {
        let NodeInstance::Correct(protocol) = &mut self.instance else { return };
        let messages = later.map_while(|event| match event {
            SimEvent::Message { from, message, .. } => Some((*from, message)),
            _ => None,
        });
        protocol.foresee(self.timer.read(now), messages);
    }

    #[inline(always)]
    pub(crate) fn on_message(
        &mut self,
        now: RealTime,
        from: NodeId,
        message: &M,
        out: &mut Outbox<M>,
    ) {
        let local = self.timer.read(now);
        match &mut self.instance {
            NodeInstance::Correct(protocol) => {
                protocol.on_message(local, from, message.clone(), out)
            }
            NodeInstance::Faulty(strategy) => {
                strategy.on_message(local, from, message.clone(), out)
            }
            NodeInstance::Down => {}
        }
    }
}

/// What the queue holds for a node.
#[derive(Clone)]
pub(super) enum SimEvent<M> {
    /// Its timer may be due.
    Wake,
    Message {
        from: NodeId,
        sent: RealTime,
        message: M,
    },
    /// A message that corruption planted.
    Planted {
        from: NodeId,
        message: M,
    },
    /// An adversary's datagram of raw bytes.
    Forgery {
        from: NodeId,
        sent: RealTime,
        forgery: Forgery,
    },
    /// A datagram with a flipped bit, which no longer fits its signature.
    Flipped {
        from: NodeId,
        sent: RealTime,
        length: u16,
    },
    /// Every node logs its traffic.
    LogTraffic,
    /// The oracle may have something to do.
    Oracle,
}

/// A protocol's oracle, and when it next has an answer due.
pub(super) struct OracleDriver {
    pub oracle: Box<dyn Oracle>,
    pub wake: RealTime,
}

impl OracleDriver {
    fn new(plan: &Plan) -> Option<Self> {
        let OraclePlan { kind, rules } = plan.oracle()?;
        let oracle = (kind.start)(plan.oracle_context(), rules, plan.oracle_seed());
        Some(Self { oracle, wake: RealTime::NEVER })
    }

    pub(crate) fn copy(&self) -> Self {
        Self { oracle: self.oracle.copy(), wake: self.wake }
    }

    #[inline(never)]
    pub(crate) fn hear<M: Clone>(
        &mut self,
        now: RealTime,
        node: NodeId,
        event: &OwnEvent,
        queue: &mut Queue<SimEvent<M>>,
    ) {
        self.oracle.hear(now, node, event);
        self.schedule(queue);
    }

    pub(crate) fn schedule<M: Clone>(&mut self, queue: &mut Queue<SimEvent<M>>) {
        let due = self.oracle.next_due();
        if due < self.wake {
            self.wake = due;
            queue.push(due, NodeId(0), SimEvent::Oracle);
        }
    }
}
