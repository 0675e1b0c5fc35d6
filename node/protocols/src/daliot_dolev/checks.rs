//! The properties of the agreement, from logged invocations and decisions.

use std::borrow::Cow;
use std::sync::Arc;

use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};

use super::events::{self, DECIDE, INVOKE};
use super::findings::{ALL_OR_NONE, Findings};
use super::limits::{Bounds, Kind, LIMITS};
use super::logged::{Decision, Events, Invocation, Summary, opened};
use crate::checks::{Checks, Judged, Measure, Period, Run, Violation};

pub static AGREEMENT: Checks = Checks {
    name: "agreement",
    events: &[&INVOKE, &DECIDE],
    limits: &LIMITS,
    own_variables: &["vouches", "readies", "goes", "echoes", "claimants"],
    judge,
    tell: events::tell,
};

/// The time between two logged events.
#[derive(Clone, Copy)]
struct Distance {
    span: Span,
    /// What it gets of the clock error: nothing, if one clock timed both events.
    slack: Span,
}

struct Checker<'a> {
    run: &'a Run<'a>,
    bounds: Bounds,
    /// The nodes that log their agreements.
    logging: NodeSet,
    findings: Findings,
    violations: Vec<Violation>,
}

/// Judges the instances that lie wholly after the paper's `Δnode`, when all nodes are correct.
fn judge(run: &Run<'_>) -> Option<Judged> {
    let logs = run.logs.iter().filter(|(_, log)| !log.is_empty());
    let logging = Some(logs.map(|&(node, _)| node).collect()).filter(|&it| it != NodeSet::EMPTY)?;
    let bounds = Bounds::new(run, logging);
    let findings = Findings::new(&bounds, run.slack);
    let mut checker = Checker { run, bounds, logging, findings, violations: Vec::new() };
    // One general at a time, since all events unpacked would take several times the logs' memory.
    let mut events = Events::default();
    for general in run.params.everyone().iter() {
        events.gather(run, general);
        for &period in &run.periods {
            let Interval { from, to } = period.during();
            let coherent = Interval::new(from + run.params.cycle * 2 + bounds.d * 9, to);
            let within_reach = Interval::new(from, to + bounds.validity + bounds.d * 6);
            // A node that was corrupted may later decide on an instance that it believes opened then.
            let mut trusted = Cow::from(opened(&events.decisions, within_reach));
            let whole_time = period.trusted(period.during());
            let counts = |(node, it): &Decision| {
                (whole_time.contains(*node) && from <= it.at && it.at <= to)
                    || period.trusts(*node, it.at)
            };
            if !trusted.iter().all(counts) {
                trusted.to_mut().retain(counts);
            }
            let (checker, events, trusted) = (&mut checker, &events, &*trusted);
            let mut case = Case { checker, period, coherent, general, events, trusted, whole_time };
            case.judge_instances();
            case.judge_validity();
        }
    }
    Some(Judged { violations: checker.violations, findings: Arc::new(checker.findings) })
}

/// One general in one period.
struct Case<'c, 'a> {
    checker: &'c mut Checker<'a>,
    period: &'c dyn Period,
    coherent: Interval,
    general: NodeId,
    events: &'c Events,
    /// The decisions that count, in order of opening.
    trusted: &'c [Decision],
    /// The nodes that are correct throughout the period.
    whole_time: NodeSet,
}

impl Case<'_, '_> {
    /// The logging nodes that are correct throughout `during`, if that lies in the coherent time.
    fn judged(&self, during: Interval) -> NodeSet {
        let is_inside = self.coherent.contains(during.from) && self.coherent.contains(during.to);
        match self.checker.logging {
            _ if !is_inside => NodeSet::EMPTY,
            logging if (logging - self.whole_time).is_empty() => logging,
            logging => self.period.trusted(during) & logging,
        }
    }

