//! Convergence, closure and rejoin of the pulses in one period.

use pulse_node::{NodeId, NodeSet, RealTime, Span};

use super::observed::Observed;
use super::periods::{Period, Stint};
use super::{Figures, Judgement, Kind, Ms, Outcome, PeriodFindings, Property, Rejoin, Violation};
use crate::history::Interval;
use crate::plan::Spec;

/// A breach of a bound, before it is known whether a deadline forgives it.
#[derive(Clone, Copy, Debug)]
struct Lapse {
    kind: Kind,
    at: RealTime,
    /// A silence goes on until the next pulse.
    until: RealTime,
    node: NodeId,
    /// For skew: who did not pulse along.
    missing: NodeSet,
    measured: Option<Span>,
}

impl Lapse {
    fn is_about(&self, node: NodeId) -> bool {
        self.node == node || self.missing.contains(node)
    }
}

/// A pulse of a node that is not on probation.
#[derive(Clone, Copy, Debug)]
struct Beat {
    at: RealTime,
    /// The distance to the farthest trusted node's nearest pulse.
    skew: Span,
    /// Whether it is the last pulse of a complete wave.
    ends_wave: bool,
}

struct Sweep<'a> {
    run: &'a Observed<'a>,
    bounds: &'a Spec,
    period: &'a Period,
    beats: Vec<Beat>,
    /// Among trusted nodes, in order of time.
    lapses: Vec<Lapse>,
    /// Those of a node on probation, with that node.
    stumbles: Vec<(NodeId, Lapse)>,
}

pub fn judge(run: &Observed<'_>, bounds: &Spec, period: &Period, judgement: &mut Judgement) {
    let mut sweep =
        Sweep { run, bounds, period, beats: Vec::new(), lapses: Vec::new(), stumbles: Vec::new() };
    sweep.measure_skew();
    for (node, stint) in sweep.stints() {
        sweep.measure_cycles(node, stint);
    }
    sweep.lapses.sort_by_key(|lapse| lapse.at);
    sweep.conclude(judgement);
    judgement.skews.extend(sweep.beats.iter().map(|beat| (run.since_zero(beat.at), Ms(beat.skew))));
}

impl<'a> Sweep<'a> {
    fn stints(&self) -> impl Iterator<Item = (NodeId, &'a Stint)> + use<'a> {
        self.run
            .plan
            .all()
            .iter()
            .zip(&self.period.stints)
            .flat_map(|(node, stints)| stints.iter().map(move |it| (node, it)))
    }

    fn pulses(&self, node: NodeId, during: Interval) -> &'a [RealTime] {
        during.slice(self.run.history.pulses(node))
    }

    /// One pass over all pulses in order of time, with a cursor in each node's log.
    fn measure_skew(&mut self) {
        let (history, sigma, correct) =
            (self.run.history, self.bounds.skew, self.run.plan.correct());
        let mut merged: Vec<(RealTime, NodeId, bool)> = Vec::new();
        for (node, stint) in self.stints() {
            merged.extend(
                self.pulses(node, stint.during)
                    .iter()
                    .map(|&at| (at, node, stint.is_on_probation(at))),
            );
        }
        merged.sort();
        let logs: Vec<&[RealTime]> =
            self.run.plan.all().iter().map(|node| history.pulses(node)).collect();
        let mut cursors: Vec<usize> = logs
            .iter()
            .map(|log| log.partition_point(|&at| at < self.period.during.from))
            .collect();
        self.beats.reserve(merged.len());
        for (at, node, on_probation) in merged {
            let mut beat = Beat { at, skew: Span::ZERO, ends_wave: true };
            let mut lapse = Lapse {
                kind: Kind::Skew,
                at,
                until: at,
                node,
                missing: NodeSet::EMPTY,
                measured: None,
            };
            for other in (correct - NodeSet::only(node)).iter() {
                let Some(stint) = self.period.stint_at(other, at) else { continue };
                let (log, cursor) = (logs[other.index()], &mut cursors[other.index()]);
                *cursor += log[*cursor..].iter().take_while(|&&pulse| pulse <= at).count();
                let before = cursor.checked_sub(1).map_or(Span::FOREVER, |index| at - log[index]);
                let nearest = before.min(log.get(*cursor).map_or(Span::FOREVER, |&next| next - at));
                let is_missing = nearest > sigma && at + sigma < stint.during.to;
                if stint.is_on_probation(at) {
                    let stumble = Lapse { missing: NodeSet::only(other), ..lapse };
                    self.stumbles.extend((is_missing && !on_probation).then_some((other, stumble)));
                    continue;
                }
                beat.ends_wave &= before <= sigma;
                if is_missing {
                    lapse.missing.insert(other);
                }
                if is_missing || nearest <= sigma {
                    beat.skew = beat.skew.max(nearest);
                }
            }
            if !lapse.missing.is_empty() {
                self.note(
                    Lapse { measured: (beat.skew != Span::FOREVER).then_some(beat.skew), ..lapse },
                    on_probation,
                );
            }
            self.beats.extend((!on_probation).then_some(beat));
        }
    }

