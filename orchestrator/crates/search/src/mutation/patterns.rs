//! Candidates for the races tactic, drawn whole from patterns that successful attacks share.
//!
//! Parts that are drawn one by one seldom fit together, and no margin moves until several do.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Span};

use super::Mutator;
use crate::candidate::{
    ActiveWindow, Candidate, CandidateRule, DeadlineOffset, Delay, DelayOverride, MidRunChange,
    Tactic,
};

/// When an attack switches. It is late enough for a whole wave to fit between the deadline and the
/// switch.
const SWITCH: DeadlineOffset = DeadlineOffset(13);
/// The messages of one wave go on for about this many d.
const WAVE_IN_D: i64 = 8;

impl Mutator<'_> {
    /// A candidate with selective faulty nodes, and mostly with one slow path.
    pub(super) fn fresh_pattern(&mut self) -> Candidate {
        let mut candidate = self.fresh_races();
        if !self.dice.one_in(4) {
            let slow_path = if self.dice.one_in(4) { self.slow_nodes() } else { self.slow_kind() };
            candidate.delay = Delay::LEAST;
            candidate.delay_overrides = slow_path;
        }
        self.draw_selective_rules(&mut candidate);
        candidate
    }

    /// An attack that lasts until some wave, after which all links are slow, or fast. A cycle is
    /// longest or shortest between two waves that differ.
    pub(crate) fn fresh_switch(&mut self) -> Candidate {
        let mut candidate = self.fresh(Tactic::Races);
        let all = self.space.all;
        if all.len() > 1 && self.space.d_min < self.space.d {
            let delay = self.dice.pick(&[Delay::MOST, Delay::MOST, Delay::LEAST]);
            candidate.changes = vec![(SWITCH, MidRunChange::Delay { from: all, to: all, delay })];
            self.focus_on(&candidate);
            let links = if self.dice.one_in(3) { self.slow_nodes() } else { self.slow_links() };
            candidate.delay = Delay::LEAST;
            candidate.delay_overrides = links;
            candidate.rules.iter_mut().for_each(|rule| rule.during = self.side_of_the_switch());
            self.draw_selective_rules(&mut candidate);
        }
        self.confined(candidate)
    }

    /// An attack with a switch, from corrupted memory that may do no harm until that switch.
    pub(crate) fn fresh_latent_corruption(&mut self) -> Candidate {
        let mut candidate = self.fresh_switch();
        if self.space.may_corrupt {
            candidate.memories.fill_with(|| self.scrambled_memory());
        }
        if self.dice.one_in(2) {
            let after_the_switch = ActiveWindow { after: self.switch, until: None };
            candidate.rules.iter_mut().for_each(|rule| rule.during = after_the_switch);
        }
        candidate
    }

    /// A window that mostly ends at the switch, and sometimes begins there.
    pub(super) fn side_of_the_switch(&mut self) -> ActiveWindow {
        match self.switch {
            None => ActiveWindow::default(),
            after if self.dice.one_in(6) => ActiveWindow { after, until: None },
            until => ActiveWindow { after: None, until },
        }
    }

    fn slow(&self, from: NodeSet, to: NodeSet) -> DelayOverride {
        DelayOverride { kind: None, regarding: self.space.all, from, to, delay: Delay::MOST }
    }

    fn mostly_one_of(&mut self, nodes: NodeSet) -> NodeSet {
        if self.dice.one_in(2) {
            NodeSet::only(self.dice.member(nodes))
        } else {
            self.some_of(nodes)
        }
    }

    fn slow_kind(&mut self) -> Vec<DelayOverride> {
        let from = self.mostly_one_of(self.correct);
        let to = self.mostly_all_of(self.space.all);
        vec![DelayOverride { kind: Some(self.kind()), ..self.slow(from, to) }]
    }

    fn slow_nodes(&mut self) -> Vec<DelayOverride> {
        let few = self.mostly_one_of(self.correct);
        let both_ways = [self.slow(few, self.correct), self.slow(self.correct, few)];
        if self.dice.one_in(2) { both_ways.to_vec() } else { vec![self.dice.pick(&both_ways)] }
    }

    fn slow_links(&mut self) -> Vec<DelayOverride> {
        let correct = self.correct;
        let into = |to| {
            let from = self.dice.subset(correct);
            (!from.is_empty()).then(|| self.slow(from, NodeSet::only(to)))
        };
        correct.iter().filter_map(into).collect()
    }

    fn draw_selective_rules(&mut self, candidate: &mut Candidate) {
        if !self.faulty.is_empty() {
            candidate.rules.truncate(self.dice.below(3));
            for _ in 0..=self.dice.below(3) {
                candidate.rules.extend(self.selective_rules());
            }
        }
    }

    /// One or two rules for a selective faulty node, which send many kinds of message at once.
    pub(super) fn selective_rules(&mut self) -> Vec<CandidateRule> {
        let every_kind = u64::MAX >> (u64::BITS as usize - self.space.shape.kinds.len());
        let first = self.rule();
        let one_kind = 1 << self.kind();
        let most_kinds = (self.dice.bits() | self.dice.bits()) & every_kind | 1 << self.kind();
        // An attack with a switch aims at the wave itself. Others may act at any point of the
        // cycle.
        let d = self.space.d;
        let cycle = self.space.cycle;
        let reach =
            if self.switch.is_some() || self.dice.one_in(4) { WAVE_IN_D } else { cycle.0 / d.0 };
        let own = CandidateRule {
            wait: d * self.dice.below(reach as usize + 1) as i64,
            by: self.mostly_all_of(self.correct),
            regarding: self.space.all,
            rest: cycle / 2,
            send: most_kinds,
            about: Subject::Own,
            second: Subject::Own,
            to: self.mostly_all_of(self.correct),
            ..first
        };
        match self.dice.below(3) {
            // The node sends when no correct node would.
            0 => vec![own],
            // The node helps only some nodes along.
            1 => {
                let regarding = self.regarding();
                let to = self.some_of(self.correct);
                let wait = Span::ZERO;
                let rest = Span::ZERO;
                vec![CandidateRule { regarding, to, wait, rest, about: Subject::Heard, ..own }]
            }
            // The node follows the protocol towards some nodes, but holds one kind of message back.
            _ => {
                let soon = self.dice.below(4) as i64;
                let all_but_one = self.correct - NodeSet::only(self.dice.member(self.correct));
                let some = self.some_of(self.correct);
                let to =
                    if self.dice.one_in(2) && !all_but_one.is_empty() { all_but_one } else { some };
                let early =
                    CandidateRule { wait: d * soon, send: every_kind & !one_kind, to, ..own };
                let wait = d * self.dice.below((cycle.0 / d.0 / 2) as usize) as i64;
                let late = CandidateRule { wait: early.wait + wait, send: one_kind, ..own };
                [early, late].into_iter().filter(|rule| rule.send != 0).collect()
            }
        }
    }
}