    fn judge_instances(&mut self) {
        let Bounds { d, decision_skew, .. } = self.checker.bounds;
        let life = d * (6 * self.checker.run.params.f as i64 + 16);
        let (mut rest, mut previous_end) = (opened(self.trusted, self.period.during()), None);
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
        let findings = &mut self.checker.findings;
        findings.instances += 1;
        let mut summary = Summary::NONE;
        for &(node, decided) in decisions.clone() {
            summary.add(node, decided);
            let (claims, counts) = (usize::from(decided.claims), &mut findings.decisions_by_claims);
            if counts.len() <= claims {
                counts.resize(claims + 1, 0);
            }
            counts[claims] += 1;
        }
        let Summary { deciders, decided, recorded, age } = summary;
        if deciders != judged {
            findings.split_instances += 1;
            let (general, undecided) = (self.general, judged - deciders);
            let words = format!("some decided on general {general}, and {undecided} did not");
            self.checker.violations.push(Violation {
                kind: ALL_OR_NONE,
                at: during.to,
                nodes: undecided,
                measured: None,
                bound: None,
                about: ("general", general),
                words,
            });
        }
        let mut measure = |kind, value| self.measure(kind, value, decided.to, deciders);
        measure(Kind::DecisionSkew, Some(decided.to - decided.from));
        measure(Kind::RecordingSkew, Some(recorded.to - recorded.from));
        measure(Kind::DecisionAge, Some(age));
        if self.checker.logging != self.checker.run.correct {
            return; // The rest needs every correct node's invocations.
        }
        let invoked = self.events.invoked(during);
        let (t1, t2) = (invoked.first().map(|it| it.0), invoked.last().map(|it| it.0));
        let longest = self.longest_lead(decisions.copied(), recorded.from, invoked);
        self.measure_distance(Kind::RecordingEarly, longest, decided.to, deciders);
        if let Some((t1, t2)) = t1.zip(t2) {
            self.measure(Kind::RecordingLate, Some(recorded.to - t2), decided.to, deciders);
            if let Some(previous_end) = previous_end {
                self.measure(Kind::Separation, Some(t1 - previous_end), decided.to, deciders);
            }
        }
    }

    /// The most that a recording time lies before the first invocation. `earliest` is the first of them.
    fn longest_lead(
        &self,
        decisions: impl Iterator<Item = Decision>,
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
    fn lead(&self, (node, decided): Decision, invoked: &[Invocation]) -> Option<Distance> {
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
        let (bounds, together) = (self.checker.bounds, self.checker.run.params.d);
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
            let opened = opened(self.trusted, Interval::new(t0 - d * 4, t0 + validity + d * 6));
            let decisions = opened.iter().copied().filter(|(node, _)| judged.contains(*node));
            let mut summary = Summary::NONE;
            decisions.clone().for_each(|(node, decided)| summary.add(node, decided));
            let undecided = judged - summary.deciders;
            let decided =
                undecided.is_empty().then_some((summary.decided.from, summary.decided.to));
            let slowest = decided.map(|(_, last)| last - t0);
            let nodes = if undecided.is_empty() { judged } else { undecided };
            self.measure(Kind::Validity, slowest, t0 + validity, nodes);
            if !summary.deciders.is_empty() {
                let lead = self.longest_lead(decisions, summary.recorded.from, burst);
                self.measure_distance(Kind::ValidityEarly, lead, t0 + validity, summary.deciders);
            }
            // What passes the bound for all instances is reported with those.
            let [tight, usual] = [bounds.valid_decision_skew, bounds.decision_skew]
                .map(|bound| bound + self.checker.run.slack);
            if let Some((first, last)) = decided
                && (tight + Span::TICK..=usual).contains(&(last - first))
            {
                self.violate(Kind::DecisionSkew, last, nodes, Some(last - first), tight);
            }
        }
    }

    /// Holds one value against its bound. `None` stands for an event that never came.
    #[inline(always)]
    fn measure(&mut self, kind: Kind, value: Option<Span>, at: RealTime, nodes: NodeSet) {
        let slack = self.checker.run.slack;
        self.measure_distance(kind, value.map(|span| Distance { span, slack }), at, nodes);
    }

    #[inline(always)]
    fn measure_distance(
        &mut self,
        kind: Kind,
        value: Option<Distance>,
        at: RealTime,
        nodes: NodeSet,
    ) {
        let unearned = value.map_or(Span::ZERO, |value| self.checker.run.slack - value.slack);
        let Measure { limit, worst, bound } = &mut self.checker.findings.measures[kind as usize];
        let (value, bound) = (value.map(|it| it.span), *bound - unearned);
        let holds = if limit.is_floor {
            *worst = worst.zip(value).map(|(old, new)| old.min(new)).or(*worst).or(value);
            value > Some(bound)
        } else {
            *worst = value.max(*worst);
            value.is_some_and(|value| value <= bound)
        };
        if !holds {
            self.violate(kind, at, nodes, value, bound);
        }
    }

    #[cold]
    fn violate(
        &mut self,
        kind: Kind,
        at: RealTime,
        nodes: NodeSet,
        measured: Option<Span>,
        bound: Span,
    ) {
        let (limit, general) = (&LIMITS[kind as usize], self.general);
        let shown = measured.map_or("never".to_owned(), |span| span.in_millis().to_string());
        self.checker.violations.push(Violation {
            kind: limit.name,
            at,
            nodes,
            measured,
            bound: Some(bound),
            about: ("general", general),
            words: format!(
                "{} for general {general} at {nodes}: {shown}, against {}",
                limit.words,
                bound.in_millis()
            ),
        });
    }
}
