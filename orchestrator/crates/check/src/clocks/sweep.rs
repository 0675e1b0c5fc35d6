//! Goes through several clocks side by side, in order of time.

use pulse_node::{Interval, NodeId, RealTime};

use super::windows::Piece;

/// Calls `visit` with each stretch of time in which no clock has a breakpoint, and with the pieces
/// that hold then. The work is linear in the number of pieces.
pub(super) fn sweep(
    clocks: impl Iterator<Item = (NodeId, impl Iterator<Item = Piece>)>,
    mut visit: impl FnMut(Interval, &[(NodeId, Piece)]),
) {
    let mut clocks: Vec<_> =
        clocks.map(|(node, mut pieces)| (node, pieces.next(), pieces)).collect();
    let mut holding = Vec::with_capacity(clocks.len());
    let mut now = RealTime(i64::MIN);
    while now < RealTime::NEVER {
        let mut next = RealTime::NEVER;
        holding.clear();
        for (node, current, rest) in &mut clocks {
            if current.is_some_and(|piece| piece.during.to <= now) {
                *current = rest.next();
            }
            match *current {
                Some(piece) if piece.during.from <= now => {
                    next = next.min(piece.during.to);
                    holding.push((*node, piece));
                }
                Some(piece) => next = next.min(piece.during.from),
                None => {}
            }
        }
        if !holding.is_empty() {
            visit(Interval::new(now, next), &holding);
        }
        now = next;
    }
}
