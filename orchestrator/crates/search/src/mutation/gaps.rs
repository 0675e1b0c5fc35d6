//! Changes that are aimed at widening one gap, or at making use of it.

use pulse_adversary::script::Subject;
use pulse_node::{NodeId, NodeSet, Ppm, Span};

use super::Mutator;
use crate::candidate::{Candidate, CandidateRule, Delay, DelayOverride};
use crate::evaluation::gaps::Gap;

/// With more parts, a change would seldom hit one that matters.
const MAX_RULES: usize = 8;
const MAX_DELAY_OVERRIDES: usize = 8;

impl Mutator<'_> {
    /// A candidate that is likely to have a wider `gap` than this one, or to do more with it.
    pub(crate) fn widened(&mut self, candidate: &Candidate, gap: Gap) -> Candidate {
        if self.dice.one_in(4) {
            return self.neighbour(candidate);
        }
        self.focus_on(candidate);
        let mut wider = candidate.clone();
        while wider == *candidate || self.dice.one_in(3) {
            match self.dice.below(10) {
                0 | 1 => self.stretch_links(&mut wider, gap),
                2 => self.stretch_timers(&mut wider, gap),
                3..=5 => self.postpone_for(&mut wider, gap.later),
                6 | 7 => self.help_some(&mut wider, gap),
                8 => self.drop_a_part(&mut wider),
                _ => wider = self.neighbour(&wider),
            }
        }
        while wider.rules.len() > MAX_RULES || wider.delay_overrides.len() > MAX_DELAY_OVERRIDES {
            self.drop_a_part(&mut wider);
        }
        self.confined(wider)
    }

    fn drop_a_part(&mut self, candidate: &mut Candidate) {
        let index = self.dice.below(candidate.rules.len() + candidate.delay_overrides.len());
        match index.checked_sub(candidate.rules.len()) {
            None => _ = candidate.rules.remove(index),
            Some(index) if index < candidate.delay_overrides.len() => {
                _ = candidate.delay_overrides.remove(index)
            }
            Some(_) => {}
        }
    }

    /// Slows a link on the way of the later message, or hurries one on the way of the earlier.
    fn stretch_links(&mut self, candidate: &mut Candidate, gap: Gap) {
        let [earlier, later, receiver] = [gap.earlier, gap.later, gap.receiver].map(NodeSet::only);
        let some = self.some_of(self.correct);
        let own = Some(gap.kind);
        let other = self.dice.one_in(2).then(|| self.kind());
        let (kind, from, to, delay) = self.dice.pick(&[
            (own, later, self.correct - later, Delay::MOST),
            (own, later, receiver, Delay::MOST),
            (own, earlier, self.correct, Delay::LEAST),
            (other, some - later, later, Delay::MOST),
            (other, self.correct - later, later, Delay::MOST),
            (other, some, earlier, Delay::LEAST),
        ]);
        if self.space.has_links(from, to) && self.space.d_min < self.space.d {
            candidate.delay_overrides.push(DelayOverride { kind, ..self.links(from, to, delay) });
        }
    }

    /// A slow timer keeps the later sender's windows open for longer, and a fast one shortens the receiver's.
    fn stretch_timers(&mut self, candidate: &mut Candidate, gap: Gap) {
        candidate.rates[gap.later.index()] = -self.space.rho;
        candidate.rates[gap.receiver.index()] = self.space.rho;
        self.faulty.iter().for_each(|node| candidate.rates[node.index()] = Ppm::ZERO);
    }

    /// Makes `node` get what the faulty nodes send it later: all of it, one rule's, or one kind of one rule's.
    fn postpone_for(&mut self, candidate: &mut Candidate, node: NodeId) {
        let d = self.space.d;
        let drift = (d.stretched(self.space.rho) - d).max(Span::TICK);
        let step = self.dice.pick(&[drift, drift * 2, d / 2, d, d, d * 2]);
        let only = NodeSet::only(node);
        let reaching: Vec<usize> = (0..candidate.rules.len())
            .filter(|&index| candidate.rules[index].to.contains(node))
            .collect();
        let Some(&one) = reaching.get(self.dice.below(reaching.len())) else { return };
        let is_for_all = self.dice.one_in(3);
        for index in reaching.into_iter().filter(|&index| is_for_all || index == one) {
            let rule = candidate.rules[index];
            let later = CandidateRule { to: only, wait: rule.wait + step, ..rule };
            match (rule.to & self.correct) == only {
                true => candidate.rules[index] = later,
                false => {
                    candidate.rules[index].to = rule.to - only;
                    candidate.rules.push(later);
                }
            }
        }
    }

    /// Adds a rule by which the faulty nodes back the gap's message up, mostly for all but its receiver.
    fn help_some(&mut self, candidate: &mut Candidate, gap: Gap) {
        if self.faulty.is_empty() {
            return;
        }
        let every_kind = u64::MAX >> (u64::BITS as usize - self.space.shape.kinds.len());
        let others = self.correct - NodeSet::only(gap.receiver);
        let some = self.some_of(self.correct);
        let to = self.dice.pick(&[
            others,
            others,
            NodeSet::only(gap.later),
            NodeSet::only(gap.earlier),
            some,
        ]);
        let sender = self.dice.pick(&[gap.later, gap.later, gap.earlier]);
        let rule = CandidateRule {
            on: Some(gap.kind),
            by: NodeSet::only(sender),
            regarding: self.dice.pick(&[self.faulty, self.faulty, self.space.all]),
            during: Default::default(),
            rest: self.space.cycle / 2 * self.dice.below(2) as i64,
            wait: self.space.d * self.dice.pick(&[0, 0, 1, 2]),
            send: (self.dice.bits() | self.dice.bits()) & every_kind | 1 << self.kind(),
            about: Subject::Heard,
            from: self.faulty,
            to,
            ..self.rule()
        };
        candidate.rules.push(rule);
    }
}
