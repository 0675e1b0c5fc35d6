//! Finds what a violation needs: the faults, and the fewest late messages, without which it does not come.

use pulse_check::{Kind, Property, Violation};
use pulse_node::{Interval, NodeSet, RealTime};

use super::filter::{Delivery, Filter};
use super::replayer::{Outcome, Replayer};
use crate::evidence::experiment::{Omission, Trial};

/// Of the faults before the violation, so many are tried, the latest first.
const MOST_FAULTS: usize = 12;
/// With fewer replays left, a search from the latest message back may not get far enough.
const FEW_REPLAYS: u64 = 10;

struct Search<'a, 'b> {
    replayer: &'a mut Replayer<'b>,
    /// A violation up to this time is the same one, a little delayed.
    horizon: RealTime,
    trials: Vec<Trial>,
}

pub fn find(replayer: &mut Replayer<'_>, suspects: &[Delivery]) -> Vec<Trial> {
    let (plan, focus) = (replayer.plan, replayer.focus);
    let violation = &focus.violation;
    let horizon = focus.zero
        + violation.at_ms.0
        + (plan.bounds().skew + plan.d * 2).max(plan.bounds().cycle_min / 2);
    let mut search = Search { replayer, horizon, trials: Vec::new() };
    let during = Interval::new(RealTime(0), horizon);
    let forged = Filter { during, from: plan.all(), to: plan.all(), kind: None, only_forged: true };

    let faults = (0..plan.faults.len()).filter(|&index| plan.faults[index].at <= violation.at_ms.0);
    let mut faults: Vec<usize> = faults.collect();
    faults.sort_by_key(|&index| std::cmp::Reverse(plan.faults[index].at));
    faults.into_iter().take(MOST_FAULTS).for_each(|index| search.omit(Omission::Fault(index)));
    // The coarse answer comes first, in case the budget ends before the fine one.
    search.omit(Omission::Adversaries);
    if search.withhold(forged, suspects) {
        search.trials.retain(|it| it.without != Omission::Adversaries);
    }
    use Omission::{Bandwidth, ChosenDelays, Corruption, Drift, Flips, LateStarts, Loss};
    [Corruption, ChosenDelays, Loss, Flips, Bandwidth, LateStarts, Drift]
        .into_iter()
        .for_each(|it| search.omit(it));

    // Where the protocol goes wrong by itself, the message that set it off is the best lead.
    let has_a_trigger = !matches!(violation.kind, Kind::Late | Kind::Skew);
    if has_a_trigger && !search.trials.iter().any(|it| it.cured_by().is_some()) {
        let during = Interval::new(focus.at - plan.d * 2, horizon);
        let to = NodeSet::only(focus.culprit);
        search.withhold(Filter { during, to, only_forged: false, ..forged }, suspects);
    }
    search.trials
}

/// The least count up to `most` for which `holds`, if it holds for all above. It expects a small one.
fn least(most: usize, mut holds: impl FnMut(usize) -> bool) -> Option<usize> {
    let (mut fails, mut enough) = (0, most.min(1));
    while enough == fails || !holds(enough) {
        if enough == most {
            return None;
        }
        (fails, enough) = (enough, most.min(enough * 4));
    }
    while enough - fails > 1 {
        let middle = fails.midpoint(enough);
        *(if holds(middle) { &mut enough } else { &mut fails }) = middle;
    }
    Some(enough)
}

impl Search<'_, '_> {
    /// Other bounds may have broken before a crash. A node that lacks a correct node's message may
    /// well be late instead, and has still not done what it did.
    fn is_cured(&self, outcome: &Outcome, filter: Option<Filter>) -> bool {
        let own = &self.replayer.focus.violation;
        let counts = |it: &&Violation| match own.property {
            Property::Liveness => it.property == Property::Liveness,
            _ => it.kind == own.kind || filter.is_none_or(|it| it.only_forged),
        };
        let (plan, zero) = (self.replayer.plan, self.replayer.focus.zero);
        let Some(next) = outcome.violations.iter().find(counts) else { return true };
        // Where every wave is out of step, a change of phase alone moves the first violation.
        let in_its_place = own.at_ms.0 - plan.cycle / 2..next.at_ms.0 - plan.bounds().skew;
        let needs_a_sound_wave =
            matches!(own.kind, Kind::Skew | Kind::Value) && own.deviated_ms.is_none();
        zero + next.at_ms.0 > self.horizon
            && (!needs_a_sound_wave
                || outcome.judged_pulses.iter().any(|at| in_its_place.contains(&at.0)))
    }

