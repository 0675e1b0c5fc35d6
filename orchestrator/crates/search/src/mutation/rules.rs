//! Rules, for both tactics.

use pulse_adversary::script::Subject;
use pulse_node::{NodeSet, Span};

use super::Mutator;
use crate::candidate::{CandidateRule, FalseValue, Lie, LieSlots};
use crate::space::shape::ValueKind;

impl Mutator<'_> {
    /// A thousandth of d.
    fn epsilon(&self) -> Span {
        self.space.d / 1000
    }

    /// A multiple of d/2, or a time just beside one, since that is where a protocol's windows begin
    /// and end.
    pub(super) fn wait(&mut self) -> Span {
        let d = self.space.d;
        let cycle = self.space.cycle;
        let reach = self.dice.pick(&[Span::ZERO, d * 3, d * 3, d * 6, cycle / 2, cycle]);
        let halves = self.dice.below((reach.0 * 2 / d.0) as usize + 1) as i64;
        (d * halves / 2 + self.epsilon() * self.dice.pick(&[0, 0, 0, -1, 1])).max(Span::ZERO)
    }

    pub(super) fn rest(&mut self) -> Span {
        let half_cycle = self.space.cycle.0 / self.space.d.0 / 2;
        self.space.d * self.dice.pick(&[0, 0, 1, 4, half_cycle, half_cycle, half_cycle * 3])
    }

    fn subject(&mut self) -> Subject {
        use Subject::{Heard, Node, Own};
        let faulty = self.dice.member(self.faulty);
        let anyone = self.dice.member(self.space.all);
        self.dice.pick(&[Own, Own, Heard, Heard, Node(faulty), Node(anyone)])
    }

    pub(super) fn regarding(&mut self) -> NodeSet {
        let all = self.space.all;
        let faulty = self.faulty;
        let one = NodeSet::only(self.dice.member(all));
        self.dice.pick(&[all, all, if faulty.is_empty() { all } else { faulty }, self.correct, one])
    }

    pub(super) fn rule(&mut self) -> CandidateRule {
        let kinds = 1 + self.dice.below(3);
        let mut rule = CandidateRule {
            on: (!self.dice.one_in(16)).then(|| self.kind()),
            by: self.mostly_all_of(self.correct),
            regarding: self.regarding(),
            during: self.side_of_the_switch(),
            rest: self.rest(),
            wait: self.wait(),
            send: (0..kinds).fold(0, |send, _| send | 1 << self.kind()),
            times: 1,
            lies: LieSlots::default(),
            about: self.subject(),
            second: self.subject(),
            from: self.mostly_all_of(self.faulty),
            to: self.some_of(self.correct),
        };
        if !self.space.shape.fields.is_empty() && self.dice.one_in(2) {
            rule.lies = self.lies_in(rule.kinds_sent());
        }
        rule
    }

    pub(super) fn change_rule(&mut self, rule: &mut CandidateRule) {
        let other = self.rule();
        let d = self.space.d;
        let has_fields = !self.space.shape.fields.is_empty();
        match self.dice.below(if has_fields { 17 } else { 14 }) {
            0 => rule.on = other.on,
            1 => rule.by = other.by,
            2 => rule.regarding = other.regarding,
            3 => rule.rest = other.rest,
            4 | 5 => rule.wait = other.wait,
            6..=8 => {
                let step = self.dice.pick(&[self.epsilon(), d / 2, d / 2, d, d * 2]);
                rule.wait = (rule.wait + step * self.dice.pick(&[-1, 1])).max(Span::ZERO)
            }
            9 => {
                rule.send = Some(rule.send ^ 1 << self.kind())
                    .filter(|&send| send != 0)
                    .unwrap_or(other.send)
            }
            10 => {
                rule.about = other.about;
                rule.second = other.second;
            }
            11 if self.switch.is_some() && self.dice.one_in(2) => rule.during = other.during,
            11 => rule.from = other.from,
            12 | 13 => rule.to = other.to,
            _ => rule.lies = self.changed_lies(rule.lies, rule.kinds_sent()),
        }
    }

    /// A rule for the timing tactic. It mostly sends one kind of message, once a wave.
    pub(super) fn timed_rule(&mut self) -> CandidateRule {
        let rule = self.rule();
        let kind = self.kind();
        let cycle = self.space.cycle;
        let send = if self.dice.one_in(4) { rule.send } else { 1 << kind };
        let mut rule =
            CandidateRule { send, times: self.times(), to: self.side_of(self.correct), ..rule };
        rule.lies =
            if self.dice.one_in(4) { LieSlots::default() } else { self.lies_in(rule.kinds_sent()) };
        rule.wait = match self.dice.below(6) {
            0 | 1 => Span::ZERO,
            2 | 3 => self.amount(),
            4 => rule.wait,
            // This wave triggers the message, which arrives just before the next and claims to
            // belong to it.
            _ => {
                rule.lies = self.next_round(kind).unwrap_or(rule.lies);
                (cycle - self.space.d * self.dice.pick(&[0, 1, 2]) - self.amount()).max(Span::ZERO)
            }
        };
        rule
    }

    /// A lie that adds one to a counter of this kind of message, if it has any.
    fn next_round(&mut self, kind: usize) -> Option<LieSlots> {
        let shape = &self.space.shape;
        let is_counter = |&&field: &&usize| shape.fields[field].value_kind == ValueKind::Counter;
        let counters: Vec<_> = shape.kinds[kind].fields.iter().filter(is_counter).collect();
        let &&field = counters.get(self.dice.below(counters.len()))?;
        Some([Some(Lie { field, value: FalseValue::OffBy(1) }), None])
    }

    pub(super) fn change_timed_rule(&mut self, rule: &mut CandidateRule) {
        match self.dice.below(8) {
            0..=2 => rule.wait = self.nudged(rule.wait).max(Span::ZERO),
            3 => rule.to = self.toggled(rule.to, self.correct),
            4 if self.dice.one_in(2) => rule.times = self.times(),
            4 => rule.during = self.window(),
            _ => self.change_rule(rule),
        }
    }
}
