//! A candidate's memories as `corrupt`, and what happens during its run as `faults`.

use pulse_node::{NodeId, NodeSet, Span};
use pulse_topology::{
    ClockKeys, CorruptKeys, CorruptMode, FaultKeys, Fraction, NetworkKeys, listed,
};

use super::{TopologyWriter, in_cycles, nodes_unless, unless_empty};
use crate::candidate::{DeadlineOffset, MemoryState, MidRunChange, TransientEffect};

impl TopologyWriter<'_> {
    pub(super) fn corruptions(&self) -> Vec<CorruptKeys> {
        let mut alike: Vec<(CorruptKeys, NodeSet)> = Vec::new();
        for node in self.correct.iter() {
            let drawn = || self.corruption(node, self.candidate.memories[node.index()]);
            let Some(keys) = self.start_by_move(node).or_else(drawn) else { continue };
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
    pub(super) fn corruption(&self, node: NodeId, memory: MemoryState) -> Option<CorruptKeys> {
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
        let transients = self.candidate.transients.iter().map(|transient| {
            (transient.at, self.transient(NodeSet::only(transient.node), transient.effect))
        });
        let mut stepped: Vec<_> = changes.chain(transients).collect();
        stepped.sort_by_key(|&(at, _)| at);
        let timed = |(at, keys): (DeadlineOffset, Option<FaultKeys>)| {
            let steps = self.steps_to(at);
            let time = self.space.cycle * steps / DeadlineOffset::PER_CYCLE;
            Some((time, FaultKeys { at: Some(in_cycles(steps)), ..keys? }))
        };
        let mut faults: Vec<_> = stepped
            .into_iter()
            .filter_map(timed)
            .chain(self.timed_faults())
            .chain(self.cuts())
            .chain(self.faults_of_moves())
            .collect();
        faults.retain(|&(at, _)| self.candidate.ends_at.is_none_or(|end| at < end));
        faults.sort_by_key(|&(at, _)| at);
        faults.into_iter().map(|(_, keys)| keys).collect()
    }

    /// When each node must have rejoined, in tenths of a cycle from time zero.
    pub(super) fn rejoin_deadlines(&self) -> impl Iterator<Item = i64> {
        self.transient_deadlines(self.space.lengths.rejoin)
    }

    /// The deadlines that follow faults which may have upset the whole system, in the same unit.
    pub(super) fn restarted_deadlines(&self) -> impl Iterator<Item = i64> {
        let space = self.space;
        let structure = &self.candidate.structure;
        let gst = Some(structure.gst).filter(|_| !structure.cuts.is_empty());
        let ends = self.candidate.timed_faults.iter().map(|fault| fault.end()).chain(gst);
        let transients =
            self.transient_deadlines(space.lengths.recovery).filter(|_| !space.is_classic);
        ends.map(|end| space.steps(end + space.lengths.recovery)).chain(transients)
    }

    fn transient_deadlines(&self, allowed: Span) -> impl Iterator<Item = i64> {
        self.candidate.transients.iter().map(move |transient| {
            self.steps_to(transient.at) + self.space.steps(transient.effect.length() + allowed)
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

    pub(super) fn transient(&self, victims: NodeSet, effect: TransientEffect) -> Option<FaultKeys> {
        let mut keys = FaultKeys::default();
        let nodes = listed(victims);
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
            TransientEffect::Stop(length) => {
                keys.stop = Some(nodes);
                keys.length = Some(length.into());
            }
            TransientEffect::Corrupt(memory) => {
                let entry = |node: NodeId| {
                    Some(CorruptKeys {
                        nodes: Some(vec![node.into()]),
                        ..self.corruption(node, memory)?
                    })
                };
                keys.corrupt = Some(unless_empty(victims.iter().filter_map(entry).collect())?);
            }
        }
        Some(keys)
    }
}
