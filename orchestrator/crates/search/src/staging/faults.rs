//! A candidate's memories as `corrupt`, and what happens during its run as `faults`.

use pulse_node::{NodeId, NodeSet, Span};
use pulse_topology::{
    ClockKeys, CorruptKeys, CorruptMode, FaultKeys, Fraction, NetworkKeys, listed,
};

use super::{Stage, in_cycles, nodes_unless};
use crate::candidate::{Change, Harm, Memory, Moment, Transient};

impl Stage<'_> {
    pub(super) fn corruptions(&self) -> Vec<CorruptKeys> {
        let mut alike: Vec<(CorruptKeys, NodeSet)> = Vec::new();
        for node in self.correct.iter() {
            let Some(keys) = self.corruption(node, self.candidate.memories[node.index()]) else {
                continue;
            };
            match alike.iter_mut().find(|(known, _)| *known == keys) {
                Some((_, nodes)) => nodes.insert(node),
                None => alike.push((keys, NodeSet::only(node))),
            }
        }
        let entry =
            |(keys, nodes)| CorruptKeys { nodes: nodes_unless(nodes, self.correct), ..keys };
        alike.into_iter().map(entry).collect()
    }

    /// `None` if it leaves the memory of `node` alone.
    fn corruption(&self, node: NodeId, memory: Memory) -> Option<CorruptKeys> {
        let drawn = |mode, seed| CorruptKeys { mode: Some(mode), seed, ..CorruptKeys::default() };
        Some(match memory {
            Memory::Clean => return None,
            Memory::Random(seed) => drawn(CorruptMode::Random, Some(seed)),
            Memory::Bits(seed) => drawn(CorruptMode::Bits, Some(seed)),
            Memory::Antiphase => drawn(CorruptMode::Antiphase, None),
            Memory::Chosen { countdown, last_pulse } => CorruptKeys {
                countdown: Some(self.time(countdown)),
                last_pulse: last_pulse.map(|age| self.time(age)),
                ..CorruptKeys::default()
            },
            Memory::Altered(lies) => {
                let has = |field| self.arena.names.variables[node.index()].contains(&field);
                CorruptKeys { set: Some(self.set(lies, has, |_| "old")?), ..CorruptKeys::default() }
            }
        })
    }

    pub(super) fn faults(&self) -> Vec<FaultKeys> {
        let changes = self.candidate.changes.iter().map(|&(at, it)| (at, self.change(it)));
        let transients = self.candidate.transients.iter().map(|it| (it.at, self.transient(it)));
        let mut faults: Vec<_> = changes.chain(transients).collect();
        let time_of = |at| self.arena.cycle * self.steps_to(at) / Moment::PER_CYCLE;
        faults.retain(|&(at, _)| self.candidate.ends_at.is_none_or(|end| time_of(at) < end));
        faults.sort_by_key(|&(at, _)| at);
        let timed =
            |(at, keys)| Some(FaultKeys { at: Some(in_cycles(self.steps_to(at))), ..keys? });
        faults.into_iter().filter_map(timed).collect()
    }

    /// In the steps of a moment, from time zero.
    pub(super) fn rejoin_deadlines(&self) -> impl Iterator<Item = i64> {
        self.candidate.transients.iter().map(|transient| {
            let length = match transient.harm {
                Harm::Pause(length) | Harm::Kill(length) => length,
                Harm::Jump(_) | Harm::Corrupt(_) => Span::ZERO,
            };
            self.steps_to(transient.at) + self.arena.steps(length + self.arena.spec.rejoin_within)
        })
    }

    fn change(&self, change: Change) -> Option<FaultKeys> {
        let mut keys = FaultKeys::default();
        match change {
            Change::Rate { nodes, rate } => {
                let nodes = Some(nodes & self.correct).filter(|nodes| !nodes.is_empty())?;
                let rate = Some(Fraction(rate));
                keys.clock = Some(ClockKeys { nodes: listed(nodes), jump: None, rate });
            }
            Change::Delay { from, to, delay } => {
                let links = Some(vec![self.link(from, to, delay)?]);
                keys.network = Some(NetworkKeys { links, ..NetworkKeys::default() });
            }
        }
        Some(keys)
    }

    fn transient(&self, &Transient { node, harm, .. }: &Transient) -> Option<FaultKeys> {
        let (mut keys, nodes) = (FaultKeys::default(), vec![node.into()]);
        match harm {
            Harm::Jump(jump) => {
                keys.clock = Some(ClockKeys { nodes, jump: Some(jump.into()), rate: None })
            }
            Harm::Pause(length) => (keys.pause, keys.length) = (Some(nodes), Some(length.into())),
            Harm::Kill(length) => (keys.kill, keys.length) = (Some(nodes), Some(length.into())),
            Harm::Corrupt(memory) => {
                let corruption = self.corruption(node, memory)?;
                keys.corrupt = Some(vec![CorruptKeys { nodes: Some(nodes), ..corruption }]);
            }
        }
        Some(keys)
    }
}
