//! The properties of the agreement, from logged invocations and decisions.

use pulse_node::{NodeId, NodeSet, RealTime, Span};

use super::agreement_bounds::Bounds;
use super::periods::Period;
use crate::check::observed::Observed;
use crate::check::{AgreementFindings, Kind, Ms, Property, Violation, Worst};
use crate::history::{Decided, Interval};

type Decision = (NodeId, Decided);
type Invocation = (RealTime, NodeId);

/// All that the correct nodes logged about one general, in order of time.
#[derive(Default)]
struct Events {
    decisions: Vec<Decision>,
    invocations: Vec<Invocation>,
}

impl Events {
    fn invoked(&self, during: Interval) -> &[Invocation] {
        let rest =
            &self.invocations[self.invocations.partition_point(|&(at, _)| at < during.from)..];
        &rest[..rest.partition_point(|&(at, _)| at <= during.to)]
    }

    fn opened(&self, during: Interval) -> &[Decision] {
        let rest =
            &self.decisions[self.decisions.partition_point(|(_, it)| it.opened < during.from)..];
        &rest[..rest.partition_point(|(_, it)| it.opened <= during.to)]
    }
}

/// The time between two logged events.
#[derive(Clone, Copy)]
struct Distance {
    span: Span,
    /// What it gets of the clock error: nothing, if one clock timed both events.
    slack: Span,
}

pub struct Checker<'a> {
    run: &'a Observed<'a>,
    bounds: Bounds,
    /// The clock error, which every bound includes. It is negative where it tightens them.
    slack: Span,
    /// The nodes that log their agreements.
    logging: NodeSet,
    by_general: Vec<Events>,
    findings: AgreementFindings,
}

impl<'a> Checker<'a> {
    pub fn new(run: &'a Observed<'a>, slack: Span) -> Self {
        let plan = run.plan;
        let mut by_general: Vec<Events> = plan.all().iter().map(|_| Events::default()).collect();
        let mut logging = NodeSet::EMPTY;
        for (node, log) in
            run.logs().filter(|(_, log)| !log.decisions.is_empty() || !log.invocations.is_empty())
        {
            logging.insert(node);
            for &decided in log.decisions.iter().filter(|it| it.general.index() < plan.n) {
                by_general[decided.general.index()].decisions.push((node, decided));
            }
            for &(general, at) in
                log.invocations.iter().filter(|(general, _)| general.index() < plan.n)
            {
                by_general[general.index()].invocations.push((at, node));
            }
        }
        for events in &mut by_general {
            events.decisions.sort_by_key(|(_, decided)| decided.opened);
            events.invocations.sort();
        }
        let bounds = Bounds::new(plan, logging);
        let bound = |kind, bound: Span| Worst { kind, worst_ms: None, bound_ms: Ms(bound) };
        let properties = vec![
            bound(Kind::DecisionSkew, bounds.decision_skew + slack),
            bound(Kind::RecordingSkew, bounds.recording_skew + slack),
            bound(Kind::RecordingEarly, bounds.recording_early + slack),
            bound(Kind::RecordingLate, bounds.recording_late + slack),
            bound(Kind::DecisionAge, bounds.decision_age + slack),
            bound(Kind::Validity, bounds.validity + slack),
            bound(Kind::Separation, bounds.separation - slack),
        ];
        Self {
            run,
            bounds,
            slack,
            logging,
            by_general,
            findings: AgreementFindings { properties, ..AgreementFindings::default() },
        }
    }

    pub fn finish(self) -> Option<AgreementFindings> {
        (!self.logging.is_empty()).then_some(self.findings)
    }

    /// Judges the instances that lie wholly after the paper's `Δnode`, when all nodes are correct.
    pub fn judge(&mut self, period: &Period, violations: &mut Vec<Violation>) {
        let coherent = Interval::new(
            period.during.from + self.run.plan.cycle * 2 + self.bounds.d * 9,
            period.during.to,
        );
        let by_general = std::mem::take(&mut self.by_general);
        for (general, events) in self.run.plan.all().iter().zip(&by_general) {
            let mut case = Case { checker: self, period, coherent, general, events, violations };
            case.judge_instances();
            case.judge_validity();
        }
        self.by_general = by_general;
    }
}

/// One general in one period.
struct Case<'c, 'a> {
    checker: &'c mut Checker<'a>,
    period: &'c Period,
    coherent: Interval,
    general: NodeId,
    events: &'c Events,
    violations: &'c mut Vec<Violation>,
}

