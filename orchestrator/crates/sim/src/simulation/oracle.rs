//! Hands the answers of a protocol's oracle to its nodes.

use pulse_node::RealTime;
use pulse_protocols::factory::NodeFactory;

use super::Simulation;
use super::state::NodeInstance;
use crate::observer::Observer;

impl<F: NodeFactory, O: Observer> Simulation<'_, F, O> {
    #[inline(never)]
    pub(super) fn deliver_answers(&mut self) {
        let now = self.state.now;
        let Some(driver) = self.state.oracle.as_mut().filter(|driver| driver.wake == now) else {
            return;
        };
        let answers = driver.oracle.take_due(now);
        driver.wake = RealTime::NEVER;
        driver.schedule(&mut self.state.queue);
        for (node, answer) in answers {
            let slot = &mut self.state.nodes[node.index()];
            let NodeInstance::Correct(protocol) = &mut slot.instance else { continue };
            let answer = answer.with_moments(|then| slot.timer.age(now, RealTime(then)).0);
            F::take_answer(protocol, slot.timer.read(now), &answer, &mut self.state.out);
            self.flush_outbox(node);
            self.offer_snapshot(node, None);
        }
    }
}
