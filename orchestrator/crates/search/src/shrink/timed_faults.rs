//! The simpler forms of a timed fault: earlier, shorter, rounder, and with fewer nodes.

use pulse_node::{NodeSet, Ppm, Span};

use crate::rounding::last_place;
use crate::space::SearchSpace;
use crate::timed_fault::{LinkFailure, TimedEffect, TimedFault};

pub(super) fn simpler(space: &SearchSpace, fault: TimedFault) -> Vec<TimedFault> {
    let mut options = Vec::new();
    let mut offer = |change: &dyn Fn(&mut TimedFault)| {
        let mut option = fault;
        change(&mut option);
        options.push(option);
    };
    offer(&|option| match &mut option.effect {
        TimedEffect::Crash { missed, .. } => *missed = NodeSet::EMPTY,
        TimedEffect::Links { failure: LinkFailure::Partition { one_way, .. }, .. } => {
            *one_way = false
        }
        TimedEffect::Links { failure: LinkFailure::Loss { share, .. }, .. } => *share = Ppm::WHOLE,
        _ => {}
    });
    for at in rounder_times(space, fault.at) {
        offer(&|option| option.at = at);
    }
    let mut copy = fault;
    for size in copy.size_mut().into_iter().flat_map(|size| smaller_sizes(space, *size)) {
        offer(&|option| option.size_mut().into_iter().for_each(|old| *old = size));
    }
    for (index, nodes) in copy.node_sets().into_iter().enumerate() {
        for node in nodes.iter().filter(|_| nodes.len() > 1) {
            offer(&|option| option.node_sets()[index].remove(node));
        }
    }
    options
}

/// The times near `at` that are multiples of a coarser step. Only the fine steps round up, so that
/// a move to an earlier cycle is never undone.
fn rounder_times(space: &SearchSpace, at: Span) -> Vec<Span> {
    let SearchSpace { cycle, d, .. } = *space;
    let steps = [Span::FOREVER, cycle, cycle / 10, d, d / 10, d / 100, d / 1000];
    let coarser = steps.into_iter().take_while(|step| at.0 % step.0 != 0);
    let roundings = |step: Span| {
        let down = at - Span(at.0 % step.0);
        [Some(down), (step <= d).then(|| down + step)]
    };
    coarser.flat_map(roundings).flatten().collect()
}

/// Sizes with one digit that are nearer to zero, down to a thousandth of d.
fn smaller_sizes(space: &SearchSpace, size: Span) -> Vec<Span> {
    let length = size.abs();
    let one_digit = |length: Span| length - Span(length.0 % last_place(length, 1).0);
    let lengths = [length / 8, length / 2, length - Span::TICK].map(one_digit);
    let is_usable = |shorter: &Span| *shorter >= space.d / 1000;
    lengths.into_iter().filter(is_usable).map(|shorter| shorter * size.0.signum()).collect()
}