impl Case<'_, '_> {
    /// The logging nodes that are correct throughout `during`, if that lies in the coherent time.
    fn judged(&self, during: Interval) -> NodeSet {
        let is_inside = self.coherent.contains(during.from) && self.coherent.contains(during.to);
        if is_inside { self.period.trusted(during) & self.checker.logging } else { NodeSet::EMPTY }
    }

    /// The decisions of instances opened `during` a time. A node that was corrupted may later
    /// decide on an instance that it believes opened then, so only trusted nodes' decisions count.
    fn decisions(&self, during: Interval) -> impl Iterator<Item = Decision> + Clone {
        let is_trusted = |(node, it): &Decision| {
            self.period.uptime_at(*node, it.at).is_some_and(|up| !up.is_rejoining(it.at))
        };
        self.events.opened(during).iter().copied().filter(is_trusted)
    }

    fn judge_instances(&mut self) {
        let Bounds { d, decision_skew, .. } = self.checker.bounds;
        let life = d * (6 * self.checker.run.plan.f as i64 + 16);
        let decisions: Vec<Decision> = self.decisions(self.period.during).collect();
        let (mut rest, mut previous_end) = (decisions.as_slice(), None);
        while let Some(&(_, first)) = rest.first() {
            let mut seen = NodeSet::EMPTY;
            let belongs = |&&(node, it): &&Decision| {
                let is_new = !seen.contains(node);
                seen.insert(node);
                is_new && it.opened - first.opened <= life
            };
            let instance;
            (instance, rest) = rest.split_at(rest.iter().take_while(belongs).count().max(1));
            let last_decision = instance.iter().map(|(_, it)| it.at).fold(first.at, RealTime::max);
            // A Vouch that led to this instance was sent at most 8d before it opened.
            let during = Interval::new(first.opened - d * 9, last_decision);
            // The others have time to follow, and what falls on the very end of a run is not seen.
            let judged = self.judged(Interval::new(during.from, during.to + decision_skew + d));
            if !(seen & judged).is_empty() {
                self.judge_instance(instance, judged, during, previous_end);
            }
            previous_end = (!judged.is_empty()).then_some(last_decision);
        }
    }

    fn judge_instance(
        &mut self,
        instance: &[Decision],
        judged: NodeSet,
        during: Interval,
        previous_end: Option<RealTime>,
    ) {
        let decisions = instance.iter().filter(|(node, _)| judged.contains(*node));
        let deciders: NodeSet = decisions.clone().map(|(node, _)| *node).collect();
        let findings = &mut self.checker.findings;
        findings.instances += 1;
        for (_, decided) in decisions.clone() {
            let claims = usize::from(decided.claims);
            findings
                .decisions_by_claims
                .resize(findings.decisions_by_claims.len().max(claims + 1), 0);
            findings.decisions_by_claims[claims] += 1;
        }
        if deciders != judged {
            findings.split_instances += 1;
            self.violate(Kind::AllOrNone, during.to, judged - deciders, None, None);
        }
        let range = |time: fn(&Decided) -> RealTime| {
            let times = decisions.clone().map(|(_, decided)| time(decided));
            Interval::new(times.clone().min().unwrap_or_default(), times.max().unwrap_or_default())
        };
        let (decided, recorded) = (range(|it| it.at), range(|it| it.recorded));
        let age = decisions.clone().map(|(_, it)| it.at - it.recorded).max();
        let mut measure = |kind, value| self.measure(kind, value, decided.to, deciders);
        measure(Kind::DecisionSkew, Some(decided.to - decided.from));
        measure(Kind::RecordingSkew, Some(recorded.to - recorded.from));
        measure(Kind::DecisionAge, age);
        if self.checker.logging != self.checker.run.plan.correct() {
            return; // The rest needs every correct node's invocations.
        }
        let invoked = self.events.invoked(during);
        let (t1, t2) = (invoked.first().map(|it| it.0), invoked.last().map(|it| it.0));
        let leads = decisions.filter_map(|&decision| self.lead(decision, invoked));
        let longest = leads.max_by_key(|lead| lead.span - lead.slack);
        self.measure_distance(Kind::RecordingEarly, longest, decided.to, deciders);
        if let Some((t1, t2)) = t1.zip(t2) {
            self.measure(Kind::RecordingLate, Some(recorded.to - t2), decided.to, deciders);
            if let Some(previous_end) = previous_end {
                self.measure(Kind::Separation, Some(t1 - previous_end), decided.to, deciders);
            }
        }
    }

