//! Connects a protocol's black box to its nodes: their events go in, and its answers come out.

use pulse_node::{NodeId, OwnEvent, RealTime};
use pulse_protocols::black_box::{BlackBox, Setting};
use pulse_protocols::factory::NodeFactory;
use pulse_scenario::Plan;

use super::{Event, Resident, World};
use crate::Observer;
use crate::queue::Queue;

pub struct Served {
    black_box: Box<dyn BlackBox>,
    wake: RealTime,
}

impl Served {
    pub fn new(plan: &Plan, factory: &impl NodeFactory) -> Option<Self> {
        let setting = Setting {
            rules: plan.decisions.clone()?,
            params: plan.params(plan.correct().iter().next()?),
            correct: plan.correct(),
            seed: plan.black_box_seed(),
        };
        Some(Self { black_box: factory.black_box(setting)?, wake: RealTime::NEVER })
    }

    #[inline(never)]
    pub(super) fn hear<M: Clone>(
        &mut self,
        now: RealTime,
        node: NodeId,
        event: &OwnEvent,
        queue: &mut Queue<Event<M>>,
    ) {
        self.black_box.hear(now, node, event);
        self.schedule(queue);
    }

    fn schedule<M: Clone>(&mut self, queue: &mut Queue<Event<M>>) {
        let due = self.black_box.next_due();
        if due < self.wake {
            self.wake = due;
            queue.push(due, NodeId(0), Event::BlackBox);
        }
    }
}

impl<G: NodeFactory, O: Observer> World<'_, G, O> {
    #[inline(never)]
    pub(super) fn deliver_answers(&mut self) {
        let now = self.now;
        let Some(served) = self.black_box.as_mut().filter(|it| it.wake == now) else { return };
        let answers = served.black_box.take_due(now);
        served.wake = RealTime::NEVER;
        served.schedule(&mut self.queue);
        for (node, answer) in answers {
            let seat = &mut self.seats[node.index()];
            let Resident::Correct(protocol) = &mut seat.resident else { continue };
            let answer = answer.with_moments(|then| seat.timer.age(now, RealTime(then)).0);
            G::take_answer(protocol, seat.timer.read(now), &answer, &mut self.out);
            self.drain(node);
            self.offer_snapshot(node, None);
        }
    }
}
