//! The properties of the agreement, from logged invocations and decisions.

use std::borrow::Cow;
use std::sync::Arc;

use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};

use super::events::{self, DECIDE, INVOKE};
use super::limits::{AgreementBounds, LIMITS, LimitId};
use super::logged::{DecisionExtremes, GeneralsEvents, Invocation, NodeDecision, opened};
use super::measurements::AgreementMeasurements;
use super::violations::{self, AGREEMENT, ALL_OR_NONE};
use crate::checks::{CheckSettings, Checks};
use pulse_property::{Assessment, Bound, Margin, Ms, Period, Property, Run, Violation};

pub(crate) static CHECKS: Checks = Checks {
    name: AGREEMENT.0,
    events: &[&INVOKE, &DECIDE],
    limits: &LIMITS,
    own_variables: &["vouches", "readies", "goes", "echoes", "claimants"],
    property: |settings| Box::new(AgreementProperty(settings)),
    describe_event: events::describe_event,
};

struct AgreementProperty(CheckSettings);

impl Property for AgreementProperty {
    fn name(&self) -> &'static str {
        AGREEMENT.0
    }

    fn bounds(&self) -> Vec<Bound> {
        let CheckSettings { params, is_simulated, .. } = self.0;
        AgreementBounds::new(&self.0, is_simulated, !is_simulated).each(Span::ZERO, params.d).into()
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let logging: NodeSet =
            run.events().filter(|(_, log)| !log.is_empty()).map(|(node, _)| node).collect();
        if logging.is_empty() {
            let idle = "`spec.agreement`: no node logs `invoke` or `decide`";
            let unverified = (!self.0.given.is_empty()).then(|| idle.to_owned());
            return Assessment { unverified: Vec::from_iter(unverified), ..Assessment::default() };
        }
        let held_to_paper = if self.0.is_simulated { logging } else { logging & run.users };
        let bounds =
            AgreementBounds::new(&self.0, !held_to_paper.is_empty(), held_to_paper != logging);
        let measurements = AgreementMeasurements::new(bounds.each(run.slack, run.params.d));
        let mut checker =
            AgreementChecker { run, bounds, logging, measurements, violations: Vec::new() };
        checker.judge_generals();
        let AgreementChecker { violations, measurements, .. } = checker;
        Assessment {
            violations,
            measurements: Some(Arc::new(measurements)),
            ..Assessment::default()
        }
    }
}

/// The time between two logged events.
#[derive(Clone, Copy)]
struct Distance {
    span: Span,
    /// How much the clock error loosens its bound. It is zero if one clock timed both events.
    slack: Span,
}

struct AgreementChecker<'a> {
    run: &'a Run<'a>,
    bounds: AgreementBounds,
    /// The nodes that log their agreements.
    logging: NodeSet,
    measurements: AgreementMeasurements,
    violations: Vec<Violation>,
}

impl AgreementChecker<'_> {
    /// Judges the instances that lie wholly after the paper's `Δnode`, when all nodes are correct.
    fn judge_generals(&mut self) {
        let AgreementChecker { run, bounds, .. } = *self;
        // One general at a time, since all events unpacked would take several times the logs' memory.
        let mut events = GeneralsEvents::default();
        for general in run.params.everyone().iter() {
            events.collect(run, general);
            for period in run.periods {
                let Interval { from, to } = period.during;
                let within_reach = Interval::new(from, to + bounds.validity + bounds.d * 6);
                // A node that was corrupted may later decide on an instance that it believes opened then.
                let mut trusted = Cow::from(opened(&events.decisions, within_reach));
                let whole_time = period.trusted(period.during);
                let counts = |(node, decided): &NodeDecision| {
                    (whole_time.contains(*node) && period.during.contains(decided.at))
                        || period.trusts(*node, decided.at)
                };
                if !trusted.iter().all(counts) {
                    trusted.to_mut().retain(counts);
                }
                let mut instances = InstanceChecker {
                    checker: self,
                    period,
                    coherent: Interval::new(from + run.params.cycle * 2 + bounds.d * 9, to),
                    general,
                    events: &events,
                    trusted: &trusted,
                    whole_time,
                };
                instances.judge_each();
                instances.judge_validity();
            }
        }
    }
}

