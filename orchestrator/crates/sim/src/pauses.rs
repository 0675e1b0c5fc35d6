//! Which pauses held anything up. One that falls between two waves leaves the run as it was.

use pulse_history::Record;
use pulse_node::{NodeId, NodeSet};
use pulse_scenario::{FaultKind, Plan};

#[derive(Clone)]
pub(crate) struct Pauses {
    /// The faults in force, by index.
    active: Vec<usize>,
    /// The frozen nodes that a datagram or an action has waited for, in this phase.
    held_up: NodeSet,
    /// By fault: whether it held anything up.
    was_felt: Vec<bool>,
}

impl Pauses {
    pub(crate) fn new(plan: &Plan) -> Self {
        let was_felt = vec![false; plan.faults.len()];
        Self { active: Vec::new(), held_up: NodeSet::EMPTY, was_felt }
    }

    /// Makes room for the faults that a longer plan adds.
    pub(crate) fn follow(&mut self, plan: &Plan) {
        self.was_felt.resize(plan.faults.len(), false);
    }

    /// Notes that something had to wait for a frozen node.
    pub(crate) fn hold_up(&mut self, node: NodeId) {
        self.held_up.insert(node);
    }

    /// Credits the phase so far, and goes on with the faults `active`.
    pub(crate) fn open_phase(&mut self, plan: &Plan, active: &[usize]) {
        let held_up = std::mem::take(&mut self.held_up);
        for &index in self.active.iter().filter(|_| !held_up.is_empty()) {
            self.was_felt[index] |= !(plan.held_by(index, &self.active) & held_up).is_empty();
        }
        active.clone_into(&mut self.active);
    }

    /// Marks each pause that ended without holding anything up.
    pub(crate) fn record_idle_ones(&self, plan: &Plan, record: &mut Record) {
        for (index, applied) in record.faults.iter_mut().enumerate() {
            let is_pause = matches!(plan.faults[index].kind, FaultKind::Pause(_));
            if let Some(applied) =
                applied.as_mut().filter(|fault| is_pause && fault.ending.is_some())
                && !self.was_felt[index]
            {
                applied.no_effect = Some(pulse_history::IDLE_PAUSE.to_owned());
            }
        }
    }
}
