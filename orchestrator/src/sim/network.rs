//! The simulator's links.

use pulse_node::language::Language;
use pulse_node::{Dice, NodeId, NodeSet, Span};

use crate::history::{Counted, Ledger, Record};
use crate::plan::{MessageDelay, Plan};

pub struct Network<'a> {
    plan: &'a Plan,
    ledger: Ledger<'a>,
    counted: Counted,
    dice: Dice,
    /// The entries under `messages`, each with its kinds by number.
    rules: Vec<(&'a MessageDelay, Vec<usize>)>,
}

impl<'a> Network<'a> {
    pub fn new(plan: &'a Plan, language: &mut impl Language) -> Self {
        let numbered = |rule: &'a MessageDelay| {
            (rule, rule.kinds.iter().filter_map(|name| language.kind_named(name)).collect())
        };
        Self {
            rules: plan.message_delays.iter().map(numbered).collect(),
            plan,
            ledger: Ledger::new(plan),
            counted: Counted::new(plan.n),
            dice: plan.network_dice(),
        }
    }

    /// Calls `arrive` with the receiver and delay of each copy of `message` that gets through.
    #[inline]
    pub fn carry<L: Language>(
        &mut self,
        language: &L,
        from: NodeId,
        mut to: NodeSet,
        message: &L::Message,
        mut arrive: impl FnMut(NodeId, Span),
    ) {
        if !self.rules.is_empty() {
            let parts = language.parts(message);
            let (kind, about) =
                (parts.map(|it| it.kind), parts.and_then(|it| language.subject(&it)));
            for index in (0..self.rules.len()).rev() {
                let (rule, ref kinds) = self.rules[index];
                let fits = rule.from.contains(from)
                    && (rule.kinds.is_empty() || kind.is_some_and(|kind| kinds.contains(&kind)))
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
