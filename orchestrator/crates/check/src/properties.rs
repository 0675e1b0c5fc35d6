//! The properties that a plan promises, and one pass of them over a run.

use std::collections::{BTreeMap, HashSet};

use pulse_history::CheckerOutcome;
use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_property::{Observations, Period, Property, Run, Violation};
use pulse_protocols::checks::{self, CheckSettings, Checks};
use pulse_scenario::Plan;

use crate::assertions::{Asserted, Assertions};
use crate::by_property::ByProperty;
use crate::clocks::ClockProperty;
use crate::commits::{CommitAgreement, Progress};
use crate::custom::UsersChecker;
use crate::observed::ObservedRun;
use crate::pulses::{LocalSkew, PeriodFindings, PulseMeasurements, PulseProperty, Rejoin};
use crate::safety::honest_but_faulty;

/// What a run of `plan` is held to, in the order in which reports and hunts list it.
pub fn properties(plan: &Plan) -> Vec<Box<dyn Property + '_>> {
    let promises = &plan.promises;
    // A whole node may log any event, so its lines count only if `spec` names their promise.
    let heeded = |is_named: bool| {
        let counts = |node: &NodeId| is_named || plan.nodes[node.index()].protocol.core().is_some();
        (plan.users_nodes() | honest_but_faulty(plan)).iter().filter(counts).collect()
    };
    let mut all: Vec<Box<dyn Property>> = Vec::new();
    if promises.pulses {
        all.push(Box::new(PulseProperty::new(plan)));
    }
    if let Some(limit) = promises.local_skew {
        all.push(Box::new(LocalSkew {
            graph: &plan.model.graph,
            limit: limit.stretched(plan.rho),
        }));
    }
    if let Some(promise) = promises.clock {
        all.push(Box::new(ClockProperty { plan, promise }));
    }
    if promises.commits_agree && !plan.users_nodes().is_empty() {
        all.push(Box::new(CommitAgreement { plan, nodes: heeded(promises.names_commits) }));
    }
    if let Some(every) = promises.commits_every {
        all.push(Box::new(Progress { every }));
    }
    if promises.assertions != Some(false) && !plan.users_nodes().is_empty() {
        all.push(Box::new(Assertions { plan, nodes: heeded(promises.assertions.is_some()) }));
    }
    if promises.checker.is_some() {
        all.push(Box::new(UsersChecker));
    }
    all.extend(checks::all().map(|checks| of_a_protocol(plan, checks)));
    all
}

fn of_a_protocol<'a>(plan: &Plan, checks: &Checks) -> Box<dyn Property + 'a> {
    let given = plan.own_bounds.iter().find(|(name, _)| *name == checks.name);
    (checks.property)(CheckSettings {
        params: plan.params(NodeId(0)),
        given: given.map(|(_, given)| given.clone()).unwrap_or_default(),
        is_simulated: plan.oracle.is_some(),
    })
}

/// What two assessments agree on when they have found the same violation.
pub(crate) fn identity(violation: &Violation) -> (&'static str, i64, NodeId) {
    (violation.kind.name, violation.seen_ms().0.0, violation.first_node())
}

/// What all properties make of a run, with one choice of trouble taken as given.
#[derive(Clone, Debug, Default)]
pub(crate) struct CombinedAssessment {
    /// How that trouble splits the run.
    pub split: Vec<Period>,
    /// What came of each of those, if there are deadlines but no pulses to show it.
    pub without_pulses: Vec<PeriodFindings>,
    pub violations: Vec<Violation>,
    /// The violations that there would be, but for trouble on the host.
    pub excused: Vec<Violation>,
    pub unverified: Vec<String>,
    pub unbreakable: Vec<String>,
    pub measurements: ByProperty,
    /// Until when the run must go on, if a breach or a queue has put off its verdict.
    pub verdict_due: Option<RealTime>,
}

