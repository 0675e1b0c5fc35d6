//! Convergence, closure and rejoin: which deviations of one period its deadlines forgive.

use std::cmp::Reverse;

use pulse_history::Interval;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_property::{Ms, Period, PropertyName, Uptime, Violation};

use super::deviations::{Deviation, Pulses};
use super::figures::{BoundOutcome, Figures, PeriodFindings, Rejoin};
use super::values;
use super::violations::{CLOSURE, CONVERGENCE, EARLY, LATE, REJOIN, SKEW, VALUE};

pub(crate) struct JudgedPeriod {
    pub period: PeriodFindings,
    pub rejoins: Vec<Rejoin>,
    pub violations: Vec<Violation>,
}

pub(crate) fn judge(pulses: &Pulses<'_>) -> JudgedPeriod {
    let Period { during, deadline, origin, .. } = *pulses.period;
    let since_zero = |time| pulses.run.since_zero(time);
    let in_time = pulses.deviations.partition_point(|deviation| deviation.at <= deadline);
    let (forgiven, unforgiven) = pulses.deviations.split_at(in_time);
    let first_wave = wave_after(pulses, forgiven);
    let convergence = outcome(first_wave, deadline, during);

    let rejoin = |(node, uptime)| rejoin(pulses, node, uptime, convergence);
    let (rejoins, missed): (Vec<_>, Vec<_>) = pulses.uptimes().filter_map(rejoin).unzip();
    let lost = rejoins
        .iter()
        .filter(|rejoin| rejoin.outcome == BoundOutcome::Missed)
        .map(|rejoin| rejoin.node)
        .collect();
    let property_of = |deviation: &Deviation| {
        if convergence == BoundOutcome::Missed && first_wave.is_none_or(|wave| deviation.at <= wave)
        {
            CONVERGENCE
        } else if is_among(deviation, lost) {
            REJOIN
        } else {
            CLOSURE
        }
    };

    let mut violations: Vec<Violation> = missed.concat();
    let is_reported = unforgiven.iter().any(|deviation| property_of(deviation) == CONVERGENCE);
    if convergence == BoundOutcome::Missed && !is_reported {
        let everyone = pulses.run.correct;
        violations.extend(missed_deadline(
            pulses,
            forgiven.iter(),
            deadline,
            everyone,
            CONVERGENCE,
        ));
    }
    violations.extend(unforgiven.iter().map(|deviation| match property_of(deviation) {
        REJOIN => {
            let plain = violation(pulses, REJOIN, deviation);
            Violation { culprits: plain.node_set() & lost, ..plain }
        }
        property => violation(pulses, property, deviation),
    }));
    let closure = if unforgiven.iter().any(|deviation| property_of(deviation) != REJOIN) {
        BoundOutcome::Missed
    } else if during.to > deadline {
        BoundOutcome::Met
    } else {
        BoundOutcome::CutShort
    };

    let stable = wave_after(pulses, &pulses.deviations);
    let converged = first_wave.filter(|_| convergence == BoundOutcome::Met);
    let judged_from =
        if convergence == BoundOutcome::Missed { Some(deadline) } else { converged.or(stable) };
    let since_converged = judged_from.map(|from| figures(pulses, from)).unwrap_or_default();
    let took = |wave: RealTime| Ms(wave - during.from);
    let period = PeriodFindings {
        origin,
        from_ms: since_zero(during.from),
        to_ms: since_zero(during.to),
        deadline_ms: since_zero(deadline),
        convergence,
        closure,
        first_stable_after_ms: converged.filter(|&wave| Some(wave) != stable).map(took),
        figures: Figures {
            stabilized_after_ms: stable.map(took),
            ..since_converged.including(&violations)
        },
        after_deadline: figures(pulses, deadline),
    };
    JudgedPeriod { period, rejoins, violations }
}

/// Says which bounds were missed before the deadline of the first period, if any were.
pub(crate) fn forgiven_after_a_clean_start(pulses: &Pulses<'_>) -> Option<String> {
    let keys =
        [(SKEW, "`skew`"), (EARLY, "`cycle_min`"), (LATE, "`cycle_max`"), (VALUE, "`agree_on`")];
    let forgiven = pulses.deviations.iter().take_while(|miss| miss.at <= pulses.period.deadline);
    let missed =
        keys.into_iter().filter(|(kind, _)| forgiven.clone().any(|miss| miss.kind == *kind));
    let missed: Vec<&str> = missed.map(|(_, key)| key).collect();
    forgiven_by_default(&missed)
}

/// The entry under `unverified` for the keys whose bounds were missed before the default deadline.
pub(crate) fn forgiven_by_default(missed: &[&str]) -> Option<String> {
    (!missed.is_empty()).then(|| {
        format!(
            "the violations of {} after the clean start: only the default deadline forgives them, so state your own as `converge_within`",
            missed.join(", ")
        )
    })
}

/// Whether `nodes` alone caused the deviation.
fn is_among(deviation: &Deviation, nodes: NodeSet) -> bool {
    nodes.contains(deviation.node)
        || (!deviation.missing.is_empty() && (deviation.missing - nodes).is_empty())
}

fn outcome(reached: Option<RealTime>, deadline: RealTime, observed: Interval) -> BoundOutcome {
    match reached {
        Some(time) if time <= deadline => BoundOutcome::Met,
        _ if observed.to <= deadline => BoundOutcome::CutShort,
        _ => BoundOutcome::Missed,
    }
}

/// The last pulse of the first complete wave that follows all of `deviations`.
fn wave_after(pulses: &Pulses<'_>, deviations: &[Deviation]) -> Option<RealTime> {
    let calm_from = deviations.iter().map(Deviation::over_from).max();
    let first = calm_from.map_or(0, |time| pulses.trusted.partition_point(|pulse| pulse.at < time));
    pulses.trusted[first..].iter().find(|pulse| pulse.ends_wave).map(|pulse| pulse.at)
}

