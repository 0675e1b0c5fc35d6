//! What the pulses of a run measured, for the report and the hunt.

use pulse_node::{NodeSet, Span};
use pulse_property::{
    Bound, BoundKind, BoundRow, Margin, Measurements, Ms, Origin, Plot, ReportContext, Table,
    ViolationKind,
};
use pulse_scenario::Spec;
use pulse_text::{counted, name_of, nodes};

use super::figures::{BoundOutcome, PeriodFindings, Rejoin, after_deadlines, worst_figures};
use super::violations::{CONVERGENCE, EARLY, LATE, SKEW, VALUE};

#[derive(Clone, Copy, Debug)]
pub(crate) struct PulseBounds {
    pub skew: Bound,
    pub longest_cycle: Bound,
    pub shortest_cycle: Bound,
    pub stabilization: Bound,
    pub rejoin: Bound,
}

impl PulseBounds {
    pub(crate) fn new(spec: &Spec) -> Self {
        let on_cycles = |name, limit, is_floor| {
            let scale = (spec.cycle_max - spec.cycle_min) / 2;
            Bound { name, kind: BoundKind::Recurrence, limit, is_floor, scale }
        };
        Self {
            skew: Bound::at_most("skew", BoundKind::Spread, spec.skew),
            longest_cycle: on_cycles("longest-cycle", spec.cycle_max, false),
            shortest_cycle: on_cycles("shortest-cycle", spec.cycle_min, true),
            stabilization: Bound::at_most(
                "stabilization",
                BoundKind::Stabilization,
                spec.converge_within,
            ),
            rejoin: Bound::at_most("rejoin", BoundKind::Rejoin, spec.rejoin_within),
        }
    }
}

#[derive(Debug)]
pub(crate) struct PulseMeasurements {
    bounds: PulseBounds,
    cycle: Span,
    pub periods: Vec<PeriodFindings>,
    pub rejoins: Vec<Rejoin>,
    /// The time of each judged pulse, and its skew.
    pub skews: Vec<(Ms, Ms)>,
}

fn margin(bound: Bound, worst: Option<Ms>) -> Margin {
    Margin { bound, worst: worst.map(|worst| worst.0) }
}

fn or_never(time: Option<Ms>) -> String {
    time.map_or("never".to_owned(), |time| time.to_string())
}

impl PulseMeasurements {
    /// Nothing is measured yet.
    pub(crate) fn new(spec: &Spec, cycle: Span) -> Self {
        let bounds = PulseBounds::new(spec);
        Self { bounds, cycle, periods: Vec::new(), rejoins: Vec::new(), skews: Vec::new() }
    }

    /// The worst over the periods; none if one that had the time never converged.
    fn converged_after(&self) -> Option<Ms> {
        let all_did = self.periods.iter().all(|period| {
            period.convergence == BoundOutcome::CutShort || period.converged_after().is_some()
        });
        self.periods.iter().filter_map(PeriodFindings::converged_after).max().filter(|_| all_did)
    }

    fn missed_rejoins(&self) -> impl Iterator<Item = &Rejoin> {
        self.rejoins.iter().filter(|rejoin| rejoin.outcome == BoundOutcome::Missed)
    }

    fn period_row(&self, period: &PeriodFindings, context: &ReportContext<'_>) -> Vec<String> {
        let is_within =
            |rejoin: &&Rejoin| (period.from_ms..period.to_ms).contains(&rejoin.recovered_ms);
        let lost: NodeSet =
            self.missed_rejoins().filter(is_within).map(|rejoin| rejoin.node).collect();
        let origin = match period.origin {
            Origin::Start => "start",
            Origin::Fault(index) => context.faults[index],
            Origin::Breach => "an unplanned breach",
        };
        let closure = match (period.converged_after(), period.closure) {
            (None, _) => "not reached".to_owned(),
            (_, BoundOutcome::Met) if !lost.is_empty() => format!("met without {}", nodes(lost)),
            (_, closure) => name_of(closure),
        };
        vec![
            origin.to_owned(),
            period.from_ms.to_string(),
            period.to_ms.to_string(),
            or_never(period.converged_after()),
            name_of(period.convergence),
            closure,
        ]
    }
}

