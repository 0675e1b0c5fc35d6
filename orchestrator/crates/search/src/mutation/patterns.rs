//! Candidates of races whose parts fit together as those of most attacks do.
//!
//! Drawn one by one, they seldom would: no margin moves until several are in place.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Span};

use super::Mutator;
use crate::candidate::{Candidate, Change, Delay, Detour, Moment, Rule, Tactic, Window};

/// A whole wave before it lies after the deadline.
const TURN: Moment = Moment(13);
/// About as long as the messages of one wave go on.
const WAVE_IN_D: i64 = 8;

impl Mutator<'_> {
    pub(super) fn fresh_pattern(&mut self) -> Candidate {
        let mut candidate = self.fresh_races();
        if !self.dice.one_in(4) {
            let straggler = if self.dice.one_in(4) { self.slow_nodes() } else { self.slow_kind() };
            (candidate.delay, candidate.detours) = (Delay::LEAST, straggler);
        }
        self.draw_gambits(&mut candidate);
        candidate
    }

    /// An attack that lasts until some wave, after which all links are slow, or fast. A cycle is
    /// longest or shortest between two waves that differ.
    pub fn fresh_turn(&mut self) -> Candidate {
        let (mut candidate, all) = (self.fresh(Tactic::Races), self.arena.all);
        if all.len() > 1 && self.arena.d_min < self.arena.d {
            let delay = self.dice.pick(&[Delay::MOST, Delay::MOST, Delay::LEAST]);
            candidate.changes = vec![(TURN, Change::Delay { from: all, to: all, delay })];
            self.take_in_hand(&candidate);
            let links = if self.dice.one_in(3) { self.slow_nodes() } else { self.slow_links() };
            (candidate.delay, candidate.detours) = (Delay::LEAST, links);
            candidate.rules.iter_mut().for_each(|rule| rule.during = self.side_of_the_turn());
            self.draw_gambits(&mut candidate);
        }
        candidate
    }

    /// A corrupted start may leave a state that does no harm until the attack changes.
    pub fn fresh_latent(&mut self) -> Candidate {
        let mut candidate = self.fresh_turn();
        if self.arena.may_corrupt {
            candidate.memories.fill_with(|| self.scrambled_memory());
        }
        if self.dice.one_in(2) {
            let after_the_turn = Window { after: self.turn, until: None };
            candidate.rules.iter_mut().for_each(|rule| rule.during = after_the_turn);
        }
        candidate
    }

    pub(super) fn side_of_the_turn(&mut self) -> Window {
        match self.turn {
            None => Window::default(),
            after if self.dice.one_in(6) => Window { after, until: None },
            until => Window { after: None, until },
        }
    }

    fn slow(&self, from: NodeSet, to: NodeSet) -> Detour {
        Detour { kind: None, regarding: self.arena.all, from, to, delay: Delay::MOST }
    }

    fn mostly_one_of(&mut self, nodes: NodeSet) -> NodeSet {
        if self.dice.one_in(2) {
            NodeSet::only(self.dice.member(nodes))
        } else {
            self.some_of(nodes)
        }
    }

    fn slow_kind(&mut self) -> Vec<Detour> {
        let (from, to) = (self.mostly_one_of(self.correct), self.mostly_all_of(self.arena.all));
        vec![Detour { kind: Some(self.kind()), ..self.slow(from, to) }]
    }

    fn slow_nodes(&mut self) -> Vec<Detour> {
        let few = self.mostly_one_of(self.correct);
        let both_ways = [self.slow(few, self.correct), self.slow(self.correct, few)];
        if self.dice.one_in(2) { both_ways.to_vec() } else { vec![self.dice.pick(&both_ways)] }
    }

    fn slow_links(&mut self) -> Vec<Detour> {
        let correct = self.correct;
        let into = |to| {
            let from = self.dice.subset(correct);
            (!from.is_empty()).then(|| self.slow(from, NodeSet::only(to)))
        };
        correct.iter().filter_map(into).collect()
    }

    fn draw_gambits(&mut self, candidate: &mut Candidate) {
        if !self.faulty.is_empty() {
            candidate.rules.truncate(self.dice.below(3));
            for _ in 0..=self.dice.below(3) {
                candidate.rules.extend(self.gambit());
            }
        }
    }

    /// One or two rules that send many kinds at once.
    pub(super) fn gambit(&mut self) -> Vec<Rule> {
        let every_kind = u64::MAX >> (u64::BITS as usize - self.arena.names.kinds.len());
        let (first, one_kind) = (self.rule(), 1 << self.kind());
        let most_kinds = (self.dice.bits() | self.dice.bits()) & every_kind | 1 << self.kind();
        // What ends at a turn presses on the wave itself. The rest may strike at any point of the cycle.
        let (d, cycle) = (self.arena.d, self.arena.cycle);
        let reach =
            if self.turn.is_some() || self.dice.one_in(4) { WAVE_IN_D } else { cycle.0 / d.0 };
        let own = Rule {
            wait: d * self.dice.below(reach as usize + 1) as i64,
            by: self.mostly_all_of(self.correct),
            regarding: self.arena.all,
            rest: cycle / 2,
            send: most_kinds,
            about: Subject::Own,
            second: Subject::Own,
            to: self.mostly_all_of(self.correct),
            ..first
        };
        match self.dice.below(3) {
            // It speaks out of turn.
            0 => vec![own],
            // It helps some along.
            1 => {
                let (regarding, to) = (self.regarding(), self.some_of(self.correct));
                let (wait, rest) = (Span::ZERO, Span::ZERO);
                vec![Rule { regarding, to, wait, rest, about: Subject::Heard, ..own }]
            }
            // It plays along with some, and holds one kind back.
            _ => {
                let soon = self.dice.below(4) as i64;
                let all_but_one = self.correct - NodeSet::only(self.dice.member(self.correct));
                let some = self.some_of(self.correct);
                let to =
                    if self.dice.one_in(2) && !all_but_one.is_empty() { all_but_one } else { some };
                let early = Rule { wait: d * soon, send: every_kind & !one_kind, to, ..own };
                let wait = d * self.dice.below((cycle.0 / d.0 / 2) as usize) as i64;
                let late = Rule { wait: early.wait + wait, send: one_kind, ..own };
                [early, late].into_iter().filter(|rule| rule.send != 0).collect()
            }
        }
    }
}