    fn enter(&mut self, without: Omission, filter: Option<Filter>, outcome: Outcome) {
        let cured = self.is_cured(&outcome, filter);
        let is_open = cured && outcome.violations.is_empty();
        let whole = is_open.then(|| self.replayer.wholly_without(without, filter)).flatten();
        let Outcome { violations, until, is_whole_run, matches, .. } = whole.unwrap_or(outcome);
        self.trials.push(Trial {
            without,
            withheld: filter.map(|_| matches.withheld),
            cured,
            violation_ns: violations.first().map(|it| self.replayer.focus.zero + it.at_ms.0),
            until_ns: (!is_whole_run).then_some(until),
        });
    }

    fn omit(&mut self, what: Omission) {
        if what.changes(self.replayer.plan)
            && let Some(outcome) = self.replayer.without(what, None)
        {
            self.enter(what, None, outcome);
        }
    }

    /// Tries `filter`, and keeps it as the best so far if it cures the violation.
    fn attempt(&mut self, filter: Filter, best: &mut Option<(Filter, Outcome)>) -> bool {
        if best.as_ref().is_some_and(|(known, _)| *known == filter) {
            return true;
        }
        let outcome = self.replayer.without(Omission::Messages, Some(filter));
        let cure =
            outcome.filter(|it| it.matches.withheld.count > 0 && self.is_cured(it, Some(filter)));
        cure.map(|outcome| *best = Some((filter, outcome))).is_some()
    }

    /// Narrows `widest` to as few and as late messages as still cure. Says whether any do.
    fn withhold(&mut self, widest: Filter, suspects: &[Delivery]) -> bool {
        let focus = self.replayer.focus;
        let mut times: Vec<_> =
            suspects.iter().filter(|it| widest.fits(it)).map(|it| it.at).collect();
        times.dedup();
        let starts =
            &times[..times.partition_point(|&at| at <= focus.zero + focus.violation.at_ms.0)];
        let between = |from, to| Filter { during: Interval::new(from, to), ..widest };
        let mut best = None;
        let from_the_last = |count: usize| between(starts[starts.len() - count], widest.during.to);
        if self.replayer.replays_left() < FEW_REPLAYS && !starts.is_empty() {
            self.attempt(widest, &mut best);
        }
        if let Some(count) = least(starts.len(), |it| self.attempt(from_the_last(it), &mut best)) {
            let ends = &times[starts.len() - count..];
            least(ends.len(), |count| self.attempt(between(ends[0], ends[count - 1]), &mut best));
        }

        type Narrowing<'a> = &'a dyn Fn(Filter, &Delivery) -> Filter;
        let narrowings: [Narrowing<'_>; 4] = [
            &|filter, first| Filter { kind: first.kind, ..filter },
            &|filter, first| Filter { from: NodeSet::only(first.from), ..filter },
            &|filter, _| Filter { to: filter.to & NodeSet::only(focus.culprit), ..filter },
            &|filter, first| Filter { to: NodeSet::only(first.to), ..filter },
        ];
        for narrow in narrowings {
            let Some((filter, Outcome { matches, .. })) = &best else { break };
            let narrower = narrow(*filter, &matches.deliveries[0]);
            let left = matches.deliveries.iter().filter(|it| narrower.fits(it)).count();
            if (1..matches.withheld.count).contains(&left) {
                self.attempt(narrower, &mut best);
            }
        }
        best.map(|(filter, outcome)| self.enter(Omission::Messages, Some(filter), outcome))
            .is_some()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_least_count_that_holds_is_found() {
        for (most, wanted) in (0..40).flat_map(|most| (1..42).map(move |wanted| (most, wanted))) {
            assert_eq!(super::least(most, |it| it >= wanted), (wanted <= most).then_some(wanted));
        }
    }
}
