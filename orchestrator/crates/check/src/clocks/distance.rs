//! The four promises that keep a clock near to something: to all others, to its neighbours, to true
//! time, and to its own reading of a cycle ago.

use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_property::{BoundKind, Ms, Observations, Run, Violation, ViolationKind};

use super::MAX_VIOLATIONS;
use super::sweep::sweep;
use super::violations::{ACCURACY, CLOCK, LOCAL, PRECISION, RATE};
use super::windows::{Clocks, Piece, Window};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Distance {
    Precision,
    Local,
    Accuracy,
    Rate,
}

/// How far one node's clock is ahead of what it is held against.
#[derive(Clone, Copy)]
pub(super) struct Offset {
    pub node: NodeId,
    /// The node whose clock that is, if it is another's.
    pub other: Option<NodeId>,
    pub ahead: Span,
}

/// The offsets at any instant of a stretch of time.
pub(super) type OffsetsAt<'a> = &'a dyn Fn(RealTime, &mut dyn FnMut(Offset));

impl Distance {
    pub(super) fn kind(self) -> &'static ViolationKind {
        match self {
            Self::Precision => PRECISION,
            Self::Local => LOCAL,
            Self::Accuracy => ACCURACY,
            Self::Rate => RATE,
        }
    }

    pub(super) fn name(self) -> &'static str {
        self.kind().name
    }

    pub(super) fn bound_kind(self) -> BoundKind {
        match self {
            Self::Precision | Self::Local => BoundKind::Spread,
            Self::Accuracy | Self::Rate => BoundKind::Accuracy,
        }
    }

    /// Its key under `spec`.
    pub(super) fn key(self) -> &'static str {
        match self {
            Self::Precision => "`clock.precision`",
            Self::Local => "`clock.local`",
            Self::Accuracy => "`clock.accuracy`",
            Self::Rate => "`clock.rate`",
        }
    }

    pub(super) fn why_unbreakable(self) -> &'static str {
        match self {
            Self::Precision => "no two clocks were judged at the same time",
            Self::Local => "no two neighbours' clocks were judged at the same time",
            Self::Accuracy => "no clock was judged",
            Self::Rate => "no clock was judged for a whole cycle",
        }
    }

    /// Calls `visit` with each stretch in which the offsets are straight lines. The stretches come in
    /// order of time: for all nodes at once, or edge by edge, or node by node.
    pub(super) fn follow(
        self,
        clocks: &Clocks,
        logs: &[Observations<'_>],
        window: Window,
        visit: &mut dyn FnMut(Interval, OffsetsAt<'_>),
    ) {
        let of = |node: NodeId| (node, clocks.pieces(logs, node, window));
        let mut behind_the_slowest = |during, holding: &[(NodeId, Piece)]| {
            if holding.len() >= 2 {
                visit(during, &|at, offset| ahead_of_the_slowest(holding, at, offset));
            }
        };
        match self {
            Self::Precision => sweep(clocks.correct.iter().map(of), behind_the_slowest),
            Self::Local => {
                for (one, other) in clocks.graph.edges(clocks.correct) {
                    sweep([one, other].into_iter().map(of), &mut behind_the_slowest);
                }
            }
            Self::Accuracy => {
                for (node, pieces) in clocks.correct.iter().map(of) {
                    for Piece { during, segment, .. } in pieces {
                        visit(during, &|at, offset| {
                            offset(Offset {
                                node,
                                other: None,
                                ahead: segment.read(at) - clocks.true_time(at),
                            })
                        });
                    }
                }
            }
            Self::Rate => clocks
                .correct
                .iter()
                .map(of)
                .for_each(|(node, pieces)| follow_rate(node, pieces, clocks.cycle, visit)),
        }
    }
}

fn ahead_of_the_slowest(holding: &[(NodeId, Piece)], at: RealTime, offset: &mut dyn FnMut(Offset)) {
    let readings = holding.iter().map(|(node, piece)| (piece.segment.read(at), *node));
    let Some((least, slowest)) = readings.clone().min() else { return };
    readings.for_each(|(reading, node)| {
        offset(Offset { node, other: Some(slowest), ahead: reading - least })
    });
}

/// Holds a clock against a copy of itself that is a cycle late.
fn follow_rate(
    node: NodeId,
    pieces: impl Iterator<Item = Piece> + Clone,
    cycle: Span,
    visit: &mut dyn FnMut(Interval, OffsetsAt<'_>),
) {
    let late_by = |lag: Span| {
        let delayed = move |piece: Piece| Piece {
            during: Interval::new(piece.during.from + lag, piece.during.to + lag),
            ..piece
        };
        (node, pieces.clone().map(delayed))
    };
    sweep([Span::ZERO, cycle].into_iter().map(late_by), |during, holding| {
        if let [(_, now), (_, before)] = holding
            && now.unbroken_since == before.unbroken_since
        {
            visit(during, &|at, offset| {
                let ahead = (now.segment.read(at) - before.segment.read(at - cycle)) - cycle;
                offset(Offset { node, other: None, ahead });
            });
        }
    });
}

fn farthest(offsets: OffsetsAt<'_>, at: RealTime) -> Offset {
    let mut farthest = Offset { node: NodeId(0), other: None, ahead: Span::ZERO };
    let mut is_first = true;
    offsets(at, &mut |offset| {
        if std::mem::take(&mut is_first) || offset.ahead.abs() > farthest.ahead.abs() {
            farthest = offset;
        }
    });
    farthest
}

/// The offsets are straight lines, so the farthest of a stretch lies at one of its ends.
fn largest_size(offsets: OffsetsAt<'_>, during: Interval) -> Span {
    farthest(offsets, during.from).ahead.abs().max(farthest(offsets, during.to).ahead.abs())
}

/// Whether a clock was past the limit between the start and the first deadline.
pub(super) fn is_missed_at_first(
    run: &Run<'_>,
    clocks: &Clocks,
    distance: Distance,
    limit: Span,
) -> bool {
    let mut is_missed = false;
    distance.follow(clocks, run.logs, Window::Starting, &mut |during, offsets| {
        is_missed |= largest_size(offsets, during) > limit
    });
    is_missed
}

/// The first instant of `during` that is past the limit. The last one must be.
fn first_past(during: Interval, is_past: impl Fn(RealTime) -> bool) -> RealTime {
    let Interval { from: mut within, to: mut past } = during;
    if is_past(within) {
        return within;
    }
    while past - within > Span::TICK {
        let middle = within + (past - within) / 2;
        *(if is_past(middle) { &mut past } else { &mut within }) = middle;
    }
    past
}

/// The worst distance, and the violations. Each stands for up to a cycle, and has the worst figure of that.
pub(super) fn judge(
    run: &Run<'_>,
    clocks: &Clocks,
    distance: Distance,
    limit: Span,
) -> (Option<Span>, Vec<Violation>) {
    let mut worst = None;
    let mut violations: Vec<Violation> = Vec::new();
    // Those since time last began anew, with another node or edge.
    let mut latest_series = 0;
    let mut reached = RealTime(i64::MIN);
    distance.follow(clocks, run.logs, Window::Judged, &mut |during, offsets| {
        if std::mem::replace(&mut reached, during.to) > during.from {
            latest_series = violations.len();
        }
        let size = largest_size(offsets, during);
        worst = worst.max(Some(size));
        if size <= limit {
            return;
        }
        let at = first_past(during, |at| farthest(offsets, at).ahead.abs() > limit);
        let at_ms = run.since_zero(at);
        let series = &mut violations[latest_series..];
        let is_full = series.len() >= MAX_VIOLATIONS;
        match series.last_mut() {
            Some(last) if at_ms.0 - last.at_ms.0 < clocks.cycle => {
                last.measured_ms = last.measured_ms.max(Some(Ms(size)))
            }
            _ if is_full => {}
            _ => {
                let Offset { node, other, ahead } = farthest(offsets, at);
                let nodes =
                    [node].into_iter().chain(other.filter(|&other| other != node)).collect();
                violations.push(Violation {
                    measured_ms: Some(Ms(size)),
                    bound_ms: Some(Ms(limit)),
                    detail: Some(if ahead < Span::ZERO { "behind" } else { "ahead" }.to_owned()),
                    ..Violation::new(CLOCK, distance.kind(), at_ms, nodes)
                });
            }
        }
    });
    (worst, violations)
}
