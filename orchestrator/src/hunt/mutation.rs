//! Random candidates, and small random changes to them. Nothing here knows any protocol.

use pulse_adversary::script::Subject;
use pulse_node::{Dice, NodeSet, Ppm};

use super::arena::Arena;
use super::candidate::{Candidate, D, Delay, Detour, MilliD, Rule, Start};
use crate::topology::Ties;

const MAX_RULES: usize = 20;
const MAX_DETOURS: usize = 12;

pub struct Mutator<'a> {
    pub arena: &'a Arena,
    pub dice: Dice,
    /// Whether all start states that it draws are clean.
    pub spares_memory: bool,
}

impl<'a> Mutator<'a> {
    pub fn new(arena: &'a Arena, dice: Dice) -> Self {
        Self { arena, dice, spares_memory: false }
    }

    /// The nearest candidate to this one that it could have drawn.
    pub fn adopt(&self, mut candidate: Candidate) -> Candidate {
        if self.spares_memory {
            candidate.starts.fill(Start::Clean);
        }
        candidate
    }

    pub fn fresh(&mut self) -> Candidate {
        let rules = if self.arena.faulty.is_empty() { 0 } else { 2 + self.dice.below(10) };
        Candidate {
            rules: (0..rules).map(|_| self.rule()).collect(),
            delay: self.delay(),
            detours: (0..self.dice.below(5)).map(|_| self.detour()).collect(),
            ties: self.ties(),
            rates: self.arena.all.iter().map(|_| self.rate()).collect(),
            starts: self.arena.all.iter().map(|_| self.start()).collect(),
            seed: 1 + self.dice.below(1000) as u64,
        }
    }

    /// A different candidate, with one change or now and then a few.
    pub fn neighbour(&mut self, candidate: &Candidate) -> Candidate {
        let mut changed = candidate.clone();
        loop {
            self.change(&mut changed);
            if self.dice.one_in(2) && changed != *candidate {
                return changed;
            }
        }
    }

    /// The same candidate with several new rules, beside its own or in their place.
    pub fn reinforced(&mut self, candidate: &Candidate) -> Candidate {
        let mut larger = candidate.clone();
        if self.dice.one_in(2) {
            larger.rules.clear();
        }
        larger.rules.extend(self.fresh().rules);
        larger.rules.truncate(MAX_RULES);
        larger
    }

    /// The same attack on nodes whose memory is drawn anew.
    pub fn restarted(&mut self, candidate: &Candidate) -> Candidate {
        let starts = self.arena.all.iter().map(|_| self.any_start()).collect();
        Candidate { starts, ..candidate.clone() }
    }

    fn change(&mut self, candidate: &mut Candidate) {
        let (rules, detours) = (&mut candidate.rules, &mut candidate.detours);
        let (rule, detour) = (self.dice.below(rules.len()), self.dice.below(detours.len()));
        let node = self.dice.member(self.arena.correct).index();
        let has_room = rules.len() < MAX_RULES && !self.arena.faulty.is_empty();
        match self.dice.below(25) {
            0..=6 if !rules.is_empty() => self.change_rule(&mut rules[rule]),
            7 | 8 if has_room => rules.push(self.rule()),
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
            20 if self.arena.rho != Ppm::ZERO => {
                candidate.rates[self.dice.member(self.arena.all).index()] = self.rate()
            }
            21 if self.dice.one_in(2) => candidate.seed = 1 + self.dice.below(1000) as u64,
            _ => candidate.starts[node] = self.start(),
        }
    }

    fn kind(&mut self) -> usize {
        self.dice.below(self.arena.kinds.len().min(64))
    }

    /// All, one, all but one, or any of `nodes`; never none.
    fn some_of(&mut self, nodes: NodeSet) -> NodeSet {
        let one = NodeSet::only(self.dice.member(nodes));
        match self.dice.below(6) {
            0 | 1 => nodes,
            2 => one,
            3 if nodes.len() > 1 => nodes - one,
            _ => self.dice.subset(nodes) | one,
        }
    }

    fn mostly_all_of(&mut self, nodes: NodeSet) -> NodeSet {
        if self.dice.one_in(2) { nodes } else { self.some_of(nodes) }
    }

