//! The attacks from which explorations start. They have no moves yet, and fix all that moves cannot change.

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_topology::FaultClass;

use super::exploration::Exploration;
use crate::candidate::{Candidate, Delay, DelayOverride, Tactic};
use crate::mutation::Mutator;
use crate::space::SearchSpace;
use crate::survey::layout::Content;
use crate::tactics::Thread;

/// One thread explores so many sets of faulty nodes side by side.
const MAX_FAULTY_SETS: usize = 6;

/// With exact timers and all delays at d, nodes act in step, so attacks most often meet in the same states.
pub(super) fn in_step(space: &SearchSpace, faulty: NodeSet, has_copies: bool) -> Candidate {
    let plain = Candidate::plain(Tactic::Branching, space.all.len(), faulty);
    let faces = (has_copies && !faulty.is_empty()).then(Vec::new);
    let mut root = Candidate { faces, delay: Delay::MOST, ..plain };
    space.confine(&mut root);
    root
}

/// Whether a faulty node needs the protocol's own code to be heard at all.
fn needs_copies(space: &SearchSpace) -> bool {
    let mut slots = space.layouts.iter().flat_map(|layout| &layout.slots);
    !space.allows_lies() || slots.any(|slot| slot.content == Content::Secret)
}

/// The sets of faulty nodes that a thread explores. No two share a state, so threads divide them.
fn faulty_sets(space: &SearchSpace, thread: Thread, seed: u64) -> Vec<NodeSet> {
    let named = space.named_faulty;
    let others: Vec<NodeId> = (space.all - named).iter().collect();
    let is_open = space.model.faults != FaultClass::Crash;
    let count = if is_open { space.f - named.len() } else { 0 };
    let from =
        |first| others.iter().cycle().skip(first).take(count).copied().collect::<NodeSet>() | named;
    let mut sets: Vec<NodeSet> = (0..if count == 0 { 1 } else { others.len() }).map(from).collect();
    // A node can have a transient fault only in the place of an adversary.
    if count > 0 && !space.transient_faults.is_empty() {
        sets.push(named);
    }
    let turn = seed as usize % sets.len();
    sets.rotate_left(turn);
    let own = sets.iter().skip(thread.index % sets.len()).step_by(thread.count);
    own.take(MAX_FAULTY_SETS).copied().collect()
}

/// Choices begin at the start, and again at the deadline, from which on a breach counts at once.
fn add_roots(exploration: &mut Exploration, space: &SearchSpace, root: Candidate) {
    if !space.promises_only_safety {
        exploration.add_root(root.clone(), Some(space.lengths.deadline));
    }
    exploration.add_root(root, None);
}

/// The exploration that a thread keeps up until it is finished, and that a later hunt can resume.
pub(super) fn main_exploration(space: &SearchSpace, thread: Thread, seed: u64) -> Exploration {
    let mut exploration = Exploration::new(false);
    for faulty in faulty_sets(space, thread, seed) {
        add_roots(&mut exploration, space, in_step(space, faulty, needs_copies(space)));
    }
    exploration
}

/// An exploration from other delays, timers and starts, or with another notion of state.
pub(super) fn side_exploration(mutator: &mut Mutator<'_>) -> Exploration {
    let space = mutator.space;
    let drawn = mutator.fresh(Tactic::Timing);
    let dice = &mut mutator.dice;
    let faulty =
        if space.model.faults == FaultClass::Crash { space.named_faulty } else { drawn.faulty };
    let mut root = in_step(space, faulty, needs_copies(space) || !dice.one_in(3));
    root.seed = drawn.seed;
    if dice.one_in(2) {
        let is_of_links =
            |own: &DelayOverride| own.kind.is_none() && matches!(own.delay, Delay::Fixed(_));
        root.delay = dice.pick(&[Delay::LEAST, Delay::MOST]);
        root.delay_overrides = drawn.delay_overrides.into_iter().filter(is_of_links).collect();
        root.offsets = drawn.offsets;
        // A script counts its times on its node's timer.
        for node in root.correct().iter().map(NodeId::index) {
            root.rates[node] = if dice.one_in(4) { Ppm::ZERO } else { drawn.rates[node] };
            root.starts[node] = if dice.one_in(4) { Span::ZERO } else { drawn.starts[node] };
        }
    }
    let mut exploration = Exploration::new(dice.one_in(3));
    add_roots(&mut exploration, space, root);
    exploration
}