/// Judges the instances of one general in one period.
struct InstanceChecker<'c, 'a> {
    checker: &'c mut AgreementChecker<'a>,
    period: &'c Period,
    /// The part of the period after `Δnode`, in which the paper promises its bounds.
    coherent: Interval,
    general: NodeId,
    events: &'c GeneralsEvents,
    /// The decisions that count, in order of opening.
    trusted: &'c [NodeDecision],
    /// The nodes that are correct throughout the period.
    whole_time: NodeSet,
}

impl InstanceChecker<'_, '_> {
    /// The logging nodes that are correct throughout `during`, if that lies in the coherent time.
    fn judged(&self, during: Interval) -> NodeSet {
        let is_inside = self.coherent.contains(during.from) && self.coherent.contains(during.to);
        match self.checker.logging {
            _ if !is_inside => NodeSet::EMPTY,
            logging if (logging - self.whole_time).is_empty() => logging,
            logging => self.period.trusted(during) & logging,
        }
    }

    fn judge_each(&mut self) {
        let AgreementBounds { d, decision_skew, .. } = self.checker.bounds;
        let life = d * (6 * self.checker.run.params.f as i64 + 16);
        let mut rest = opened(self.trusted, self.period.during);
        let mut previous_end = None;
        while let Some(&(_, first)) = rest.first() {
            let mut seen = NodeSet::EMPTY;
            let belongs = |&&(node, decided): &&NodeDecision| {
                let is_new = !seen.contains(node);
                seen.insert(node);
                is_new && decided.opened - first.opened <= life
            };
            let instance;
            (instance, rest) = rest.split_at(rest.iter().take_while(belongs).count().max(1));
            let last_decision =
                instance.iter().map(|(_, decided)| decided.at).fold(first.at, RealTime::max);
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
        instance: &[NodeDecision],
        judged: NodeSet,
        during: Interval,
        previous_end: Option<RealTime>,
    ) {
        let decisions = instance.iter().filter(|(node, _)| judged.contains(*node));
        let measurements = &mut self.checker.measurements;
        measurements.instances += 1;
        let mut extremes = DecisionExtremes::NONE;
        for &(node, decided) in decisions.clone() {
            extremes.add(node, decided);
            let claims = usize::from(decided.claims);
            let counts = &mut measurements.decisions_by_claims;
            if counts.len() <= claims {
                counts.resize(claims + 1, 0);
            }
            counts[claims] += 1;
        }
        let DecisionExtremes { deciders, decided, recorded, age } = extremes;
        if deciders != judged {
            measurements.split_instances += 1;
            let at = self.checker.run.since_zero(during.to);
            let split = violations::new(&ALL_OR_NONE, at, self.general, judged - deciders);
            self.checker.violations.push(split);
        }
        let mut measure = |limit, value| self.measure(limit, value, decided.to, deciders);
        measure(LimitId::DecisionSkew, Some(decided.to - decided.from));
        measure(LimitId::RecordingSkew, Some(recorded.to - recorded.from));
        measure(LimitId::DecisionAge, Some(age));
        if self.checker.logging != self.checker.run.correct {
            return; // The rest needs every correct node's invocations.
        }
        let invoked = self.events.invoked(during);
        let longest = self.longest_lead(decisions.copied(), recorded.from, invoked);
        self.measure_distance(LimitId::RecordingEarly, longest, decided.to, deciders);
        if let Some((&(t1, _), &(t2, _))) = invoked.first().zip(invoked.last()) {
            self.measure(LimitId::RecordingLate, Some(recorded.to - t2), decided.to, deciders);
            if let Some(previous_end) = previous_end {
                self.measure(LimitId::Separation, Some(t1 - previous_end), decided.to, deciders);
            }
        }
    }

    /// The most that a recording time lies before the first invocation. `earliest` is the first of them.
    fn longest_lead(
        &self,
        decisions: impl Iterator<Item = NodeDecision>,
        earliest: RealTime,
        invoked: &[Invocation],
    ) -> Option<Distance> {
        let run = self.checker.run;
        if !run.has_other_hosts {
            return Some(Distance { span: invoked.first()?.0 - earliest, slack: run.slack });
        }
        let leads = decisions.filter_map(|decision| self.lead(decision, invoked));
        leads.max_by_key(|lead| lead.span - lead.slack)
    }

    /// A node that invokes first, with f faulty Vouches at hand, comes within microseconds of the
    /// bound. Only its own host's clock can show that it kept it.
    fn lead(&self, (node, decided): NodeDecision, invoked: &[Invocation]) -> Option<Distance> {
        let run = self.checker.run;
        let until = |&(at, invoker): &Invocation| match (run.on_one_clock)([
            (node, decided.recorded),
            (invoker, at),
        ]) {
            Some(span) => Distance { span, slack: Span::ZERO },
            None => Distance { span: at - decided.recorded, slack: run.slack },
        };
        invoked.iter().map(until).min_by_key(|lead| lead.span - lead.slack)
    }

    /// If all invoke within `[t0, t0 + d]` on a correct general, all decide soon and close together,
    /// and none records long before t0.
    fn judge_validity(&mut self) {
        // Drift widens the bound, but not the premise.
        let together = self.checker.run.params.d;
        let bounds = self.checker.bounds;
        let AgreementBounds { d, validity, .. } = bounds;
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
            let opened = opened(self.trusted, Interval::new(t0 - d * 4, t0 + validity + d * 6));
            let decisions = opened.iter().copied().filter(|(node, _)| judged.contains(*node));
            let mut extremes = DecisionExtremes::NONE;
            decisions.clone().for_each(|(node, decided)| extremes.add(node, decided));
            let undecided = judged - extremes.deciders;
            let decided =
                undecided.is_empty().then_some((extremes.decided.from, extremes.decided.to));
            let slowest = decided.map(|(_, last)| last - t0);
            let nodes = if undecided.is_empty() { judged } else { undecided };
            self.measure(LimitId::Validity, slowest, t0 + validity, nodes);
            if !extremes.deciders.is_empty() {
                let lead = self.longest_lead(decisions, extremes.recorded.from, burst);
                self.measure_distance(
                    LimitId::ValidityEarly,
                    lead,
                    t0 + validity,
                    extremes.deciders,
                );
            }
            // A skew past the bound for any general is reported by `judge_instance` already.
            let [tight, usual] = [bounds.valid_decision_skew, bounds.decision_skew]
                .map(|bound| bound + self.checker.run.slack);
            if let Some((first, last)) = decided
                && (tight + Span::TICK..=usual).contains(&(last - first))
            {
                self.violate(LimitId::DecisionSkew, last, nodes, Some(last - first), tight);
            }
        }
    }

