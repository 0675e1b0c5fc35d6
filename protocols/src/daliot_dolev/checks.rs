//! The properties of the agreement, from logged invocations and decisions.

use std::sync::Arc;

use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};

use super::events::{self, DECIDE, Decided, INVOKE, general_of};
use super::findings::Findings;
use super::limits::{Bounds, Kind, LIMITS};
use crate::checks::{Checks, Judged, Measure, Period, Run, Violation};

pub static AGREEMENT: Checks = Checks {
    name: "agreement",
    events: &[&INVOKE, &DECIDE],
    limits: &LIMITS,
    judge,
    tell: events::tell,
};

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
}

/// Those of instances opened `during` a time.
fn opened(decisions: &[Decision], during: Interval) -> &[Decision] {
    let rest = &decisions[decisions.partition_point(|(_, it)| it.opened < during.from)..];
    &rest[..rest.partition_point(|(_, it)| it.opened <= during.to)]
}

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
    let (logging, by_general) = gather(run)?;
    let bounds = Bounds::new(run, logging);
    let findings = Findings::new(&bounds, run.slack);
    let mut checker = Checker { run, bounds, logging, findings, violations: Vec::new() };
    for &period in &run.periods {
        let Interval { from, to } = period.during();
        let coherent = Interval::new(from + run.params.cycle * 2 + bounds.d * 9, to);
        let within_reach = Interval::new(from, to + bounds.validity + bounds.d * 6);
        for (general, events) in run.params.everyone().iter().zip(&by_general) {
            // A node that was corrupted may later decide on an instance that it believes opened then.
            let mut trusted = opened(&events.decisions, within_reach).to_vec();
            trusted.retain(|(node, it)| period.trusts(*node, it.at));
            let (checker, trusted) = (&mut checker, trusted.as_slice());
            let mut case = Case { checker, period, coherent, general, events, trusted };
            case.judge_instances();
            case.judge_validity();
        }
    }
    Some(Judged { violations: checker.violations, findings: Arc::new(checker.findings) })
}

/// The nodes that log their agreements, and their events by general. `None` if there are none.
fn gather(run: &Run<'_>) -> Option<(NodeSet, Vec<Events>)> {
    let logs =
        run.logs.iter().filter(|(_, log)| log.rows(&DECIDE).len() + log.rows(&INVOKE).len() > 0);
    let logging: NodeSet = logs.clone().map(|&(node, _)| node).collect();
    let mut by_general: Vec<_> = run.params.everyone().iter().map(|_| Events::default()).collect();
    for &(node, log) in logs {
        for (at, values) in log.rows(&DECIDE) {
            if let Some(events) = by_general.get_mut(general_of(values).index()) {
                events.decisions.push((node, Decided::from_row(at, values)));
            }
        }
        for (at, values) in log.rows(&INVOKE) {
            if let Some(events) = by_general.get_mut(general_of(values).index()) {
                events.invocations.push((at, node));
            }
        }
    }
    for events in &mut by_general {
        events.decisions.sort_by_key(|(_, decided)| decided.opened);
        events.invocations.sort();
    }
    (!logging.is_empty()).then_some((logging, by_general))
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
}

impl Case<'_, '_> {
    /// The logging nodes that are correct throughout `during`, if that lies in the coherent time.
    fn judged(&self, during: Interval) -> NodeSet {
        let is_inside = self.coherent.contains(during.from) && self.coherent.contains(during.to);
        if is_inside { self.period.trusted(during) & self.checker.logging } else { NodeSet::EMPTY }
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
            let (general, undecided) = (self.general, judged - deciders);
            let words = format!("some decided on general {general}, and {undecided} did not");
            self.checker.violations.push(Violation {
                kind: "all-or-none",
                at: during.to,
                nodes: undecided,
                measured: None,
                bound: None,
                about: ("general", general),
                words,
            });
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
        if self.checker.logging != self.checker.run.correct {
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

    /// If all invoke within `[t0, t0 + d]` on a correct general, all decide soon, and close together.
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
            let undecided = judged - decisions.clone().map(|(node, _)| node).collect();
            let times = decisions.map(|(_, it)| it.at);
            let decided = times.clone().min().zip(times.max()).filter(|_| undecided.is_empty());
            let slowest = decided.map(|(_, last)| last - t0);
            let nodes = if undecided.is_empty() { judged } else { undecided };
            self.measure(Kind::Validity, slowest, t0 + validity, nodes);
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
    fn measure(&mut self, kind: Kind, value: Option<Span>, at: RealTime, nodes: NodeSet) {
        let slack = self.checker.run.slack;
        self.measure_distance(kind, value.map(|span| Distance { span, slack }), at, nodes);
    }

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
        let seen = worst.iter().copied().chain(value);
        let holds = if limit.is_floor {
            *worst = seen.min();
            value > Some(bound)
        } else {
            *worst = seen.max();
            value.is_some_and(|value| value <= bound)
        };
        if !holds {
            self.violate(kind, at, nodes, value, bound);
        }
    }

    fn violate(
        &mut self,
        kind: Kind,
        at: RealTime,
        nodes: NodeSet,
        measured: Option<Span>,
        bound: Span,
    ) {
        let (limit, general) = (&LIMITS[kind as usize], self.general);
        let shown = measured.map_or("never".to_owned(), |span| span.to_string());
        self.checker.violations.push(Violation {
            kind: limit.name,
            at,
            nodes,
            measured,
            bound: Some(bound),
            about: ("general", general),
            words: format!(
                "{} for general {general} at {nodes}: {shown}, against {bound}",
                limit.words
            ),
        });
    }
}
