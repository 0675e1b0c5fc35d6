//! Candidates with few parts, drawn along one split of the correct nodes.
//!
//! A worst case needs delays, timers and adversaries to pull the same way. Drawn one by one, they
//! would seldom do that.

use pulse_node::{NodeSet, Ppm, Span};

use super::Mutator;
use crate::candidate::{Candidate, Change, Delay, Detour, Moment, Tactic};

const MAX_CHANGES: usize = 8;

impl Mutator<'_> {
    pub(super) fn fresh_timing(&mut self) -> Candidate {
        let (faulty, victims) = self.cast();
        let mut candidate = Candidate::plain(Tactic::Timing, self.arena.all.len(), faulty);
        candidate.camp = self.split(candidate.correct());
        self.take_in_hand(&candidate);
        candidate.transients = victims.iter().map(|node| self.transient(node)).collect();
        (candidate.extra_cycles, candidate.seed) = (victims.is_empty().into(), self.seed());
        if self.dice.one_in(4) {
            candidate.ties = self.ties();
        }
        self.draw_delays(&mut candidate);
        self.draw_rates(&mut candidate);
        self.draw_starts(&mut candidate);
        if self.arena.may_corrupt && self.dice.one_in(2) {
            self.draw_memories(&mut candidate);
        }
        if self.dice.one_in(3) {
            let at = self.moment();
            candidate.changes.extend(self.turn().into_iter().map(|change| (at, change)));
        }
        self.draw_script(&mut candidate);
        candidate
    }

    /// The adversaries, and the nodes that get a transient fault. Any node may have a role of its
    /// own, so those that the topology leaves open are drawn.
    fn cast(&mut self) -> (NodeSet, NodeSet) {
        let (all, f, named) = (self.arena.all, self.arena.f, self.arena.named_faulty);
        let has_victims = !self.arena.transient_faults.is_empty() && !self.dice.one_in(3);
        let count = if has_victims { 1 + self.dice.below(f) } else { 0 };
        let victims = self.draw_nodes(count, all);
        let kept = self.draw_nodes(f - count, named - victims);
        (kept | self.draw_nodes(f - count - kept.len(), all - victims - kept), victims)
    }

    /// So many of `nodes`, or all of them.
    fn draw_nodes(&mut self, count: usize, nodes: NodeSet) -> NodeSet {
        let add = |drawn: NodeSet, _| drawn | NodeSet::only(self.dice.member(nodes - drawn));
        (0..count.min(nodes.len())).fold(NodeSet::EMPTY, add)
    }

    /// Some of `nodes`, and not all unless there is only one.
    fn split(&mut self, nodes: NodeSet) -> NodeSet {
        let size = 1 + self.dice.below(nodes.len() - 1);
        let size = if self.dice.one_in(3) { nodes.len().div_ceil(2) } else { size };
        self.draw_nodes(size, nodes)
    }

    fn links(&self, from: NodeSet, to: NodeSet, delay: Delay) -> Detour {
        Detour { kind: None, regarding: self.arena.all, from, to, delay }
    }

    fn draw_delays(&mut self, candidate: &mut Candidate) {
        let (all, camp) = (self.arena.all, self.camp);
        let fast = match self.dice.below(12) {
            0..=2 => {
                (candidate.delay, candidate.detours) = (self.delay(), Vec::new());
                return;
            }
            3..=6 => vec![(all, camp)],
            7 => vec![self.dice.pick(&[(camp, all), (all, all - camp), (all - camp, all)])],
            8 => vec![(camp | self.faulty, camp), (all - camp, all - camp)],
            _ => self.correct.iter().map(|to| (self.dice.subset(all), NodeSet::only(to))).collect(),
        };
        candidate.delay = Delay::MOST;
        let fast = fast.into_iter().filter(|_| self.arena.d_min < self.arena.d);
        candidate.detours = fast.map(|(from, to)| self.links(from, to, Delay::LEAST)).collect();
        if self.arena.names.kinds.len() > 1 && self.dice.one_in(3) {
            candidate.detours.push(Detour { kind: Some(self.kind()), ..self.any_links() });
        }
    }

    fn any_links(&mut self) -> Detour {
        let all = self.arena.all;
        let [from, to] = [(); 2].map(|()| match self.dice.one_in(2) {
            true => NodeSet::only(self.dice.member(all)),
            false => self.side_of(all),
        });
        let delay = self.delay();
        self.links(from, to, delay)
    }

    fn draw_rates(&mut self, candidate: &mut Candidate) {
        let (rho, way) = (self.arena.rho, self.dice.below(8));
        for node in self.arena.all.iter() {
            let pull = if self.camp.contains(node) { rho } else { -rho };
            candidate.rates[node.index()] = match way {
                0..=3 => pull,
                4 => -pull,
                5 if self.dice.one_in(2) => self.rate(),
                _ => self.dice.pick(&[-rho, rho]),
            };
        }
    }

    fn draw_starts(&mut self, candidate: &mut Candidate) {
        let (within, way) = (self.arena.start_within, self.dice.below(6));
        for node in self.correct.iter() {
            candidate.starts[node.index()] = match (way, self.camp.contains(node)) {
                (0, _) | (1 | 2, true) | (3, false) => Span::ZERO,
                (1..=3, _) => within,
                _ => self.start(),
            };
        }
    }

    /// New rates or new delays for both sides of a split.
    fn turn(&mut self) -> Vec<Change> {
        let (all, rho, side) = (self.arena.all, self.arena.rho, self.side_of(self.correct));
        let rates =
            [(side, rho), (all - side, -rho)].map(|(nodes, rate)| Change::Rate { nodes, rate });
        let delays = [(side, Delay::LEAST), (all - side, Delay::MOST)];
        let delays = delays.map(|(to, delay)| Change::Delay { from: all, to, delay });
        let can_vary = [rho != Ppm::ZERO, self.arena.d_min < self.arena.d];
        let is_drawn = self.dice.pick(&[[true, false], [false, true], [true, true]]);
        let is_taken = |index: usize| can_vary[index] && (is_drawn[index] || !can_vary[1 - index]);
        let both = [rates, delays].into_iter().enumerate();
        both.filter(|&(index, _)| is_taken(index)).flat_map(|(_, changes)| changes).collect()
    }

    /// It may change nothing, where the topology leaves no room.
    pub(super) fn change_timing(&mut self, candidate: &mut Candidate) {
        let (arena, node) = (self.arena, self.dice.member(self.correct));
        match self.dice.below(32) {
            0..=10 if !self.faulty.is_empty() => self.change_script(candidate),
            0..=5 | 11 | 12 if !candidate.transients.is_empty() => {
                let index = self.dice.below(candidate.transients.len());
                self.change_transient(&mut candidate.transients[index]);
            }
            13..=18 if arena.d_min < arena.d => self.change_delays(candidate),
            19..=22 if arena.rho != Ppm::ZERO => {
                let rate = &mut candidate.rates[node.index()];
                *rate =
                    if *rate == Ppm::ZERO || self.dice.one_in(6) { self.rate() } else { -*rate };
            }
            23..=25 => self.change_changes(&mut candidate.changes),
            26 | 27 if arena.start_within > Span::ZERO => {
                let start = &mut candidate.starts[node.index()];
                let near = self.nudged(*start).clamp(Span::ZERO, arena.start_within);
                *start = if self.dice.one_in(2) { near } else { self.start() };
            }
            28 | 29 if !candidate.has_clean_memory() => {
                candidate.memories[node.index()] = self.memory()
            }
            30 if self.dice.one_in(2) => {
                let open = self.faulty - arena.named_faulty;
                let other = self.dice.member(if open.is_empty() { self.correct } else { open });
                candidate.swap(node, other);
            }
            31 if self.dice.one_in(3) => {
                (candidate.ties, candidate.seed) = (self.ties(), self.seed())
            }
            _ => {}
        }
    }

    fn change_delays(&mut self, candidate: &mut Candidate) {
        let (all, count) = (self.arena.all, candidate.detours.len());
        let index = self.dice.below(count);
        match (self.dice.below(12), candidate.detours.get_mut(index)) {
            (0..=2, Some(detour)) => detour.from = self.toggled(detour.from, all),
            (3 | 4, Some(detour)) => detour.to = self.toggled(detour.to, all),
            (5, Some(detour)) => {
                let between = Delay::Fixed(Delay::WHOLE_WAY * self.dice.below(9) as i64 / 8);
                detour.delay = if self.dice.one_in(2) { between } else { self.delay() };
            }
            (6, Some(_)) => drop(candidate.detours.remove(index)),
            (7, _) => self.draw_delays(candidate),
            _ if count < 2 * all.len() + 4 => {
                let has_kinds = self.arena.names.kinds.len() > 1;
                let kind = (has_kinds && self.dice.one_in(3)).then(|| self.kind());
                candidate.detours.push(Detour { kind, ..self.any_links() });
            }
            _ => {}
        }
    }

    fn change_changes(&mut self, changes: &mut Vec<(Moment, Change)>) {
        let (index, at, count) = (self.dice.below(changes.len()), self.moment(), changes.len());
        match (self.dice.below(6), changes.get_mut(index)) {
            (0, Some(_)) => drop(changes.remove(index)),
            (1, Some((when, _))) => *when = at,
            (2, Some((_, Change::Rate { nodes, .. } | Change::Delay { to: nodes, .. }))) => {
                *nodes = self.toggled(*nodes, self.correct)
            }
            _ if count >= MAX_CHANGES => {}
            (3, _) => changes.extend(self.turn().into_iter().map(|change| (at, change))),
            (4, _) if self.arena.d_min < self.arena.d => {
                let Detour { from, to, delay, .. } = self.any_links();
                changes.push((at, Change::Delay { from, to, delay }));
            }
            _ if self.arena.rho != Ppm::ZERO => {
                let nodes = NodeSet::only(self.dice.member(self.correct));
                let rate = self.dice.pick(&[-self.arena.rho, self.arena.rho]);
                changes.push((at, Change::Rate { nodes, rate }));
            }
            _ => {}
        }
    }
}
