//! Finds where the pulses of one period miss a bound. Deadlines play no part yet.

use pulse_history::Interval;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_property::{Ms, Period, Run, Uptime, ViolationKind};
use pulse_scenario::Spec;

use super::values;
use super::violations::{EARLY, LATE, SKEW, VALUE};

/// A missed bound, before it is known whether a deadline forgives it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deviation {
    pub kind: &'static ViolationKind,
    pub at: RealTime,
    /// A silence goes on until the next pulse.
    pub until: RealTime,
    pub node: NodeId,
    /// The nodes that did not pulse along, or did so with another value.
    pub missing: NodeSet,
    pub measured: Option<Span>,
}

impl Deviation {
    /// When a pulse can first count as following it. A node is late only once the bound has
    /// passed, so a pulse at that very time precedes it.
    pub(crate) fn over_from(&self) -> RealTime {
        if self.kind == EARLY { self.at } else { self.at + Span::TICK }
    }
}

/// A pulse of a *trusted* node: a correct one that is neither disturbed nor rejoining.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TrustedPulse {
    pub at: RealTime,
    /// The distance to the farthest trusted node's nearest pulse.
    pub skew: Span,
    /// Whether it is the last pulse of a complete wave.
    pub ends_wave: bool,
}

/// The pulses of one period.
pub(crate) struct Pulses<'a> {
    pub run: &'a Run<'a>,
    pub bounds: &'a Spec,
    pub agree_on: &'a [String],
    pub period: &'a Period,
    pub trusted: Vec<TrustedPulse>,
    /// The deviations among trusted nodes, in order of time.
    pub deviations: Vec<Deviation>,
    /// Those of a node that is rejoining, with that node.
    pub while_rejoining: Vec<(NodeId, Deviation)>,
}

pub(crate) fn find<'a>(
    run: &'a Run<'a>,
    bounds: &'a Spec,
    agree_on: &'a [String],
    period: &'a Period,
) -> Pulses<'a> {
    let mut pulses = Pulses {
        run,
        bounds,
        agree_on,
        period,
        trusted: Vec::new(),
        deviations: Vec::new(),
        while_rejoining: Vec::new(),
    };
    pulses.measure_skew();
    for (node, uptime) in pulses.uptimes() {
        pulses.measure_cycles(node, uptime);
    }
    pulses.deviations.sort_by_key(|deviation| deviation.at);
    pulses
}

impl<'a> Pulses<'a> {
    pub(crate) fn uptimes(&self) -> impl Iterator<Item = (NodeId, &'a Uptime)> + use<'a> {
        let by_node = self.run.params.everyone().iter().zip(&self.period.uptimes);
        by_node.flat_map(|(node, uptimes)| uptimes.iter().map(move |uptime| (node, uptime)))
    }

    pub(crate) fn of(&self, node: NodeId, during: Interval) -> &'a [RealTime] {
        during.slice(self.run.pulses(node))
    }

    /// For the charts: the time and the skew of each trusted pulse.
    pub(crate) fn skews(&self) -> impl Iterator<Item = (Ms, Ms)> {
        self.trusted.iter().map(|pulse| (self.run.since_zero(pulse.at), Ms(pulse.skew)))
    }

    /// One pass over all pulses in order of time. What is left of each log starts with its last
    /// pulse so far.
    fn measure_skew(&mut self) {
        let mut merged: Vec<(RealTime, NodeId, bool)> = Vec::new();
        for (node, uptime) in self.uptimes() {
            let pulses = self.of(node, uptime.during).iter();
            merged.extend(pulses.map(|&at| (at, node, uptime.is_rejoining(at))));
        }
        merged.sort();
        let from_the_period_on = |node| {
            let log = self.run.pulses(node);
            &log[log.partition_point(|&at| at < self.period.during.from).saturating_sub(1)..]
        };
        let mut logs: Vec<_> = self.run.params.everyone().iter().map(from_the_period_on).collect();
        self.trusted.reserve(merged.len());
        for (at, node, is_rejoining) in merged {
            self.compare_with_the_others(at, node, is_rejoining, &mut logs);
        }
    }

    #[inline]
    fn compare_with_the_others(
        &mut self,
        at: RealTime,
        node: NodeId,
        is_rejoining: bool,
        logs: &mut [&[RealTime]],
    ) {
        let sigma = self.bounds.skew;
        let skewed =
            |missing, measured| Deviation { kind: SKEW, at, until: at, node, missing, measured };
        let mut pulse = TrustedPulse { at, skew: Span::ZERO, ends_wave: true };
        let mut missing = NodeSet::EMPTY;
        let mut differing = NodeSet::EMPTY;
        let compares = !self.agree_on.is_empty();
        for other in (self.run.correct - NodeSet::only(node)).iter() {
            let Some(uptime) = self.period.uptime_at(other, at) else { continue };
            let (before, after) = distances(&mut logs[other.index()], at);
            let nearest = before.min(after);
            let is_missing = nearest > sigma && at + sigma < uptime.during.to;
            if uptime.is_rejoining(at) {
                if is_missing && !is_rejoining {
                    let measured = (nearest != Span::FOREVER).then_some(nearest);
                    self.while_rejoining.push((other, skewed(NodeSet::only(other), measured)));
                }
                continue;
            }
            pulse.ends_wave &= before <= sigma;
            if is_missing {
                missing.insert(other);
            } else if compares
                && values::difference(self.run, self.agree_on, (node, at), other, sigma).is_some()
            {
                differing.insert(other);
            }
            if is_missing || nearest <= sigma {
                pulse.skew = pulse.skew.max(nearest);
            }
        }
        if !missing.is_empty() {
            let measured = (pulse.skew != Span::FOREVER).then_some(pulse.skew);
            self.note(skewed(missing, measured), is_rejoining);
        }
        if !differing.is_empty() {
            self.note(Deviation { kind: VALUE, ..skewed(differing, None) }, is_rejoining);
        }
        self.trusted.extend((!is_rejoining).then_some(pulse));
    }

    fn measure_cycles(&mut self, node: NodeId, uptime: &Uptime) {
        let Spec { cycle_min, cycle_max, .. } = *self.bounds;
        let mut last: Option<RealTime> = None;
        for next in self.of(node, uptime.during).iter().copied().map(Some).chain([None]) {
            let from = last.unwrap_or(uptime.during.from);
            let until = next.unwrap_or(uptime.during.to);
            let missing = NodeSet::EMPTY;
            let measured = Some(until - from);
            let mut note = |kind, at| {
                let deviation = Deviation { kind, at, until, node, missing, measured };
                self.note(deviation, uptime.is_rejoining(at));
            };
            if until - from > cycle_max {
                note(LATE, from + cycle_max);
            } else if last.is_some() && next.is_some() && until - from < cycle_min {
                note(EARLY, until);
            }
            last = next;
        }
    }

    fn note(&mut self, deviation: Deviation, is_rejoining: bool) {
        if is_rejoining {
            self.while_rejoining.push((deviation.node, deviation));
        } else {
            self.deviations.push(deviation);
        }
    }
}

/// How far the last pulse lies before `at`, and the next after it. Older ones are dropped.
#[inline]
fn distances(log: &mut &[RealTime], at: RealTime) -> (Span, Span) {
    while log.get(1).is_some_and(|&next| next <= at) {
        *log = &log[1..];
    }
    match **log {
        [] => (Span::FOREVER, Span::FOREVER),
        [next, ..] if next > at => (Span::FOREVER, next - at),
        [last] => (at - last, Span::FOREVER),
        [last, next, ..] => (at - last, next - at),
    }
}
