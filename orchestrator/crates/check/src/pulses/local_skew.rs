//! Neighbours pulse closer together than nodes that are far apart need to.

use std::sync::Arc;

use pulse_history::nearest;
use pulse_node::{NodeId, Span};
use pulse_property::{
    Assessment, Bound, BoundKind, BoundRow, Margin, Measurements, Ms, Period, Plot, Point,
    Property, ReportContext, Run, Violation, ViolationKind,
};
use pulse_scenario::Graph;

use super::violations::{CLOSURE, CONVERGENCE, REJOIN, SKEW};

/// The first of `nodes` pulsed, and its neighbour did not within the local skew.
pub(crate) const LOCAL_SKEW: &ViolationKind = &ViolationKind { name: "local-skew", ..*SKEW };

pub(crate) struct LocalSkew<'a> {
    pub graph: &'a Graph,
    /// Widened by the drift.
    pub limit: Span,
}

impl LocalSkew<'_> {
    fn bound(&self) -> Bound {
        Bound::at_most(LOCAL_SKEW.name, BoundKind::Spread, self.limit)
    }

    /// Holds each pulse of `node` against the nearest of `other`, while both are judged.
    fn judge_link(
        &self,
        run: &Run<'_>,
        period: &Period,
        (node, other): (NodeId, NodeId),
        skews: &mut Vec<Point>,
    ) -> Vec<Violation> {
        let limit = self.limit + run.slack;
        let skew_at = |at| nearest(run.pulses(other), at).map(|theirs| (theirs - at).abs());
        let is_out = |at| skew_at(at).is_none_or(|skew| skew > limit);
        let mut violations = Vec::new();
        let both = period
            .judged(node)
            .flat_map(|own| period.judged(other).map(move |theirs| own.within(theirs)));
        for window in both.filter(|window| window.from < window.to) {
            let pulses = run.pulses(node);
            let (before, after) = pulses.split_at(pulses.partition_point(|&at| at <= window.from));
            let mut property = match before.last() {
                Some(&last) if !is_out(last) => CLOSURE,
                _ if window.from > period.deadline => REJOIN,
                _ => CONVERGENCE,
            };
            // The neighbour's pulse may still be to come when the window ends.
            for &at in after.iter().take_while(|&&at| at + limit < window.to) {
                skews.extend(skew_at(at).map(|skew| (at - run.zero, skew)));
                if !is_out(at) {
                    property = CLOSURE;
                    continue;
                }
                violations.push(Violation {
                    measured_ms: skew_at(at).map(Ms),
                    bound_ms: Some(Ms(limit)),
                    ..Violation::new(property, LOCAL_SKEW, run.since_zero(at), vec![node, other])
                });
            }
        }
        violations
    }
}

impl Property for LocalSkew<'_> {
    fn name(&self) -> &'static str {
        "local_skew"
    }

    fn bounds(&self) -> Vec<Bound> {
        vec![self.bound()]
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let mut assessment = Assessment::default();
        let mut skews = Vec::new();
        for period in run.periods {
            for link in self.graph.links_between(run.correct, run.correct) {
                assessment.violations.extend(self.judge_link(run, period, link, &mut skews));
            }
        }
        let why = match skews.is_empty() {
            true => Some("no two neighbours were judged at the same time".to_owned()),
            false => (self.limit * 2 >= run.params.cycle).then(|| {
                format!(
                    "{} is half of a cycle or more, so nodes in any phase would meet it",
                    Ms(self.limit)
                )
            }),
        };
        assessment.unbreakable.extend(why.map(|why| format!("`local_skew`: {why}")));
        assessment.measurements = Some(Arc::new(LocalSkews { bound: self.bound(), skews }));
        assessment
    }
}

#[derive(Debug)]
struct LocalSkews {
    bound: Bound,
    /// For each judged pulse and each neighbour.
    skews: Vec<Point>,
}

impl LocalSkews {
    fn margin(&self) -> Margin {
        Margin { bound: self.bound, worst: self.skews.iter().map(|&(_, skew)| skew).max() }
    }
}

impl Measurements for LocalSkews {
    fn margins(&self) -> Vec<Margin> {
        vec![self.margin()]
    }

    fn bound_rows(&self, context: &ReportContext<'_>) -> Vec<BoundRow> {
        vec![context.row("local skew", self.margin(), LOCAL_SKEW.name)]
    }

    fn plots(&self, _: &ReportContext<'_>) -> Vec<Plot> {
        vec![Plot::of_dots("local-skew", "Skew between neighbours", self.bound.limit, &self.skews)]
    }
}