    fn measure_cycles(&mut self, node: NodeId, stint: &Stint) {
        let Spec { cycle_min, cycle_max, .. } = *self.bounds;
        let mut last: Option<RealTime> = None;
        for next in self.pulses(node, stint.during).iter().copied().map(Some).chain([None]) {
            let (from, until) =
                (last.unwrap_or(stint.during.from), next.unwrap_or(stint.during.to));
            let lapse = |kind, at| Lapse {
                kind,
                at,
                until,
                node,
                missing: NodeSet::EMPTY,
                measured: Some(until - from),
            };
            if until - from > cycle_max {
                self.note(
                    lapse(Kind::Late, from + cycle_max),
                    stint.is_on_probation(from + cycle_max),
                );
            } else if last.is_some() && next.is_some() && until - from < cycle_min {
                self.note(lapse(Kind::Early, until), stint.is_on_probation(until));
            }
            last = next;
        }
    }

    fn note(&mut self, lapse: Lapse, on_probation: bool) {
        if on_probation {
            self.stumbles.push((lapse.node, lapse));
        } else {
            self.lapses.push(lapse);
        }
    }

    /// The last pulse of the first complete wave that follows all of `lapses`.
    fn wave_after(&self, lapses: &[Lapse]) -> Option<RealTime> {
        // A node is late only once the bound has passed, so a wave at that very time precedes it.
        let calm_from = lapses
            .iter()
            .map(|it| if it.kind == Kind::Early { it.at } else { it.at + Span::TICK })
            .max();
        let first = calm_from.map_or(0, |time| self.beats.partition_point(|beat| beat.at < time));
        self.beats[first..].iter().find(|beat| beat.ends_wave).map(|beat| beat.at)
    }

    fn conclude(&self, judgement: &mut Judgement) {
        let Period { during, deadline, origin, .. } = *self.period;
        let (forgiven, unforgiven) =
            self.lapses.split_at(self.lapses.partition_point(|lapse| lapse.at <= deadline));
        let first_wave = self.wave_after(forgiven);
        let convergence = outcome(first_wave, deadline, during);
        let mut lost = NodeSet::EMPTY;
        for (node, stint) in self.stints() {
            if self.judge_rejoin(node, stint, convergence, judgement) == Some(Outcome::Missed) {
                lost.insert(node);
            }
        }
        let already_listed = judgement.violations.len();
        let mut closure = if during.to > deadline { Outcome::Met } else { Outcome::CutShort };
        if convergence == Outcome::Missed {
            let is_unsettled = |lapse: &&Lapse| {
                lapse.at > deadline && first_wave.is_none_or(|wave| lapse.at <= wave)
            };
            if !self.lapses.iter().any(|lapse| is_unsettled(&lapse)) {
                judgement.violations.extend(self.blame(
                    forgiven.iter(),
                    deadline,
                    self.run.plan.correct(),
                    Property::Convergence,
                ));
            }
        }
        for lapse in unforgiven {
            let property = if convergence == Outcome::Missed
                && first_wave.is_none_or(|wave| lapse.at <= wave)
            {
                Property::Convergence
            } else if lost.contains(lapse.node)
                || (!lapse.missing.is_empty() && (lapse.missing - lost).is_empty())
            {
                Property::Rejoin
            } else {
                Property::Closure
            };
            judgement.violations.push(self.violation(property, lapse));
        }
        if judgement.violations[already_listed..]
            .iter()
            .any(|it| it.property != Property::Rejoin && it.at_ms > self.run.since_zero(deadline))
        {
            closure = Outcome::Missed;
        }
        let since_zero = |time| self.run.since_zero(time);
        judgement.periods.push(PeriodFindings {
            origin,
            from_ms: since_zero(during.from),
            to_ms: since_zero(during.to),
            deadline_ms: since_zero(deadline),
            convergence,
            closure,
            figures: self
                .wave_after(&self.lapses)
                .map(|stable| self.figures(stable))
                .unwrap_or_default(),
            after_deadline: self.figures(deadline),
        });
    }