    /// Holds one value against its bound. `None` stands for an event that never came.
    #[inline(always)]
    fn measure(&mut self, limit: LimitId, value: Option<Span>, at: RealTime, nodes: NodeSet) {
        let slack = self.checker.run.slack;
        self.measure_distance(limit, value.map(|span| Distance { span, slack }), at, nodes);
    }

    #[inline(always)]
    fn measure_distance(
        &mut self,
        limit: LimitId,
        value: Option<Distance>,
        at: RealTime,
        nodes: NodeSet,
    ) {
        let unused_slack = value.map_or(Span::ZERO, |value| self.checker.run.slack - value.slack);
        let Margin { bound, worst } = &mut self.checker.measurements.margins[limit as usize];
        let value = value.map(|distance| distance.span);
        let is_floor = bound.is_floor;
        let bound = bound.limit - unused_slack;
        let holds = if is_floor {
            *worst = worst.zip(value).map(|(old, new)| old.min(new)).or(*worst).or(value);
            value > Some(bound)
        } else {
            *worst = value.max(*worst);
            value.is_some_and(|value| value <= bound)
        };
        if !holds {
            self.violate(limit, at, nodes, value, bound);
        }
    }

    #[cold]
    fn violate(
        &mut self,
        limit: LimitId,
        at: RealTime,
        nodes: NodeSet,
        measured: Option<Span>,
        bound: Span,
    ) {
        let at = self.checker.run.since_zero(at);
        self.checker.violations.push(Violation {
            measured_ms: measured.map(Ms),
            bound_ms: Some(Ms(bound)),
            ..violations::new(violations::kind_of(limit), at, self.general, nodes)
        });
    }
}