fn rejoin_row(rejoin: &Rejoin) -> Vec<String> {
    vec![
        rejoin.node.to_string(),
        rejoin.recovered_ms.to_string(),
        or_never(rejoin.in_step_after_ms),
        format!("<= {}", Ms(rejoin.deadline_ms.0 - rejoin.recovered_ms.0)),
        name_of(rejoin.outcome),
    ]
}

impl Measurements for PulseMeasurements {
    /// Skew and cycles count only after the last deadline: see [`PeriodFindings::after_deadline`].
    fn margins(&self) -> Vec<Margin> {
        let settled = self.periods.last().map(|period| period.after_deadline).unwrap_or_default();
        let slowest_rejoin = self.rejoins.iter().filter_map(|rejoin| rejoin.in_step_after_ms).max();
        vec![
            margin(self.bounds.skew, settled.max_skew_ms),
            margin(self.bounds.longest_cycle, settled.max_cycle_ms),
            margin(self.bounds.shortest_cycle, settled.min_cycle_ms),
            margin(self.bounds.stabilization, worst_figures(&self.periods).stabilized_after_ms),
            margin(self.bounds.rejoin, slowest_rejoin),
        ]
    }

    fn creep(&self, bound: &Bound) -> Option<Span> {
        (bound.name == self.bounds.skew.name).then(|| creep(&self.skews, self.cycle))?
    }

    fn judged_at(&self) -> Vec<Ms> {
        let is_after_a_deadline = |at: &Ms| {
            self.periods.iter().any(|period| period.deadline_ms < *at && *at <= period.to_ms)
        };
        self.skews.iter().map(|&(at, _)| at).filter(is_after_a_deadline).collect()
    }

    fn summary(&self) -> Option<String> {
        let stable = worst_figures(&self.periods).stabilized_after_ms.unwrap_or_default();
        Some(if let [only] = self.periods[..] {
            format!("Converged in {stable}, and kept closure to the end at {}.", only.to_ms)
        } else {
            let judged = self.periods.iter().filter(|period| period.closure == BoundOutcome::Met);
            let periods = counted(judged.count(), "period");
            format!("Converged in at most {stable}, and kept closure, over {periods}.")
        })
    }

    fn bound_rows(&self, context: &ReportContext<'_>) -> Vec<BoundRow> {
        let PulseBounds { skew, longest_cycle, shortest_cycle, stabilization, rejoin } =
            self.bounds;
        let figures =
            worst_figures(&self.periods).including(context.violations).including(context.excused);
        let has = |kind: &ViolationKind| context.has_violation(kind.name);
        let row = |what, bound, worst, is_missed| BoundRow::Time {
            what,
            margin: margin(bound, worst),
            is_missed,
            if_never: "never",
        };

        let is_late = context.violations.iter().any(|violation| violation.property == CONVERGENCE);
        let mut rows = vec![row("converged after", stabilization, self.converged_after(), is_late)];
        let rejoin_times = self.missed_rejoins().map(|rejoin| rejoin.in_step_after_ms);
        if let Some(worst) = rejoin_times.max_by_key(|time| (time.is_none(), *time)) {
            rows.push(row("rejoined after", rejoin, worst, true));
        }
        rows.push(BoundRow::Time {
            what: "skew",
            margin: margin(skew, figures.max_skew_ms),
            is_missed: has(SKEW),
            if_never: "a node has no pulse",
        });
        // A protocol that converges step by step is stable as soon as it is just within the bound.
        if let Some(settled) = after_deadlines(&self.periods).max_skew_ms
            && let Some(worst) = figures.max_skew_ms
            && settled.0 * 2 < worst.0
            && worst.0 * 2 > skew.limit
            && context.violations.is_empty()
            && context.excused.is_empty()
        {
            rows.push(row("skew after the deadline", skew, Some(settled), false));
        }
        rows.push(row("shortest cycle", shortest_cycle, figures.min_cycle_ms, has(EARLY)));
        // A deadline that passes with no wave is `late` too, and says nothing of cycles.
        let is_too_long = has(LATE) && figures.max_cycle_ms > Some(Ms(longest_cycle.limit));
        rows.push(row("longest cycle", longest_cycle, figures.max_cycle_ms, is_too_long));
        if has(VALUE) {
            rows.push(BoundRow::Broken {
                what: "values of a wave",
                found: "differ",
                expected: "equal",
            });
        }
        rows
    }

