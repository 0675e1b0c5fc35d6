//! Candidates for the races tactic, with many rules and with delays by kind of message.

use pulse_node::{Ppm, Span};

use super::Mutator;
use crate::candidate::{Candidate, CandidateRule, Delay, DelayOverride, Tactic};

const MAX_RULES: usize = 20;
const MAX_DELAY_OVERRIDES: usize = 12;

impl Mutator<'_> {
    pub(super) fn fresh_races(&mut self) -> Candidate {
        let all = self.space.all;
        let faulty =
            if self.space.is_classic { self.space.usual_faulty } else { self.draw_adversaries() };
        let plain = Candidate::plain(Tactic::Races, all.len(), faulty);
        self.focus_on(&plain);
        let rules = if faulty.is_empty() { 0 } else { 2 + self.dice.below(10) };
        Candidate {
            rules: (0..rules).map(|_| self.rule()).collect(),
            delay: self.delay(),
            delay_overrides: (0..self.dice.below(5)).map(|_| self.delay_override()).collect(),
            ties: self.ties(),
            rates: all.iter().map(|_| self.rate()).collect(),
            memories: all.iter().map(|_| self.memory()).collect(),
            starts: all.iter().map(|_| self.start()).collect(),
            seed: self.seed(),
            ..plain
        }
    }

    /// The same candidate with several new rules, beside its own or in their place.
    pub(crate) fn with_new_rules(&mut self, candidate: &Candidate) -> Candidate {
        let mut larger = candidate.clone();
        if self.dice.one_in(2) {
            larger.rules.clear();
        }
        let mut other = self.fresh(Tactic::Races);
        let elsewhere = (other.faulty - candidate.faulty).iter();
        for (there, here) in elsewhere.zip((candidate.faulty - other.faulty).iter()) {
            other.swap(there, here);
        }
        larger.rules.extend(other.rules);
        larger.rules.truncate(MAX_RULES);
        // With no new rule, the run would only repeat an earlier one.
        if self.space.allows_lies() { larger } else { self.neighbour(candidate) }
    }

    pub(super) fn change_races(&mut self, candidate: &mut Candidate) {
        if self.space.rho != Ppm::ZERO && self.dice.one_in(4) {
            return self.change_by_drift(candidate);
        }
        let rules = &mut candidate.rules;
        let delay_overrides = &mut candidate.delay_overrides;
        let rule_index = self.dice.below(rules.len());
        let override_index = self.dice.below(delay_overrides.len());
        let node = self.dice.member(self.correct).index();
        let has_room = rules.len() < MAX_RULES && !self.faulty.is_empty();
        // Before a switch, the exact delays and waits count most, so they get more of the changes.
        match self.dice.below(if self.switch.is_some() { 38 } else { 28 }) {
            25 | 28..=31 => self.shift_waits(rules),
            26.. if delay_overrides.len() < MAX_DELAY_OVERRIDES => {
                delay_overrides.push(self.extreme_override())
            }
            0..=6 if !rules.is_empty() => self.change_rule(&mut rules[rule_index]),
            7 if has_room => rules.push(self.rule()),
            8 if has_room => rules.extend(self.selective_rules()),
            9 if has_room && !rules.is_empty() => {
                let mut copy = rules[rule_index];
                self.change_rule(&mut copy);
                rules.push(copy);
            }
            10..=12 if !rules.is_empty() => drop(rules.remove(rule_index)),
            13 | 14 if !delay_overrides.is_empty() => {
                self.change_override(&mut delay_overrides[override_index])
            }
            15 | 16 if delay_overrides.len() < MAX_DELAY_OVERRIDES => {
                delay_overrides.push(self.delay_override())
            }
            17 | 18 if !delay_overrides.is_empty() => drop(delay_overrides.remove(override_index)),
            19 => candidate.delay = self.delay(),
            22 => candidate.ties = self.ties(),
            21 if self.dice.one_in(2) => candidate.seed = self.seed(),
            23 if self.space.start_within > Span::ZERO => candidate.starts[node] = self.start(),
            _ => candidate.memories[node] = self.memory(),
        }
    }

    pub(super) fn delay(&mut self) -> Delay {
        use Delay::{Fixed, Random, Usual};
        let least = Delay::LEAST;
        let most = Delay::MOST;
        let way = Delay::WHOLE_WAY;
        let halfway = Fixed(way / 2);
        let nearly_most = Fixed(way - 1);
        self.dice.pick(&[
            least,
            least,
            least,
            most,
            most,
            most,
            halfway,
            nearly_most,
            Random,
            Usual,
        ])
    }

    fn delay_override(&mut self) -> DelayOverride {
        DelayOverride {
            kind: (!self.dice.one_in(5)).then(|| self.kind()),
            regarding: self.regarding(),
            from: self.some_of(self.space.all),
            to: self.some_of(self.space.all),
            delay: self.delay(),
        }
    }

    /// Two nodes' windows differ by the drift over a few d, so only a change as small falls between them.
    fn change_by_drift(&mut self, candidate: &mut Candidate) {
        let d = self.space.d;
        let index = self.dice.below(candidate.rules.len());
        match candidate.rules.get_mut(index).filter(|_| !self.dice.one_in(3)) {
            Some(rule) => {
                let step = (d.stretched(self.space.rho) - d) * self.dice.pick(&[-1, 1, 1, 2]);
                rule.wait = (rule.wait + step).max(Span::ZERO);
            }
            None => candidate.rates[self.dice.member(self.space.all).index()] = self.rate(),
        }
    }

    fn extreme_override(&mut self) -> DelayOverride {
        let kind = self.dice.one_in(2).then(|| self.kind());
        let regarding = self.space.all;
        DelayOverride {
            kind,
            regarding,
            delay: self.dice.pick(&[Delay::LEAST, Delay::MOST]),
            ..self.delay_override()
        }
    }

    /// A slower wave is of use only if the rules that wait for its end wait longer.
    fn shift_waits(&mut self, rules: &mut [CandidateRule]) {
        let step = self.space.d * self.dice.pick(&[-2, 1, 2, 2]) / 2;
        for rule in rules.iter_mut().filter(|rule| rule.wait > Span::ZERO) {
            rule.wait = (rule.wait + step).max(Span::ZERO);
        }
    }

    fn change_override(&mut self, delay_override: &mut DelayOverride) {
        let other = self.delay_override();
        match self.dice.below(5) {
            0 => delay_override.kind = other.kind,
            1 => delay_override.regarding = other.regarding,
            2 => delay_override.from = other.from,
            3 => delay_override.to = other.to,
            _ => delay_override.delay = other.delay,
        }
    }
}