    /// A multiple of d/2, or a hair off it: that is where windows begin and end.
    fn wait(&mut self) -> MilliD {
        let reach =
            self.dice.pick(&[0, 3 * D, 3 * D, 6 * D, self.arena.cycle / 2, self.arena.cycle]);
        let halves = self.dice.below((reach / (D / 2)) as usize + 1) as MilliD;
        (halves * (D / 2) + self.dice.pick(&[0, 0, 0, -1, 1])).max(0)
    }

    fn rest(&mut self) -> MilliD {
        let half_cycle = self.arena.cycle / D / 2 * D;
        self.dice.pick(&[0, 0, D, 4 * D, half_cycle, half_cycle, half_cycle * 3])
    }

    fn subject(&mut self) -> Subject {
        let (faulty, anyone) =
            (self.dice.member(self.arena.faulty), self.dice.member(self.arena.all));
        self.dice.pick(&[
            Subject::Own,
            Subject::Own,
            Subject::Heard,
            Subject::Heard,
            Subject::Node(faulty),
            Subject::Node(anyone),
        ])
    }

    fn regarding(&mut self) -> NodeSet {
        let Arena { all, faulty, correct, .. } = *self.arena;
        let one = NodeSet::only(self.dice.member(all));
        self.dice.pick(&[all, all, if faulty.is_empty() { all } else { faulty }, correct, one])
    }

    fn rule(&mut self) -> Rule {
        let kinds = 1 + self.dice.below(3);
        Rule {
            on: (!self.dice.one_in(16)).then(|| self.kind()),
            by: self.mostly_all_of(self.arena.correct),
            regarding: self.regarding(),
            rest: self.rest(),
            wait: self.wait(),
            send: (0..kinds).fold(0, |send, _| send | 1 << self.kind()),
            about: self.subject(),
            second: self.subject(),
            from: self.mostly_all_of(self.arena.faulty),
            to: self.some_of(self.arena.correct),
        }
    }

    fn change_rule(&mut self, rule: &mut Rule) {
        let other = self.rule();
        match self.dice.below(14) {
            0 => rule.on = other.on,
            1 => rule.by = other.by,
            2 => rule.regarding = other.regarding,
            3 => rule.rest = other.rest,
            4 | 5 => rule.wait = other.wait,
            6..=8 => {
                rule.wait = (rule.wait
                    + self.dice.pick(&[1, D / 2, D / 2, D, 2 * D]) * self.dice.pick(&[-1, 1]))
                .max(0)
            }
            9 => {
                rule.send = Some(rule.send ^ 1 << self.kind())
                    .filter(|&send| send != 0)
                    .unwrap_or(other.send)
            }
            10 => (rule.about, rule.second) = (other.about, other.second),
            11 => rule.from = other.from,
            _ => rule.to = other.to,
        }
    }

    fn delay(&mut self) -> Delay {
        use Delay::{Fixed, Random, Usual};
        self.dice.pick(&[
            Fixed(0),
            Fixed(0),
            Fixed(0),
            Fixed(D),
            Fixed(D),
            Fixed(D),
            Fixed(D / 2),
            Fixed(D - 1),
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

    fn ties(&mut self) -> Ties {
        self.dice.pick(&[Ties::OldestFirst, Ties::NewestFirst])
    }

    fn rate(&mut self) -> Ppm {
        self.dice.pick(&[-self.arena.rho, Ppm::ZERO, self.arena.rho])
    }

    fn start(&mut self) -> Start {
        if self.spares_memory { Start::Clean } else { self.any_start() }
    }

    fn any_start(&mut self) -> Start {
        if !self.arena.may_corrupt {
            return Start::Clean;
        }
        let seed = self.dice.below(1_000_000) as u64;
        let mut any_time = || self.dice.below((self.arena.cycle / D) as usize + 1) as MilliD * D;
        let (countdown, last_pulse) = (any_time(), any_time());
        let last_pulse = (!self.dice.one_in(4)).then_some(last_pulse);
        let chosen = match self.arena.may_choose {
            true => Start::Chosen { countdown, last_pulse },
            false => Start::Random(seed),
        };
        self.dice.pick(&[
            Start::Clean,
            Start::Bits(seed),
            Start::Random(seed),
            Start::Random(seed),
            chosen,
            chosen,
            chosen,
        ])
    }
}