    /// How long a recording time lies before the first invocation. A node that invokes first, with
    /// f faulty Vouches at hand, comes within microseconds of the bound. Only its own host's clock
    /// can show that it kept it.
    fn lead(&self, (node, decided): Decision, invoked: &[Invocation]) -> Option<Distance> {
        let until = |&(at, invoker): &Invocation| match self.checker.run.shared_clock(node, invoker)
        {
            Some(clock) => Distance {
                span: clock.own_reading(at) - clock.own_reading(decided.recorded),
                slack: Span::ZERO,
            },
            None => Distance { span: at - decided.recorded, slack: self.checker.slack },
        };
        invoked.iter().map(until).min_by_key(|lead| lead.span - lead.slack)
    }

    /// If all invoke within `[t0, t0 + d]` on a correct general, all decide soon, and close together.
    fn judge_validity(&mut self) {
        // Drift widens the bound, but not the premise.
        let (bounds, together) = (self.checker.bounds, self.checker.run.plan.d);
        let Bounds { d, validity, .. } = bounds;
        let invocations = self.events.invoked(self.coherent);
        for burst in invocations.chunk_by(|earlier, later| later.0 - earlier.0 <= together) {
            let t0 = burst[0].0;
            let judged = self.judged(Interval::new(t0 - d, t0 + validity + d));
            let invokers: NodeSet = burst
                .iter()
                .filter(|(at, _)| *at - t0 <= together)
                .map(|(_, node)| *node)
                .collect();
            if !judged.contains(self.general) || !(judged - invokers).is_empty() {
                continue;
            }
            let opened = self.decisions(Interval::new(t0 - d * 4, t0 + validity + d * 6));
            let decisions = opened.filter(|(node, _)| judged.contains(*node));
            let undecided = judged - decisions.clone().map(|(node, _)| node).collect();
            let times = decisions.map(|(_, it)| it.at);
            let decided = times.clone().min().zip(times.max()).filter(|_| undecided.is_empty());
            let slowest = decided.map(|(_, last)| last - t0);
            let nodes = if undecided.is_empty() { judged } else { undecided };
            self.measure(Kind::Validity, slowest, t0 + validity, nodes);
            // What passes the bound for all instances is reported with those.
            let [tight, usual] = [bounds.valid_decision_skew, bounds.decision_skew]
                .map(|bound| bound + self.checker.slack);
            if let Some((first, last)) = decided
                && (tight + Span::TICK..=usual).contains(&(last - first))
            {
                self.violate(
                    Kind::DecisionSkew,
                    last,
                    nodes,
                    Some(Ms(last - first)),
                    Some(Ms(tight)),
                );
            }
        }
    }

    /// Holds one value against its bound. `None` stands for an event that never came.
    fn measure(&mut self, kind: Kind, value: Option<Span>, at: RealTime, nodes: NodeSet) {
        let slack = self.checker.slack;
        self.measure_distance(kind, value.map(|span| Distance { span, slack }), at, nodes);
    }

    fn measure_distance(
        &mut self,
        kind: Kind,
        value: Option<Distance>,
        at: RealTime,
        nodes: NodeSet,
    ) {
        let unearned = value.map_or(Span::ZERO, |value| self.checker.slack - value.slack);
        let Some(property) = self.checker.findings.properties.iter_mut().find(|it| it.kind == kind)
        else {
            return;
        };
        let (value, bound) = (value.map(|it| Ms(it.span)), Ms(property.bound_ms.0 - unearned));
        let seen = property.worst_ms.into_iter().chain(value);
        let holds = if kind == Kind::Separation {
            property.worst_ms = seen.min();
            value > Some(bound)
        } else {
            property.worst_ms = seen.max();
            value.is_some_and(|value| value <= bound)
        };
        if !holds {
            self.violate(kind, at, nodes, value, Some(bound));
        }
    }

    fn violate(
        &mut self,
        kind: Kind,
        at: RealTime,
        nodes: NodeSet,
        measured_ms: Option<Ms>,
        bound_ms: Option<Ms>,
    ) {
        let plain = Violation::new(
            Property::Agreement,
            kind,
            self.checker.run.since_zero(at).0,
            nodes.iter().collect(),
        );
        self.violations.push(Violation {
            measured_ms,
            bound_ms,
            general: Some(self.general),
            ..plain
        });
    }
}
