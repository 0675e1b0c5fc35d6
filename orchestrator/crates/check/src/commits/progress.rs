//! Progress: after each deadline, every correct node commits a new key often enough.

use std::collections::HashSet;
use std::sync::Arc;

use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_property::{
    Assessment, Bound, BoundKind, BoundRow, Margin, Measurements, Ms, Plot, Point, Property,
    PropertyName, ReportContext, Run, Violation, ViolationKind,
};
use pulse_text::nodes;

pub(crate) const PROGRESS: PropertyName = PropertyName("progress");
/// A node went too long without committing a key that was new to it.
const GAP: &ViolationKind = &ViolationKind {
    family: PROGRESS.0,
    has_trigger: false,
    ..ViolationKind::new("commit-gap", describe)
};

fn describe(violation: &Violation) -> String {
    let (gap, bound) = violation.figure_and_bound();
    let why = violation.detail.as_ref().map(|detail| format!("; {detail}"));
    format!(
        "node {} went {} without committing a new key, longer than {bound}{}",
        violation.first_node(),
        gap.unwrap_or_default(),
        why.unwrap_or_default()
    )
}

pub(crate) struct Progress {
    pub every: Span,
}

impl Progress {
    fn bound(&self) -> Bound {
        Bound::at_most(GAP.name, BoundKind::Progress, self.every)
    }
}

impl Property for Progress {
    fn name(&self) -> &'static str {
        PROGRESS.0
    }

    fn bounds(&self) -> Vec<Bound> {
        vec![self.bound()]
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let limit = self.every + run.slack;
        let mut violations = Vec::new();
        let mut gaps = Vec::new();
        let mut cut_short = NodeSet::EMPTY;
        for node in run.correct.iter() {
            let commits = new_keys(run, node);
            for window in run.judged(node) {
                if window.length() <= limit && window.slice(&commits).is_empty() {
                    cut_short.insert(node);
                }
                let mut last = window.from;
                for &next in window.slice(&commits).iter().chain([&window.to]) {
                    let gap = Interval::new(std::mem::replace(&mut last, next), next);
                    gaps.push((next - run.zero, gap.length()));
                    violations.extend((gap.length() > limit).then(|| Violation {
                        measured_ms: Some(Ms(gap.length())),
                        bound_ms: Some(Ms(limit)),
                        ..Violation::new(
                            PROGRESS,
                            GAP,
                            run.since_zero(gap.from + limit),
                            vec![node],
                        )
                    }));
                }
            }
        }
        let mut windows = run.correct.iter().flat_map(|node| run.judged(node)).peekable();
        let unbreakable = (windows.peek().is_some() && windows.all(|window| window.length() <= limit)).then(|| {
            format!("`commits.every`: no node was judged for as long as {}, so even an idle one would meet it", Ms(self.every))
        });
        let unverified = (unbreakable.is_none() && !cut_short.is_empty()).then(|| {
            format!(
                "`commits.every` between faults: {} committed nothing there, \
                 but the next fault came before that was due",
                nodes(cut_short)
            )
        });
        Assessment {
            violations,
            measurements: Some(Arc::new(Gaps { bound: self.bound(), gaps })),
            unverified: unverified.into_iter().collect(),
            unbreakable: unbreakable.into_iter().collect(),
        }
    }
}

/// When `node` committed a key for the first time, in order of time.
fn new_keys(run: &Run<'_>, node: NodeId) -> Vec<RealTime> {
    let mut known = HashSet::new();
    let commits = run.logs[node.index()].claims.into_iter().flat_map(|claims| &claims.commits);
    let mut times: Vec<RealTime> =
        commits.filter(|commit| known.insert(&commit.key)).map(|commit| commit.at).collect();
    times.sort_unstable();
    times
}

#[derive(Debug)]
struct Gaps {
    bound: Bound,
    /// The end of each judged wait for a commit, and its length.
    gaps: Vec<Point>,
}

impl Gaps {
    fn margin(&self) -> Margin {
        Margin { bound: self.bound, worst: self.gaps.iter().map(|&(_, gap)| gap).max() }
    }
}

impl Measurements for Gaps {
    fn margins(&self) -> Vec<Margin> {
        vec![self.margin()]
    }

    fn summary(&self) -> Option<String> {
        Some(format!("Each node committed a new key at least every {}.", Ms(self.margin().worst?)))
    }

    fn bound_rows(&self, context: &ReportContext<'_>) -> Vec<BoundRow> {
        vec![context.row("longest wait for a commit", self.margin(), GAP.name)]
    }

    fn plots(&self, _: &ReportContext<'_>) -> Vec<Plot> {
        vec![Plot::of_dots("progress", "Wait for a commit", self.bound.limit, &self.gaps)]
    }
}