    fn tables(&self, context: &ReportContext<'_>) -> Vec<Table> {
        // With one period, the table of bounds says it all.
        let periods = self.periods.iter().filter(|_| self.periods.len() > 1);
        vec![
            Table {
                title: "Periods",
                head: &["after", "from", "to", "converged after", "convergence", "closure"],
                rows: periods.map(|period| self.period_row(period, context)).collect(),
            },
            Table {
                title: "Rejoins",
                head: &["node", "recovered", "in step after", "bound", "outcome"],
                rows: self.rejoins.iter().map(rejoin_row).collect(),
            },
        ]
    }

    fn plots(&self, context: &ReportContext<'_>) -> Vec<Plot> {
        let first_of = |kinds: &[&ViolationKind]| {
            let mut all =
                context.violations.iter().filter(|violation| kinds.contains(&violation.kind));
            all.find_map(|violation| Some((violation.seen_ms().0, violation.measured_ms?.0)))
        };
        // The skew against a node that never pulsed is infinite, and has no place on an axis.
        let skews = self.skews.iter().filter(|(_, skew)| skew.0 != Span::FOREVER);
        let excused = context.excused.iter().filter(|violation| violation.kind == SKEW);
        let excused =
            excused.filter_map(|violation| Some((violation.seen_ms().0, violation.measured_ms?.0)));
        let pairs =
            context.correct.iter().flat_map(|node| context.logs[node.index()].pulses.windows(2));
        let cycles = pairs.map(|pair| (pair[1] - context.zero, pair[1] - pair[0]));
        let shortest = self.bounds.shortest_cycle.limit;
        let longest = self.bounds.longest_cycle.limit;
        vec![
            Plot {
                id: "skew",
                title: "Skew",
                center: Span::ZERO,
                bounds: [Span::ZERO, self.bounds.skew.limit],
                series: vec![(
                    None,
                    skews.map(|(at, skew)| (at.0, skew.0)).chain(excused).collect(),
                )],
                longest_gap: Span::ZERO,
                failed: first_of(&[SKEW]),
            },
            Plot {
                id: "cycle",
                title: "Cycle length",
                center: self.cycle.max(shortest).min(longest),
                bounds: [shortest, longest],
                series: vec![(None, cycles.collect())],
                longest_gap: Span::ZERO,
                failed: first_of(&[EARLY, LATE]),
            },
        ]
    }
}

/// By how much the skew grew with each of the last waves, if it did so without slowing down.
fn creep(skews: &[(Ms, Ms)], cycle: Span) -> Option<Span> {
    let waves = skews.chunk_by(|(first, _), (next, _)| next.0 - first.0 < cycle / 3);
    let widths = waves.filter_map(|wave| wave.iter().map(|(_, skew)| skew.0).max());
    // The end of the run may have cut the last wave short.
    let [.., a, b, c, d, _] = widths.collect::<Vec<_>>()[..] else { return None };
    let keeps_up = |before: Span, after: Span| after * 10 >= before * 9 && after <= before * 3;
    let grows = b > a && keeps_up(b - a, c - b) && keeps_up(c - b, d - c);
    // An attack may begin with a leap. Two gains that are all but equal are no accident either.
    let is_steady = c > b && ((d - c) - (c - b)).0.abs() <= (c - b).0 / 100;
    (grows || is_steady).then_some(d - c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skew_creeps_only_if_it_does_not_settle() {
        let creep = |widths: [i64; 5]| {
            let pulse = |at, skew| (Ms(Span(at)), Ms(Span(skew)));
            let wave = |(index, width): (i64, i64)| {
                [pulse(index * 900, 1), pulse(index * 900 + width, width)]
            };
            creep(&(0..).zip(widths).flat_map(wave).collect::<Vec<_>>(), Span(900))
        };
        let creeping = [[10, 15, 22, 32, 1], [1, 90, 100, 110, 1]];
        assert_eq!(creeping.map(creep), [Some(Span(10)); 2]);
        assert_eq!([[10, 26, 34, 38, 40], [9; 5], [40, 30, 20, 10, 1]].map(creep), [None; 3]);
    }
}