impl CombinedAssessment {
    pub(crate) fn new(
        observed: &ObservedRun<'_>,
        properties: &[Box<dyn Property + '_>],
        split: Vec<Period>,
        unsettled: &[Interval],
        slack: Span,
    ) -> Self {
        let plan = observed.plan;
        let on_one_clock = |[(one, from), (other, to)]: [(NodeId, RealTime); 2]| {
            let clock = observed.shared_clock(one, other)?;
            Some(clock.own_reading(to) - clock.own_reading(from))
        };
        let faults: Vec<_> =
            observed.applied.iter().map(|applied| Some(applied.as_ref()?.outer())).collect();
        let checker = match observed.record().and_then(|record| record.checker.as_ref()) {
            Some(CheckerOutcome::Answered(answer)) => Some(answer),
            _ => None,
        };
        let run = Run {
            params: plan.params(NodeId(0)),
            correct: plan.correct(),
            users: plan.users_nodes() - observed.nodes_whose_log(|log| log.shows_built_in_state),
            zero: observed.during.from,
            logs: &observed.observations,
            during: observed.during,
            first_start: observed.history.first_start(plan),
            faults: &faults,
            unsettled,
            checker,
            periods: &split,
            slack,
            has_other_hosts: observed.record().is_some_and(|record| !record.hosts.is_empty()),
            on_one_clock: &on_one_clock,
        };
        let mut assessed = Self::of(&run, properties);
        if plan.promises.have_deadlines() && !plan.promises.pulses {
            let findings =
                |period| PeriodFindings::without_pulses(&run, period, &assessed.violations);
            assessed.without_pulses = split.iter().map(findings).collect();
        }
        Self { split, ..assessed }
    }

    /// For a run that never began. Its report still lists each bound.
    pub(crate) fn of_no_logs(plan: &Plan, properties: &[Box<dyn Property + '_>]) -> Self {
        let run = Run {
            params: plan.params(NodeId(0)),
            correct: plan.correct(),
            users: NodeSet::EMPTY,
            zero: RealTime(0),
            logs: &vec![Observations::default(); plan.n],
            during: Interval::default(),
            first_start: RealTime(0),
            faults: &[],
            unsettled: &[],
            checker: None,
            periods: &[],
            slack: Span::ZERO,
            has_other_hosts: false,
            on_one_clock: &|_| None,
        };
        Self::of(&run, properties)
    }

    fn of(run: &Run<'_>, properties: &[Box<dyn Property + '_>]) -> Self {
        let mut all = Self::default();
        for property in properties {
            let assessment = property.judge(run);
            all.violations.extend(assessment.violations);
            all.unverified.extend(assessment.unverified);
            all.unbreakable.extend(assessment.unbreakable);
            all.measurements.0.push((property.name(), assessment.measurements));
        }
        all
    }

    /// Notes the violations of `unexcused` that this assessment does not have.
    pub(crate) fn note_excused(&mut self, unexcused: &Self) {
        let standing: HashSet<_> = self.violations.iter().map(identity).collect();
        let is_excused = |violation: &&Violation| !standing.contains(&identity(violation));
        self.excused = unexcused.violations.iter().filter(is_excused).cloned().collect();
        self.excused.sort_by_key(|violation| violation.at_ms);
    }

    /// Takes in what another reading of the same trouble has found. The first reading that has a
    /// violation also gives the periods and figures.
    pub(crate) fn add_violations_of(&mut self, other: Self) {
        if other.violations.is_empty() {
            return;
        }
        if self.violations.is_empty() {
            *self = other;
        } else {
            let known: HashSet<_> = self.violations.iter().map(identity).collect();
            let is_new = |violation: &Violation| !known.contains(&identity(violation));
            self.violations.extend(other.violations.into_iter().filter(is_new));
        }
    }

    /// How each period converged.
    pub(crate) fn periods(&self) -> &[PeriodFindings] {
        self.pulses().map_or(&self.without_pulses, |pulses| &pulses.periods)
    }

    /// How each node got back in step after its faults.
    pub(crate) fn rejoins(&self) -> &[Rejoin] {
        self.pulses().map_or(&[], |pulses| &pulses.rejoins)
    }

    fn pulses(&self) -> Option<&PulseMeasurements> {
        self.measurements.find()
    }

    /// Whether each `sometimes` was ever true.
    pub(crate) fn sometimes(&self) -> BTreeMap<String, bool> {
        self.measurements
            .find::<Asserted>()
            .map(|asserted| asserted.sometimes.clone())
            .unwrap_or_default()
    }
}
