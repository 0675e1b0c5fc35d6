//! After each deadline, a correct node has a valid clock.

use pulse_node::{Interval, NodeId, Span};
use pulse_property::{Run, Violation};

use super::MAX_VIOLATIONS;
use super::violations::{CLOCK, NO_CLOCK};
use super::windows::{Clocks, pieces};

pub(super) fn judge(run: &Run<'_>, clocks: &Clocks) -> Vec<Violation> {
    let of_node = |node: NodeId| {
        let has_never_spoken =
            run.logs[node.index()].claims.is_none_or(|claims| claims.clock.is_empty());
        let violation = move |gap: Interval| Violation {
            detail: has_never_spoken.then(|| "it never reports one".to_owned()),
            ..Violation::new(CLOCK, NO_CLOCK, run.since_zero(gap.from), vec![node])
        };
        gaps(run, clocks, node).into_iter().map(violation)
    };
    run.correct.iter().flat_map(of_node).collect()
}

fn gaps(run: &Run<'_>, clocks: &Clocks, node: NodeId) -> Vec<Interval> {
    let windows: Vec<Interval> = run.judged(node).collect();
    let mut valid =
        pieces(clocks.segments(run.logs, node), &windows).map(|piece| piece.during).peekable();
    let mut gaps = Vec::new();
    for window in &windows {
        // A node has d after its start to say what its clock reads.
        let mut covered = window.from.max(run.zero + run.params.d);
        let pieces = std::iter::from_fn(|| valid.next_if(|piece| piece.to <= window.to));
        for piece in pieces.chain([Interval::new(window.to, window.to)]) {
            if piece.from - covered > run.slack.max(Span::ZERO) && gaps.len() < MAX_VIOLATIONS {
                gaps.push(Interval::new(covered, piece.from));
            }
            covered = covered.max(piece.to);
        }
    }
    gaps
}
