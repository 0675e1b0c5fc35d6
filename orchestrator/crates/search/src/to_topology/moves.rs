//! An adaptive adversary's moves, as rules, faces, faults and corruptions at exact times.

use pulse_node::{NodeId, Span};
use pulse_topology::{CorruptKeys, FaceKeys, FaultKeys, Named, NetworkKeys, RuleKeys, Time};

use super::TopologyWriter;
use super::adversaries::{part_of, subject_key};
use crate::moves::{Action, Move};

fn unless_unset(set: &Named) -> Option<Named> {
    (!set.is_empty()).then(|| set.clone())
}

impl TopologyWriter<'_> {
    /// Adversaries count from their own start, which is before time zero.
    fn since_first_start(&self, at: Span) -> Option<Time> {
        Some(self.candidate.last_start() + at).filter(|&age| age > Span::ZERO).map(Time::from)
    }

    pub(super) fn rules_of_moves(&self) -> impl Iterator<Item = RuleKeys> {
        self.candidate.moves.iter().filter_map(|Move { at, to, action }| {
            let &Action::Send { from, kind, about, second, ref set } = action else { return None };
            let kind = &self.space.shape.kinds[kind];
            Some(RuleKeys {
                on: "start".to_owned(),
                wait: self.since_first_start(*at),
                send: vec![kind.name.clone()],
                about: subject_key(about).filter(|_| kind.has_about),
                claimant: subject_key(second).filter(|_| kind.has_claimant),
                set: unless_unset(set),
                from: part_of(self.candidate.faulty, from)?,
                to: part_of(self.correct, *to)?,
                ..RuleKeys::default()
            })
        })
    }

    pub(super) fn faces_of_moves(&self) -> impl Iterator<Item = FaceKeys> {
        self.candidate.moves.iter().filter_map(|Move { at, to, action }| {
            let &Action::Alter { from, kind, times, by, ref set } = action else { return None };
            Some(FaceKeys {
                kind: Some(vec![self.space.shape.kinds[kind].name.clone()]),
                from: part_of(self.candidate.faulty, from)?,
                to: part_of(self.correct, *to)?,
                after: self.since_first_start(*at),
                until: self.since_first_start(*at + self.space.d),
                by: self.time_unless_zero(by),
                times: Some(times).filter(|&times| times != 1),
                set: unless_unset(set),
                edits: None,
            })
        })
    }

    /// The entries of `faults`, each with its time.
    pub(super) fn faults_of_moves(&self) -> impl Iterator<Item = (Span, FaultKeys)> {
        self.candidate.moves.iter().filter_map(|&Move { at, to, ref action }| {
            let &Action::Delay { from, delay } = action else { return None };
            let links = Some(vec![self.link(from, to, delay)?]);
            let network = Some(NetworkKeys { links, ..NetworkKeys::default() });
            let length = Some(self.time(self.space.d));
            Some((at, FaultKeys { at: Some(at.into()), length, network, ..FaultKeys::default() }))
        })
    }

    /// The keys for the memory with which a move starts `node`, if one does.
    pub(super) fn start_by_move(&self, node: NodeId) -> Option<CorruptKeys> {
        let mut own = self.candidate.moves.iter().filter(|own| own.to.contains(node));
        own.find_map(|own| match own.action {
            Action::StartWith { ref set } => {
                Some(CorruptKeys { set: Some(unless_unset(set)?), ..CorruptKeys::default() })
            }
            Action::StartAs { memory } => self.corruption(node, memory),
            _ => None,
        })
    }
}
