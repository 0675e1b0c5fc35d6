//! Candidates with many rules, and with delays by kind of message.

use pulse_node::{Ppm, Span};

use super::Mutator;
use crate::candidate::{Candidate, Delay, Detour, Rule, Tactic};

const MAX_RULES: usize = 20;
const MAX_DETOURS: usize = 12;

impl Mutator<'_> {
    pub(super) fn fresh_races(&mut self) -> Candidate {
        let (all, faulty) = (self.arena.all, self.arena.usual_faulty);
        let plain = Candidate::plain(Tactic::Races, all.len(), faulty);
        self.take_in_hand(&plain);
        let rules = if faulty.is_empty() { 0 } else { 2 + self.dice.below(10) };
        Candidate {
            rules: (0..rules).map(|_| self.rule()).collect(),
            delay: self.delay(),
            detours: (0..self.dice.below(5)).map(|_| self.detour()).collect(),
            ties: self.ties(),
            rates: all.iter().map(|_| self.rate()).collect(),
            memories: all.iter().map(|_| self.memory()).collect(),
            starts: all.iter().map(|_| self.start()).collect(),
            seed: self.seed(),
            ..plain
        }
    }

    /// The same candidate with several new rules, beside its own or in their place.
    pub fn reinforced(&mut self, candidate: &Candidate) -> Candidate {
        let mut larger = candidate.clone();
        if self.dice.one_in(2) {
            larger.rules.clear();
        }
        larger.rules.extend(self.fresh(Tactic::Races).rules);
        larger.rules.truncate(MAX_RULES);
        larger
    }

    pub(super) fn change_races(&mut self, candidate: &mut Candidate) {
        if self.arena.rho != Ppm::ZERO && self.dice.one_in(4) {
            return self.change_by_drift(candidate);
        }
        let (rules, detours) = (&mut candidate.rules, &mut candidate.detours);
        let (rule, detour) = (self.dice.below(rules.len()), self.dice.below(detours.len()));
        let node = self.dice.member(self.correct).index();
        let has_room = rules.len() < MAX_RULES && !self.faulty.is_empty();
        // Before a turn, the exact delays and waits are what counts.
        match self.dice.below(if self.turn.is_some() { 38 } else { 28 }) {
            25 | 28..=31 => self.shift_waits(rules),
            26.. if detours.len() < MAX_DETOURS => detours.push(self.extreme_detour()),
            0..=6 if !rules.is_empty() => self.change_rule(&mut rules[rule]),
            7 if has_room => rules.push(self.rule()),
            8 if has_room => rules.extend(self.gambit()),
            9 if has_room && !rules.is_empty() => {
                let mut copy = rules[rule];
                self.change_rule(&mut copy);
                rules.push(copy);
            }
            10..=12 if !rules.is_empty() => drop(rules.remove(rule)),
            13 | 14 if !detours.is_empty() => self.change_detour(&mut detours[detour]),
            15 | 16 if detours.len() < MAX_DETOURS => detours.push(self.detour()),
            17 | 18 if !detours.is_empty() => drop(detours.remove(detour)),
            19 => candidate.delay = self.delay(),
            22 => candidate.ties = self.ties(),
            21 if self.dice.one_in(2) => candidate.seed = self.seed(),
            23 if self.arena.start_within > Span::ZERO => candidate.starts[node] = self.start(),
            _ => candidate.memories[node] = self.memory(),
        }
    }

    pub(super) fn delay(&mut self) -> Delay {
        use Delay::{Fixed, Random, Usual};
        let (least, most, way) = (Delay::LEAST, Delay::MOST, Delay::WHOLE_WAY);
        let (halfway, nearly_most) = (Fixed(way / 2), Fixed(way - 1));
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

    fn detour(&mut self) -> Detour {
        Detour {
            kind: (!self.dice.one_in(5)).then(|| self.kind()),
            regarding: self.regarding(),
            from: self.some_of(self.arena.all),
            to: self.some_of(self.arena.all),
            delay: self.delay(),
        }
    }

    /// Two nodes' windows differ by the drift over a few d, so only a change as small falls between them.
    fn change_by_drift(&mut self, candidate: &mut Candidate) {
        let (d, index) = (self.arena.d, self.dice.below(candidate.rules.len()));
        match candidate.rules.get_mut(index).filter(|_| !self.dice.one_in(3)) {
            Some(rule) => {
                let step = (d.stretched(self.arena.rho) - d) * self.dice.pick(&[-1, 1, 1, 2]);
                rule.wait = (rule.wait + step).max(Span::ZERO);
            }
            None => candidate.rates[self.dice.member(self.arena.all).index()] = self.rate(),
        }
    }

    fn extreme_detour(&mut self) -> Detour {
        let (kind, regarding) = (self.dice.one_in(2).then(|| self.kind()), self.arena.all);
        Detour {
            kind,
            regarding,
            delay: self.dice.pick(&[Delay::LEAST, Delay::MOST]),
            ..self.detour()
        }
    }

    /// A slower wave is of use only if the rules that wait for its end wait longer.
    fn shift_waits(&mut self, rules: &mut [Rule]) {
        let step = self.arena.d * self.dice.pick(&[-2, 1, 2, 2]) / 2;
        for rule in rules.iter_mut().filter(|rule| rule.wait > Span::ZERO) {
            rule.wait = (rule.wait + step).max(Span::ZERO);
        }
    }

    fn change_detour(&mut self, detour: &mut Detour) {
        let other = self.detour();
        match self.dice.below(5) {
            0 => detour.kind = other.kind,
            1 => detour.regarding = other.regarding,
            2 => detour.from = other.from,
            3 => detour.to = other.to,
            _ => detour.delay = other.delay,
        }
    }
}
