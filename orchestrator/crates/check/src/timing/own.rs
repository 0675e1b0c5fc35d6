//! Hands a run to the checks that protocols bring along.

use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_protocols::checks::{self, Given, Run};

use super::periods::Period;
use crate::observed::Observed;
use crate::{Kind, Ms, OwnFindings, Property, Violation};

impl checks::Period for Period {
    fn during(&self) -> Interval {
        self.during
    }

    fn trusted(&self, during: Interval) -> NodeSet {
        let is_trusted = |&node: &NodeId| {
            self.uptime_at(node, during.from)
                .is_some_and(|it| !it.is_rejoining(during.from) && during.to <= it.during.to)
        };
        NodeSet::all(self.uptimes.len()).iter().filter(is_trusted).collect()
    }

    fn trusts(&self, node: NodeId, at: RealTime) -> bool {
        self.uptime_at(node, at).is_some_and(|uptime| !uptime.is_rejoining(at))
    }
}

pub fn judge(
    run: &Observed<'_>,
    periods: &[Period],
    slack: Span,
    violations: &mut Vec<Violation>,
) -> OwnFindings {
    let (plan, none) = (run.plan, Given::new());
    let on_one_clock = |[(one, from), (other, to)]: [(NodeId, RealTime); 2]| {
        run.shared_clock(one, other).map(|clock| clock.own_reading(to) - clock.own_reading(from))
    };
    let built_in = run.logs().filter(|(_, log)| log.shows_built_in_state);
    let mut seen = Run {
        params: plan.params(NodeId(0)),
        correct: plan.correct(),
        users: plan.users_nodes() - built_in.map(|(node, _)| node).collect(),
        has_black_box: plan.decisions.is_some(),
        slack,
        given: &none,
        logs: run.logs().map(|(node, log)| (node, &log.events)).collect(),
        periods: periods.iter().map(|period| period as &dyn checks::Period).collect(),
        has_other_hosts: run.record().is_some_and(|record| !record.hosts.is_empty()),
        on_one_clock: &on_one_clock,
    };
    let judge = |checks: &'static checks::Checks| {
        let given = plan.own_bounds.iter().find(|(name, _)| *name == checks.name);
        seen.given = given.map_or(&none, |(_, given)| given);
        let Some(judged) = (checks.judge)(&seen) else { return (checks.name, None) };
        violations.extend(judged.violations.into_iter().map(|it| {
            let (property, kind) = (Property::Own(checks.name), Kind::Own(it.kind));
            Violation {
                measured_ms: it.measured.map(Ms),
                bound_ms: it.bound.map(Ms),
                about: [it.about].into(),
                words: it.words,
                ..Violation::new(property, kind, run.since_zero(it.at).0, it.nodes.iter().collect())
            }
        }));
        (checks.name, Some(judged.findings))
    };
    OwnFindings(checks::all().map(judge).collect())
}
