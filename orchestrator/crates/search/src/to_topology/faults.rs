//! A candidate's memories as `corrupt`, and what happens during its run as `faults`.

use pulse_node::{NodeId, NodeSet, Span};
use pulse_topology::{
    ClockKeys, CorruptKeys, CorruptMode, FaultKeys, Fraction, NetworkKeys, listed,
};

use super::{TopologyWriter, in_cycles, nodes_unless};
use crate::candidate::{DeadlineOffset, MemoryState, MidRunChange, Transient, TransientEffect};

impl TopologyWriter<'_> {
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

    /// The keys for `memory`, or `None` if it leaves the memory of `node` alone.
    fn corruption(&self, node: NodeId, memory: MemoryState) -> Option<CorruptKeys> {
        let drawn = |mode, seed| CorruptKeys { mode: Some(mode), seed, ..CorruptKeys::default() };
        Some(match memory {
            MemoryState::Clean => return None,
            MemoryState::Random(seed) => drawn(CorruptMode::Random, Some(seed)),
            MemoryState::Bits(seed) => drawn(CorruptMode::Bits, Some(seed)),
            MemoryState::Antiphase => drawn(CorruptMode::Antiphase, None),
            MemoryState::Chosen { countdown, last_pulse } => CorruptKeys {
                countdown: Some(self.time(countdown)),
                last_pulse: last_pulse.map(|age| self.time(age)),
                ..CorruptKeys::default()
            },
            MemoryState::Altered(lies) => {
                let has = |field| self.space.shape.variables[node.index()].contains(&field);
                CorruptKeys { set: Some(self.set(lies, has, |_| "old")?), ..CorruptKeys::default() }
            }
        })
    }

    pub(super) fn faults(&self) -> Vec<FaultKeys> {
        let changes = self.candidate.changes.iter().map(|&(at, change)| (at, self.change(change)));
        let transients = self
            .candidate
            .transients
            .iter()
            .map(|transient| (transient.at, self.transient(transient)));
        let mut faults: Vec<_> = changes.chain(transients).collect();
        let time_of = |at| self.space.cycle * self.steps_to(at) / DeadlineOffset::PER_CYCLE;
        faults.retain(|&(at, _)| self.candidate.ends_at.is_none_or(|end| time_of(at) < end));
        faults.sort_by_key(|&(at, _)| at);
        let timed =
            |(at, keys)| Some(FaultKeys { at: Some(in_cycles(self.steps_to(at))), ..keys? });
        faults.into_iter().filter_map(timed).collect()
    }

    /// When each node must have rejoined, in tenths of a cycle from time zero.
    pub(super) fn rejoin_deadlines(&self) -> impl Iterator<Item = i64> {
        self.candidate.transients.iter().map(|transient| {
            let length = match transient.effect {
                TransientEffect::Pause(length) | TransientEffect::Kill(length) => length,
                TransientEffect::Jump(_) | TransientEffect::Corrupt(_) => Span::ZERO,
            };
            self.steps_to(transient.at) + self.space.steps(length + self.space.spec.rejoin_within)
        })
    }

    fn change(&self, change: MidRunChange) -> Option<FaultKeys> {
        let mut keys = FaultKeys::default();
        match change {
            MidRunChange::Rate { nodes, rate } => {
                let nodes = Some(nodes & self.correct).filter(|nodes| !nodes.is_empty())?;
                let rate = Some(Fraction(rate));
                keys.clock =
                    Some(ClockKeys { nodes: listed(nodes), jump: None, rate, returns: None });
            }
            MidRunChange::Delay { from, to, delay } => {
                let links = Some(vec![self.link(from, to, delay)?]);
                keys.network = Some(NetworkKeys { links, ..NetworkKeys::default() });
            }
        }
        Some(keys)
    }

    fn transient(&self, &Transient { node, effect, .. }: &Transient) -> Option<FaultKeys> {
        let mut keys = FaultKeys::default();
        let nodes = vec![node.into()];
        match effect {
            TransientEffect::Jump(jump) => {
                keys.clock =
                    Some(ClockKeys { nodes, jump: Some(jump.into()), rate: None, returns: None })
            }
            TransientEffect::Pause(length) => {
                keys.pause = Some(nodes);
                keys.length = Some(length.into());
            }
            TransientEffect::Kill(length) => {
                keys.kill = Some(nodes);
                keys.length = Some(length.into());
            }
            TransientEffect::Corrupt(memory) => {
                let corruption = self.corruption(node, memory)?;
                keys.corrupt = Some(vec![CorruptKeys { nodes: Some(nodes), ..corruption }]);
            }
        }
        Some(keys)
    }
}
