//! The strategy `twins`.

use pulse_node::node::{Actor, Node};
use pulse_node::{LocalTime, NodeId, NodeSet, Outbox, Span};

use crate::attack::RunningStrategy;
use crate::context::AttackContext;
use crate::intercept::intercept;

struct Twin<N> {
    honest: N,
    /// Whom it talks with.
    peers: NodeSet,
    /// How much later than the adversary it starts.
    lag: Span,
}

/// Two honest copies under one identity, started half a cycle apart. Each talks with one camp
/// of the correct nodes, and with the accomplices.
pub(crate) struct Twins<N> {
    twins: [Twin<N>; 2],
    start: LocalTime,
}

impl<N> Twins<N> {
    pub(crate) fn new<M>(context: AttackContext, [first, second]: [N; 2]) -> Self
    where
        N: Node<M>,
    {
        let twin = |mut honest: N, camp: u8| {
            let lag = honest.join_camp(camp, &context.params, context.start);
            Twin { honest, peers: context.camps()[usize::from(camp)] | context.accomplices, lag }
        };
        Self { twins: [twin(first, 0), twin(second, 1)], start: context.start }
    }

    fn each<M>(
        &mut self,
        now: LocalTime,
        out: &mut Outbox<M>,
        call: impl Fn(&mut Twin<N>, LocalTime, &mut Outbox<M>),
    ) {
        for twin in &mut self.twins {
            let starts_in = now.until(self.start + twin.lag);
            if starts_in > Span::ZERO {
                out.wake_in(starts_in);
                continue;
            }
            for (to, message) in intercept(out, |out| call(twin, now - twin.lag, out)) {
                out.send(to & twin.peers, message);
            }
        }
    }
}

impl<M: Clone, N: Node<M>> Actor<M> for Twins<N> {
    fn on_message(&mut self, now: LocalTime, from: NodeId, message: M, out: &mut Outbox<M>) {
        self.each(now, out, |twin, now, out| {
            if twin.peers.contains(from) {
                twin.honest.on_message(now, from, message.clone(), out);
            }
        });
    }

    fn on_timer(&mut self, now: LocalTime, out: &mut Outbox<M>) {
        self.each(now, out, |twin, now, out| twin.honest.on_timer(now, out));
    }
}

impl<M: Clone, N: Node<M>> RunningStrategy<M> for Twins<N> {}
