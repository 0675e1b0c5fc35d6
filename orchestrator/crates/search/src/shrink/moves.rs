//! The lists of moves that are one step simpler than a given one.

use pulse_node::{NodeSet, Span};

use crate::moves::Move;
use crate::rounding;
use crate::space::SearchSpace;

fn without(moves: &[Move], is_dropped: impl Fn(usize, &Move) -> bool) -> Vec<Move> {
    let kept = moves.iter().enumerate().filter(|&(index, own)| !is_dropped(index, own));
    kept.map(|(_, own)| own.clone()).collect()
}

/// Those with fewer moves, or with the same moves some cycles earlier.
pub(super) fn smaller(space: &SearchSpace, moves: &[Move]) -> Vec<Vec<Move>> {
    let half = moves.len() / 2;
    let mut all = vec![Vec::new(), moves[..half].to_vec(), moves[half..].to_vec()];
    all.extend((0..moves.len()).rev().map(|dropped| without(moves, |index, _| index == dropped)));
    let is_timed = |own: &&Move| !own.action.is_corruption();
    let first =
        moves.iter().filter(is_timed).map(|own| own.at.0 / space.cycle.0).min().unwrap_or_default();
    for cycles in [first, first / 2, first.min(1)] {
        let earlier = |own: &Move| Move {
            at: (own.at - space.cycle * cycles).max(Span::ZERO),
            ..own.clone()
        };
        all.push(moves.iter().map(earlier).collect());
    }
    all
}

/// Those in which the times are rounder, or one move has fewer receivers or values.
pub(super) fn simpler(space: &SearchSpace, moves: &[Move]) -> Vec<Vec<Move>> {
    let rounded = |own: &Move| Move {
        at: rounding::to_step(own.at, (space.d / 2).max(Span::TICK)),
        ..own.clone()
    };
    let mut all = vec![moves.iter().map(rounded).collect()];
    for (index, own) in moves.iter().enumerate() {
        let fewer =
            own.to.iter().map(|node| own.to - NodeSet::only(node)).filter(|to| !to.is_empty());
        let mut variants: Vec<Move> = fewer.map(|to| Move { to, ..own.clone() }).collect();
        let paths = own.clone().action.set_mut().map(std::mem::take).unwrap_or_default();
        variants.extend(paths.keys().map(|path| {
            let mut plainer = own.clone();
            plainer.action.set_mut().map(|set| set.remove(path));
            plainer
        }));
        variants.push(rounded(own));
        all.extend(variants.into_iter().filter(|variant| variant != own).map(|variant| {
            let mut changed = moves.to_vec();
            changed[index] = variant;
            changed
        }));
    }
    all
}
