//! The simulator's links.

use pulse_node::{Dice, NodeId, NodeSet, Span, Vocabulary};

use crate::history::{Counted, Ledger, Record};
use crate::plan::Plan;

pub struct Network<'a> {
    plan: &'a Plan,
    ledger: Ledger<'a>,
    counted: Counted,
    dice: Dice,
}

impl<'a> Network<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            ledger: Ledger::new(plan),
            counted: Counted::new(plan.n),
            dice: plan.network_dice(),
        }
    }

    /// Calls `arrive` with the receiver and delay of each copy of `message` that gets through.
    #[inline]
    pub fn carry<M: Vocabulary>(
        &mut self,
        from: NodeId,
        mut to: NodeSet,
        message: &M,
        mut arrive: impl FnMut(NodeId, Span),
    ) {
        if !self.plan.message_delays.is_empty() {
            let parts = message.to_parts();
            let about = M::KINDS[parts.kind].has_about().then_some(parts.about);
            for rule in self.plan.message_delays.iter().rev() {
                let fits = rule.from.contains(from)
                    && (rule.kinds.is_empty() || rule.kinds.contains(&parts.kind))
                    && rule
                        .regarding
                        .is_none_or(|nodes| about.is_some_and(|about| nodes.contains(about)));
                if fits {
                    (to & rule.to).iter().for_each(|node| {
                        self.cross(from, node, Some((rule.delay, rule.jitter)), &mut arrive)
                    });
                    to = to - rule.to;
                }
            }
        }
        for node in to.iter() {
            self.cross(from, node, None, &mut arrive);
        }
    }

    /// The same for one link. `timing` takes the place of its delay and jitter.
    #[inline(always)]
    pub fn cross(
        &mut self,
        from: NodeId,
        to: NodeId,
        timing: Option<(Span, Span)>,
        arrive: &mut impl FnMut(NodeId, Span),
    ) {
        let mut shape = self.ledger.links()[(from, to)];
        let counters = if let Some(timing) = timing {
            (shape.delay, shape.jitter) = timing;
            &mut self.counted.timed_by_messages[(from, to)]
        } else {
            &mut self.counted.shaped[(from, to)]
        };
        counters.count(shape.draw(&mut self.dice), |delay| arrive(to, delay));
    }

    /// Enters the counters so far, and goes on with the faults `active`.
    pub fn reshape(&mut self, active: &[usize], record: &mut Record) {
        self.ledger
            .close_phase(&std::mem::replace(&mut self.counted, Counted::new(self.plan.n)), record);
        self.ledger.open_phase(active);
    }

    pub fn finish(self, record: &mut Record) {
        self.ledger.close_phase(&self.counted, record);
    }
}
