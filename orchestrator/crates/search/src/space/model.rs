//! What the topology's model lets an attack do.

use pulse_node::{NodeSet, Span};
use pulse_topology::{FaultClass, Timing};

use super::SearchSpace;
use crate::candidate::{Candidate, CandidateFace, LieSlots};
use crate::moves::Action;
use crate::timed_fault::{LinkFailure, TimedEffect};

pub(crate) const MAX_TIMED_FAULTS: usize = 16;

impl SearchSpace {
    /// Whether faulty nodes may send what a correct node would not.
    pub(crate) fn allows_lies(&self) -> bool {
        self.model.faults.may_lie()
    }

    /// Whether links may fail, and any number of nodes, until GST. An oracle is not defined then.
    pub(crate) fn has_gst(&self) -> bool {
        self.model.timing == Timing::Partial && self.oracle.is_none()
    }

    /// Whether candidates have timed faults.
    pub(crate) fn has_timed_faults(&self) -> bool {
        let has_transients = !self.is_classic && !self.transient_faults.is_empty();
        self.has_gst() || has_transients || (!self.allows_lies() && self.f > 0)
    }

    /// Whether f nodes crash in `candidate`, and the model allows nothing more.
    pub(crate) fn has_used_all_faults(&self, candidate: &Candidate) -> bool {
        self.model.faults == FaultClass::Crash
            && !self.has_gst()
            && candidate.faulty.len() == self.f
            && candidate.faulty != self.named_faulty
    }

    /// Takes out of `candidate` all that the model excludes. Every way to make a candidate ends here.
    pub(crate) fn confine(&self, candidate: &mut Candidate) {
        self.confine_structure(candidate);
        self.confine_moves(candidate);
        if !self.is_classic {
            self.confine_script(candidate);
            self.confine_timed_faults(candidate);
            let offsets = candidate.offsets.iter_mut().zip(&self.given_offsets);
            offsets.filter(|(_, given)| given.is_some()).for_each(|(own, _)| *own = Span::ZERO);
        }
    }

    fn confine_moves(&self, candidate: &mut Candidate) {
        let class = self.model.faults;
        candidate.moves.retain_mut(|own| {
            if class == FaultClass::Symmetric && own.action.lie().is_some() {
                own.to = self.all;
            }
            match &own.action {
                Action::StartWith { set } => {
                    self.may_corrupt && set.keys().all(|path| self.open_fields.may_corrupt(path))
                }
                Action::StartAs { .. } => self.may_corrupt,
                Action::Alter { times: 0, .. } => class != FaultClass::Crash,
                Action::Send { .. } | Action::Alter { .. } => class.may_lie(),
                Action::Delay { .. } => true,
            }
        });
    }

    fn confine_script(&self, candidate: &mut Candidate) {
        if !self.allows_lies() {
            candidate.rules.clear();
        }
        let faces = candidate.faces.iter_mut().flatten();
        match self.model.faults {
            FaultClass::Byzantine => {}
            FaultClass::Symmetric => {
                faces.for_each(|face| face.to = self.all);
                candidate.rules.iter_mut().for_each(|rule| rule.to = self.all);
            }
            FaultClass::Omission => faces.for_each(|face| {
                *face =
                    CandidateFace { times: 0, by: Span::ZERO, lies: LieSlots::default(), ..*face }
            }),
            FaultClass::Crash => candidate.faces = None,
        }
    }

    fn confine_timed_faults(&self, candidate: &mut Candidate) {
        let faulty = candidate.faulty;
        let has_faces = candidate.faces.is_some();
        let victims = candidate.transients.iter().map(|transient| transient.node);
        let mut disturbed = faulty | victims.collect();
        let mut crashed = NodeSet::EMPTY;
        candidate.timed_faults.retain_mut(|fault| match &mut fault.effect {
            TimedEffect::Crash { node, missed } => {
                let reached = self.model.graph.neighbours(*node);
                // The missed messages are lost on their links, which an oracle does not allow.
                *missed = if self.oracle.is_some() { NodeSet::EMPTY } else { *missed & reached };
                let is_first = !crashed.contains(*node);
                crashed.insert(*node);
                is_first && faulty.contains(*node)
            }
            TimedEffect::Omit { node, .. } => has_faces && faulty.contains(*node),
            TimedEffect::Transient { nodes, .. } => {
                *nodes = *nodes - faulty;
                let is_allowed = self.has_gst() || (disturbed | *nodes).len() <= self.f;
                if is_allowed {
                    disturbed = disturbed | *nodes;
                }
                is_allowed && !nodes.is_empty()
            }
            TimedEffect::Links { failure, .. } => {
                let (from, to) = match *failure {
                    LinkFailure::Partition { side, .. } => (side, self.all - side),
                    LinkFailure::Loss { from, to, .. } | LinkFailure::Hold { from, to } => {
                        (from, to)
                    }
                };
                self.has_links(from - faulty, to - faulty)
            }
        });
        let latest = self.cycle * (self.most_extra_cycles / 2);
        candidate.timed_faults.retain(|fault| fault.end() <= latest);
        candidate.timed_faults.truncate(MAX_TIMED_FAULTS.max(self.f));
    }

    /// Whether the graph has a link from one of `from` to one of `to`.
    pub(crate) fn has_links(&self, from: NodeSet, to: NodeSet) -> bool {
        self.model.graph.links_between(from, to).next().is_some()
    }
}