    fn judge_rejoin(
        &self,
        node: NodeId,
        stint: &Stint,
        convergence: Outcome,
        judgement: &mut Judgement,
    ) -> Option<Outcome> {
        let deadline = stint.rejoin_deadline?;
        let stumbles = self
            .stumbles
            .iter()
            .filter(|(whose, it)| *whose == node && stint.during.contains(it.at))
            .map(|(_, it)| it);
        let calm_from = stumbles
            .clone()
            .map(|it| if it.kind == Kind::Early { it.at } else { it.at + Span::TICK })
            .max();
        let is_in_step = |&&at: &&RealTime| {
            !self.lapses.iter().any(|it| it.at == at && it.kind == Kind::Skew && it.is_about(node))
        };
        let calm = Interval::new(calm_from.unwrap_or(stint.during.from), stint.during.to);
        let in_step = self.pulses(node, calm).iter().find(is_in_step).copied();
        // With nothing stable to rejoin, the failure is that of convergence.
        let outcome = if convergence == Outcome::Met {
            outcome(in_step, deadline, stint.during)
        } else {
            Outcome::CutShort
        };
        if outcome == Outcome::Missed {
            judgement.violations.extend(self.blame(
                stumbles,
                deadline,
                NodeSet::only(node),
                Property::Rejoin,
            ));
        }
        judgement.rejoins.push(Rejoin {
            node,
            recovered_ms: self.run.since_zero(stint.during.from),
            deadline_ms: self.run.since_zero(deadline),
            in_step_after_ms: in_step.map(|at| Ms(at - stint.during.from)),
            outcome,
        });
        Some(outcome)
    }

    /// The violations for a missed deadline: the lapses that lasted longest, or else that no wave came.
    fn blame<'l>(
        &self,
        lapses: impl Iterator<Item = &'l Lapse> + Clone,
        deadline: RealTime,
        nodes: NodeSet,
        property: Property,
    ) -> Vec<Violation> {
        match lapses.clone().map(|lapse| lapse.until).max() {
            Some(last) => lapses
                .filter(|lapse| lapse.until == last)
                .map(|lapse| self.violation(property, lapse))
                .collect(),
            None => vec![Violation::new(
                property,
                Kind::Late,
                self.run.since_zero(deadline).0,
                nodes.iter().collect(),
            )],
        }
    }

    fn violation(&self, property: Property, lapse: &Lapse) -> Violation {
        let bound = match lapse.kind {
            Kind::Early => self.bounds.cycle_min,
            Kind::Late => self.bounds.cycle_max,
            _ => self.bounds.skew,
        };
        let nodes = [lapse.node].into_iter().chain(lapse.missing.iter()).collect();
        let plain = Violation::new(property, lapse.kind, self.run.since_zero(lapse.at).0, nodes);
        Violation { measured_ms: lapse.measured.map(Ms), bound_ms: Some(Ms(bound)), ..plain }
    }

    /// The figures from the wave that ends at `stable` on.
    fn figures(&self, stable: RealTime) -> Figures {
        let beats = &self.beats[self.beats.partition_point(|beat| beat.at < stable)..];
        let cycles = self.stints().flat_map(|(node, stint)| {
            let pairs = self.pulses(node, stint.during).windows(2);
            pairs
                .filter(move |pair| pair[1] > stable && !stint.is_on_probation(pair[0]))
                .map(|pair| Ms(pair[1] - pair[0]))
        });
        let (min_cycle_ms, max_cycle_ms) = cycles.fold((None, None), |(least, most), cycle| {
            (Some(least.map_or(cycle, |it: Ms| it.min(cycle))), most.max(Some(cycle)))
        });
        Figures {
            stabilized_after_ms: Some(Ms(stable - self.period.during.from)),
            max_skew_ms: beats.iter().map(|beat| Ms(beat.skew)).max(),
            min_cycle_ms,
            max_cycle_ms,
        }
    }
}

fn outcome(reached: Option<RealTime>, deadline: RealTime, observed: Interval) -> Outcome {
    match reached {
        Some(time) if time <= deadline => Outcome::Met,
        _ if observed.to <= deadline => Outcome::CutShort,
        _ => Outcome::Missed,
    }
}