/// The way back into step of a node that has just recovered, with its violations if it failed.
fn rejoin(
    pulses: &Pulses<'_>,
    node: NodeId,
    uptime: &Uptime,
    convergence: BoundOutcome,
) -> Option<(Rejoin, Vec<Violation>)> {
    let deadline = uptime.rejoin_deadline?;
    let during = uptime.during;
    let own = pulses
        .while_rejoining
        .iter()
        .filter(|(whose, deviation)| *whose == node && during.contains(deviation.at));
    let own = own.map(|(_, deviation)| deviation);
    let calm_from = own.clone().map(Deviation::over_from).max().unwrap_or(during.from);
    let is_in_step = |&at: &RealTime| {
        let mut skews = pulses
            .deviations
            .iter()
            .filter(|deviation| deviation.at == at && deviation.kind == SKEW);
        !skews.any(|skew| skew.node == node || skew.missing.contains(node))
    };
    let in_step =
        pulses.of(node, Interval::new(calm_from, during.to)).iter().copied().find(is_in_step);
    // With nothing stable to rejoin, the failure is that of convergence.
    let outcome = match convergence {
        BoundOutcome::Met => outcome(in_step, deadline, during),
        BoundOutcome::Missed | BoundOutcome::CutShort => BoundOutcome::CutShort,
    };
    let violations = match outcome {
        BoundOutcome::Missed => missed_deadline(pulses, own, deadline, NodeSet::only(node), REJOIN),
        BoundOutcome::Met | BoundOutcome::CutShort => Vec::new(),
    };
    let rejoin = Rejoin {
        node,
        recovered_ms: pulses.run.since_zero(during.from),
        deadline_ms: pulses.run.since_zero(deadline),
        in_step_after_ms: in_step.map(|at| Ms(at - during.from)),
        outcome,
        had_its_time: during.to > deadline,
        observed_until: during.to,
    };
    Some((rejoin, violations))
}

/// The violations for a missed deadline: the deviations that lasted longest, or else that no wave came.
fn missed_deadline<'d>(
    pulses: &Pulses<'_>,
    deviations: impl Iterator<Item = &'d Deviation> + Clone,
    deadline: RealTime,
    nodes: NodeSet,
    property: PropertyName,
) -> Vec<Violation> {
    let Some(last) = deviations.clone().map(|deviation| deviation.until).max() else {
        let at = pulses.run.since_zero(deadline);
        return vec![Violation::new(property, LATE, at, nodes.iter().collect())];
    };
    let at_the_deadline = |deviation| {
        let plain = violation(pulses, property, deviation);
        Violation {
            at_ms: pulses.run.since_zero(deadline),
            deviated_ms: Some(plain.at_ms),
            culprits: if property == REJOIN { nodes } else { plain.culprits },
            ..plain
        }
    };
    deviations.filter(|deviation| deviation.until == last).map(at_the_deadline).collect()
}

/// The smaller of the two groups that a deviation shows. Of equal ones, the one with the highest id.
fn culprits(pulses: &Pulses<'_>, &Deviation { node, missing, at, .. }: &Deviation) -> NodeSet {
    if missing.is_empty() {
        return NodeSet::only(node);
    }
    let is_along = |&other: &NodeId| other == node || pulses.period.trusts(other, at);
    let along = (pulses.run.correct - missing).iter().filter(is_along).collect();
    std::cmp::min_by_key(along, missing, |group| (group.len(), Reverse(group.iter().last())))
}

fn violation(pulses: &Pulses<'_>, property: PropertyName, deviation: &Deviation) -> Violation {
    let bound = if deviation.kind == EARLY {
        pulses.bounds.cycle_min
    } else if deviation.kind == LATE {
        pulses.bounds.cycle_max
    } else {
        pulses.bounds.skew
    };
    let nodes = [deviation.node].into_iter().chain(deviation.missing.iter()).collect();
    let plain = Violation {
        culprits: culprits(pulses, deviation),
        ..Violation::new(property, deviation.kind, pulses.run.since_zero(deviation.at), nodes)
    };
    if deviation.kind == VALUE
        && let Some(other) = deviation.missing.iter().next()
    {
        let pulse = (deviation.node, deviation.at);
        return Violation {
            detail: values::in_words(pulses.run, pulses.agree_on, pulse, other, bound),
            ..plain
        };
    }
    Violation { measured_ms: deviation.measured.map(Ms), bound_ms: Some(Ms(bound)), ..plain }
}

/// The figures from the wave that ends at `stable` on.
fn figures(pulses: &Pulses<'_>, stable: RealTime) -> Figures {
    let later = &pulses.trusted[pulses.trusted.partition_point(|pulse| pulse.at < stable)..];
    let cycles = pulses.uptimes().flat_map(|(node, uptime)| {
        let pairs = pulses.of(node, uptime.during).windows(2);
        let pairs = pairs.filter(move |pair| pair[1] > stable && !uptime.is_rejoining(pair[0]));
        pairs.map(|pair| Ms(pair[1] - pair[0]))
    });
    let (min_cycle_ms, max_cycle_ms) = cycles.fold((None, None), |(least, most), cycle| {
        (Some(least.map_or(cycle, |least: Ms| least.min(cycle))), most.max(Some(cycle)))
    });
    Figures {
        stabilized_after_ms: Some(Ms(stable - pulses.period.during.from)),
        max_skew_ms: later
            .iter()
            .map(|pulse| Ms(pulse.skew))
            .filter(|skew| skew.0 != Span::FOREVER)
            .max(),
        min_cycle_ms,
        max_cycle_ms,
    }
}
