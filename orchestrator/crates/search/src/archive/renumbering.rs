//! Makes a stored attack fit a protocol whose kinds of message or fields have changed.

use super::identity::Identity;
use crate::candidate::{Candidate, LieSlots, MemoryState, TransientEffect};
use crate::moves::Action;
use crate::structure::Occasion;
use crate::timed_fault::TimedEffect;

/// For each stored kind and field, its place now, if it still has one.
pub(super) struct Renumbering {
    kinds: Vec<Option<usize>>,
    fields: Vec<Option<usize>>,
}

fn places<T: PartialEq>(stored: &[T], now: &[T]) -> Vec<Option<usize>> {
    stored.iter().map(|name| now.iter().position(|own| own == name)).collect()
}

/// Gives an index its new place, and says whether it has one.
fn renumber(index: &mut usize, places: &[Option<usize>]) -> bool {
    places.get(*index).copied().flatten().map(|place| *index = place).is_some()
}

impl Renumbering {
    pub(super) fn new(stored: &Identity, now: &Identity) -> Self {
        Self {
            kinds: places(&stored.kinds, &now.kinds),
            fields: places(&stored.fields, &now.fields),
        }
    }

    fn kind(&self, kind: &mut usize) -> bool {
        renumber(kind, &self.kinds)
    }

    fn any_kind(&self, kind: &mut Option<usize>) -> bool {
        kind.as_mut().is_none_or(|kind| self.kind(kind))
    }

    fn lies(&self, lies: &mut LieSlots) {
        lies.iter_mut()
            .for_each(|slot| _ = slot.take_if(|lie| !renumber(&mut lie.field, &self.fields)));
    }

    /// Leaves out each part that names what the protocol no longer has.
    pub(super) fn apply(&self, attack: &mut Candidate) {
        attack.rules.retain_mut(|rule| {
            let sent = rule.kinds_sent().filter_map(|kind| *self.kinds.get(kind)?);
            rule.send = sent.fold(0, |send, kind| send | 1 << kind);
            self.lies(&mut rule.lies);
            rule.send != 0 && self.any_kind(&mut rule.on)
        });
        if let Some(faces) = &mut attack.faces {
            faces.iter_mut().for_each(|face| self.lies(&mut face.lies));
            faces.retain_mut(|face| self.any_kind(&mut face.kind));
        }
        attack.delay_overrides.retain_mut(|delay| self.any_kind(&mut delay.kind));
        attack.structure.cuts.retain_mut(|cut| self.any_kind(&mut cut.links.kind));
        attack.structure.forgeries.retain_mut(|forgery| match &mut forgery.occasion {
            Occasion::After { on, .. } => self.kind(on) && self.kind(&mut forgery.kind),
            Occasion::Instead => self.kind(&mut forgery.kind),
        });
        attack.moves.retain_mut(|own| match &mut own.action {
            Action::Send { kind, .. } | Action::Alter { kind, .. } => self.kind(kind),
            Action::StartWith { .. } | Action::StartAs { .. } | Action::Delay { .. } => true,
        });
        for memory in memories(attack) {
            if let MemoryState::Altered(lies) = memory {
                self.lies(lies);
            }
        }
    }
}

fn memories(attack: &mut Candidate) -> impl Iterator<Item = &mut MemoryState> {
    let timed = attack.timed_faults.iter_mut().filter_map(|fault| match &mut fault.effect {
        TimedEffect::Transient { effect, .. } => Some(effect),
        _ => None,
    });
    let effects = attack.transients.iter_mut().map(|transient| &mut transient.effect).chain(timed);
    let of_faults = effects.filter_map(|effect| {
        if let TransientEffect::Corrupt(memory) = effect { Some(memory) } else { None }
    });
    let of_moves = attack.moves.iter_mut().filter_map(|own| {
        if let Action::StartAs { memory } = &mut own.action { Some(memory) } else { None }
    });
    attack.memories.iter_mut().chain(of_faults).chain(of_moves)
}
