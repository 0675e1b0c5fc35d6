//! A candidate's timed faults, as `faults` and as what its adversaries do.

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_topology::{
    AdversaryKeys, FaceKeys, FaultKeys, Fraction, Group, LinkKeys, NetworkKeys, StrategyName, Time,
    listed,
};

use super::{TopologyWriter, nodes_unless};
use crate::timed_fault::{LinkFailure, TimedEffect, TimedFault};

impl TopologyWriter<'_> {
    /// The entries of `faults`, each with its time.
    pub(super) fn timed_faults(&self) -> impl Iterator<Item = (Span, FaultKeys)> {
        self.candidate.timed_faults.iter().filter_map(|&TimedFault { at, effect }| {
            let keys = match effect {
                TimedEffect::Crash { node, missed } if !missed.is_empty() => {
                    let from = NodeSet::only(node);
                    let loss = LinkFailure::Loss { from, to: missed, share: Ppm::WHOLE };
                    self.link_failure(loss, Span::TICK)
                }
                TimedEffect::Crash { .. } | TimedEffect::Omit { .. } => return None,
                TimedEffect::Transient { nodes, effect } => self.transient(nodes, effect)?,
                TimedEffect::Links { failure, length } => self.link_failure(failure, length),
            };
            Some((at, FaultKeys { at: Some(at.into()), ..keys }))
        })
    }

    fn link_failure(&self, failure: LinkFailure, length: Span) -> FaultKeys {
        let all = self.space.all;
        let lasting = FaultKeys { length: Some(length.into()), ..FaultKeys::default() };
        let (from, to, change) = match failure {
            LinkFailure::Partition { side, one_way } => {
                let groups = [side, all - side].map(|group| Group(listed(group)));
                let one_way = one_way.then_some(true);
                return FaultKeys { partition: Some(groups.into()), one_way, ..lasting };
            }
            LinkFailure::Loss { from, to, share } => {
                (from, to, LinkKeys { loss: Some(Fraction(share)), ..LinkKeys::default() })
            }
            LinkFailure::Hold { from, to } => {
                (from, to, LinkKeys { hold: Some(true), ..LinkKeys::default() })
            }
        };
        let links = LinkKeys { from: nodes_unless(from, all), to: nodes_unless(to, all), ..change };
        let network = NetworkKeys { links: Some(vec![links]), ..NetworkKeys::default() };
        FaultKeys { network: Some(network), ..lasting }
    }

    /// What the timer of an adversary has counted since its start, at a time of the run.
    fn age(&self, node: NodeId, at: Span) -> Span {
        (self.candidate.last_start() + at).stretched(self.candidate.rates[node.index()])
    }

    /// The strategy `crash`, if `node` is to crash. It does so just after a broadcast that it cuts.
    pub(super) fn crash(&self, node: NodeId) -> Option<AdversaryKeys> {
        let at = self.candidate.timed_faults.iter().find_map(|fault| match fault.effect {
            TimedEffect::Crash { node: crashing, missed } if crashing == node => {
                Some(self.age(node, fault.at) + Span::TICK * i64::from(!missed.is_empty()))
            }
            _ => None,
        })?;
        let name = Some(StrategyName::Crash.into());
        Some(AdversaryKeys { name, at: Some(at.into()), ..AdversaryKeys::default() })
    }

    pub(super) fn omissions(&self) -> impl Iterator<Item = FaceKeys> {
        self.candidate.timed_faults.iter().filter_map(|fault| {
            let TimedEffect::Omit { node, missed, .. } = fault.effect else { return None };
            let missed = Some(missed & self.correct).filter(|missed| !missed.is_empty())?;
            let after = self.age(node, fault.at);
            let until = self.age(node, fault.end()).max(after + Span::TICK);
            Some(FaceKeys {
                from: nodes_unless(NodeSet::only(node), self.candidate.faulty),
                to: nodes_unless(missed, self.correct),
                after: (after > Span::ZERO).then(|| Time::from(after)),
                until: Some(until.into()),
                times: Some(0),
                ..FaceKeys::default()
            })
        })
    }
}
