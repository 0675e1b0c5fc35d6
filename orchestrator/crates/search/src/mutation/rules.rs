//! Rules, for both tactics.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Span};

use super::Mutator;
use crate::candidate::{Lie, Lies, Rule, Untruth};
use crate::names::Sort;

impl Mutator<'_> {
    /// A thousandth of d.
    fn hair(&self) -> Span {
        self.arena.d / 1000
    }

    /// A multiple of d/2, or a hair off it: that is where windows begin and end.
    pub(super) fn wait(&mut self) -> Span {
        let (d, cycle) = (self.arena.d, self.arena.cycle);
        let reach = self.dice.pick(&[Span::ZERO, d * 3, d * 3, d * 6, cycle / 2, cycle]);
        let halves = self.dice.below((reach.0 * 2 / d.0) as usize + 1) as i64;
        (d * halves / 2 + self.hair() * self.dice.pick(&[0, 0, 0, -1, 1])).max(Span::ZERO)
    }

    pub(super) fn rest(&mut self) -> Span {
        let half_cycle = self.arena.cycle.0 / self.arena.d.0 / 2;
        self.arena.d * self.dice.pick(&[0, 0, 1, 4, half_cycle, half_cycle, half_cycle * 3])
    }

    fn subject(&mut self) -> Subject {
        use Subject::{Heard, Node, Own};
        let (faulty, anyone) = (self.dice.member(self.faulty), self.dice.member(self.arena.all));
        self.dice.pick(&[Own, Own, Heard, Heard, Node(faulty), Node(anyone)])
    }

    pub(super) fn regarding(&mut self) -> NodeSet {
        let (all, faulty) = (self.arena.all, self.faulty);
        let one = NodeSet::only(self.dice.member(all));
        self.dice.pick(&[all, all, if faulty.is_empty() { all } else { faulty }, self.correct, one])
    }

    pub(super) fn rule(&mut self) -> Rule {
        let kinds = 1 + self.dice.below(3);
        let mut rule = Rule {
            on: (!self.dice.one_in(16)).then(|| self.kind()),
            by: self.mostly_all_of(self.correct),
            regarding: self.regarding(),
            during: self.side_of_the_turn(),
            rest: self.rest(),
            wait: self.wait(),
            send: (0..kinds).fold(0, |send, _| send | 1 << self.kind()),
            times: 1,
            lies: Lies::default(),
            about: self.subject(),
            second: self.subject(),
            from: self.mostly_all_of(self.faulty),
            to: self.some_of(self.correct),
        };
        if !self.arena.names.fields.is_empty() && self.dice.one_in(2) {
            rule.lies = self.lies_in(rule.kinds_sent());
        }
        rule
    }

    pub(super) fn change_rule(&mut self, rule: &mut Rule) {
        let (other, d) = (self.rule(), self.arena.d);
        let has_fields = !self.arena.names.fields.is_empty();
        match self.dice.below(if has_fields { 17 } else { 14 }) {
            0 => rule.on = other.on,
            1 => rule.by = other.by,
            2 => rule.regarding = other.regarding,
            3 => rule.rest = other.rest,
            4 | 5 => rule.wait = other.wait,
            6..=8 => {
                let step = self.dice.pick(&[self.hair(), d / 2, d / 2, d, d * 2]);
                rule.wait = (rule.wait + step * self.dice.pick(&[-1, 1])).max(Span::ZERO)
            }
            9 => {
                rule.send = Some(rule.send ^ 1 << self.kind())
                    .filter(|&send| send != 0)
                    .unwrap_or(other.send)
            }
            10 => (rule.about, rule.second) = (other.about, other.second),
            11 if self.turn.is_some() && self.dice.one_in(2) => rule.during = other.during,
            11 => rule.from = other.from,
            12 | 13 => rule.to = other.to,
            _ => rule.lies = self.changed_lies(rule.lies, rule.kinds_sent()),
        }
    }

    /// It mostly says one thing, once a wave.
    pub(super) fn timed_rule(&mut self) -> Rule {
        let (rule, kind, cycle) = (self.rule(), self.kind(), self.arena.cycle);
        let send = if self.dice.one_in(4) { rule.send } else { 1 << kind };
        let mut rule = Rule { send, times: self.times(), to: self.side_of(self.correct), ..rule };
        rule.lies =
            if self.dice.one_in(4) { Lies::default() } else { self.lies_in(rule.kinds_sent()) };
        rule.wait = match self.dice.below(6) {
            0 | 1 => Span::ZERO,
            2 | 3 => self.amount(),
            4 => rule.wait,
            // Timed by this wave, to come just before the next, and to belong to that.
            _ => {
                rule.lies = self.next_round(kind).unwrap_or(rule.lies);
                (cycle - self.arena.d * self.dice.pick(&[0, 1, 2]) - self.amount()).max(Span::ZERO)
            }
        };
        rule
    }

    fn next_round(&mut self, kind: usize) -> Option<Lies> {
        let names = &self.arena.names;
        let is_counter = |&&field: &&usize| names.fields[field].sort == Sort::Counter;
        let counters: Vec<_> = names.kinds[kind].fields.iter().filter(is_counter).collect();
        let &&field = counters.get(self.dice.below(counters.len()))?;
        Some([Some(Lie { field, value: Untruth::OffBy(1) }), None])
    }

    pub(super) fn change_timed_rule(&mut self, rule: &mut Rule) {
        match self.dice.below(8) {
            0..=2 => rule.wait = self.nudged(rule.wait).max(Span::ZERO),
            3 => rule.to = self.toggled(rule.to, self.correct),
            4 if self.dice.one_in(2) => rule.times = self.times(),
            4 => rule.during = self.window(),
            _ => self.change_rule(rule),
        }
    }
}
