//! Finds what a violation needs: the faults, and the fewest late messages, without which it does not come.

use pulse_check::LIVENESS;
use pulse_node::{Interval, NodeSet, RealTime, Span};
use pulse_property::Violation;

use super::filter::{DeliveredMessage, MessageFilter};
use super::replayer::{ReplayResult, Replayer};
use crate::evidence::experiment::{Experiment, Omission};

/// Of the faults before the violation, so many are tried, the latest first.
const MOST_FAULTS: usize = 12;
/// With fewer replays left, a search from the latest message back may not get far enough.
const FEW_REPLAYS: u64 = 10;

struct CauseSearch<'a, 'b> {
    replayer: &'a mut Replayer<'b>,
    /// A violation up to this time is the same one, a little delayed.
    horizon: RealTime,
    experiments: Vec<Experiment>,
}

/// Replays without each possible cause in turn. `suspects` are the messages that may be withheld.
pub(crate) fn find_causes(
    replayer: &mut Replayer<'_>,
    suspects: &[DeliveredMessage],
) -> Vec<Experiment> {
    let plan = replayer.plan;
    let focus = replayer.focus;
    let violation = &focus.violation;
    let horizon = focus.zero
        + violation.at_ms.0
        + (plan.bounds().skew + plan.d * 2).max(plan.bounds().cycle_min / 2);
    let mut search = CauseSearch { replayer, horizon, experiments: Vec::new() };
    let during = Interval::new(RealTime(0), horizon);
    let forged =
        MessageFilter { during, from: plan.all(), to: plan.all(), kind: None, only_forged: true };

    let faults = (0..plan.faults.len()).filter(|&index| plan.faults[index].at <= violation.at_ms.0);
    let mut faults: Vec<usize> = faults.collect();
    faults.sort_by_key(|&index| std::cmp::Reverse(plan.faults[index].at));
    faults.into_iter().take(MOST_FAULTS).for_each(|index| search.omit(Omission::Fault(index)));
    // The coarse answer comes first, in case the budget ends before the fine one.
    search.omit(Omission::Adversaries);
    if search.withhold(forged, suspects) {
        search.experiments.retain(|experiment| experiment.without != Omission::Adversaries);
    }
    use Omission::{
        Bandwidth, ChosenDelays, Corruption, Drift, Flips, LateStarts, Loss, Tail, WallOffsets,
    };
    [Corruption, ChosenDelays, Loss, Flips, Bandwidth, Tail, LateStarts, WallOffsets, Drift]
        .into_iter()
        .for_each(|omission| search.omit(omission));

    // Where the protocol goes wrong by itself, the message that set it off is the best clue.
    // That the last message before a decision was needed for it says nothing, and its story has it.
    if violation.kind.has_trigger
        && violation.earlier_ms.is_none()
        && !(focus.lacks_node || focus.lacks_time)
        && !search.experiments.iter().any(|experiment| experiment.withheld_causes().is_some())
    {
        let during = Interval::new(focus.at - plan.d * 2, horizon);
        let to = NodeSet::only(focus.culprit);
        search.withhold(MessageFilter { during, to, only_forged: false, ..forged }, suspects);
    }
    search.experiments
}

/// The least count up to `most` for which `holds`, if it holds for all above. It is quickest for a small count.
fn least(most: usize, mut holds: impl FnMut(usize) -> bool) -> Option<usize> {
    let mut fails = 0;
    let mut enough = most.min(1);
    while enough == fails || !holds(enough) {
        if enough == most {
            return None;
        }
        fails = enough;
        enough = most.min(enough * 4);
    }
    while enough - fails > 1 {
        let middle = fails.midpoint(enough);
        if holds(middle) {
            enough = middle;
        } else {
            fails = middle;
        }
    }
    Some(enough)
}

impl CauseSearch<'_, '_> {
    /// Whether a replay went without the violation, and without another in its place.
    ///
    /// Other bounds may have broken before a crash. A node that lacks a correct node's message may
    /// well be late instead, and has still not done what it did.
    fn is_prevented(&self, result: &ReplayResult, filter: Option<MessageFilter>) -> bool {
        let own = &self.replayer.focus.violation;
        let counts = |violation: &&Violation| match own.property {
            LIVENESS => violation.property == LIVENESS,
            _ => violation.kind == own.kind || filter.is_none_or(|filter| filter.only_forged),
        };
        let plan = self.replayer.plan;
        let zero = self.replayer.focus.zero;
        let Some(next) = result.violations.iter().find(counts) else { return true };
        // Where every wave is out of step, a change of phase alone moves the first violation.
        let in_its_place = own.at_ms.0 - plan.cycle / 2..next.at_ms.0 - plan.bounds().skew;
        let needs_a_wave_in_step = own.kind.recurs && own.deviated_ms.is_none();
        zero + next.at_ms.0 > self.horizon
            && (!needs_a_wave_in_step
                || result.judged_at.iter().any(|at| in_its_place.contains(&at.0)))
    }

    fn record(&mut self, without: Omission, filter: Option<MessageFilter>, result: ReplayResult) {
        let own = &self.replayer.focus.violation;
        // What a node does as it starts early comes at time zero, if all start together.
        let has_only_moved = without == Omission::LateStarts
            && own.at_ms.0 < Span::ZERO
            && own.property != LIVENESS
            && result.violations.iter().any(|violation| violation.kind == own.kind);
        let prevented = !has_only_moved && self.is_prevented(&result, filter);
        let is_open = prevented && result.violations.is_empty();
        let whole = is_open.then(|| self.replayer.whole_run_without(without, filter)).flatten();
        let ReplayResult { violations, until, is_whole_run, matches, .. } = whole.unwrap_or(result);
        self.experiments.push(Experiment {
            without,
            withheld: filter.map(|_| matches.withheld),
            prevented,
            violation_ns: violations
                .first()
                .map(|violation| self.replayer.focus.zero + violation.at_ms.0),
            until_ns: (!is_whole_run).then_some(until),
        });
    }

    /// Replays without `what`, if the plan has any of it.
    fn omit(&mut self, what: Omission) {
        if what.changes(self.replayer.plan)
            && let Some(result) = self.replayer.without(what, None)
        {
            self.record(what, None, result);
        }
    }

    /// Tries `filter`, and keeps it as the best so far if it prevents the violation.
    fn attempt(
        &mut self,
        filter: MessageFilter,
        best: &mut Option<(MessageFilter, ReplayResult)>,
    ) -> bool {
        if best.as_ref().is_some_and(|(known, _)| *known == filter) {
            return true;
        }
        let result = self.replayer.without(Omission::Messages, Some(filter));
        let Some(result) = result else { return false };
        let prevents =
            result.matches.withheld.count > 0 && self.is_prevented(&result, Some(filter));
        if prevents {
            *best = Some((filter, result));
        }
        prevents
    }

    /// Narrows `widest` to as few and as late messages as still prevent the violation. Returns
    /// whether any do.
    fn withhold(&mut self, widest: MessageFilter, suspects: &[DeliveredMessage]) -> bool {
        let focus = self.replayer.focus;
        let mut times: Vec<_> = suspects
            .iter()
            .filter(|suspect| widest.fits(suspect))
            .map(|suspect| suspect.at)
            .collect();
        times.dedup();
        let starts =
            &times[..times.partition_point(|&at| at <= focus.zero + focus.violation.at_ms.0)];
        let between = |from, to| MessageFilter { during: Interval::new(from, to), ..widest };
        let mut best = None;
        let from_the_last = |count: usize| between(starts[starts.len() - count], widest.during.to);
        if self.replayer.replays_left() < FEW_REPLAYS && !starts.is_empty() {
            self.attempt(widest, &mut best);
        }
        if let Some(count) =
            least(starts.len(), |count| self.attempt(from_the_last(count), &mut best))
        {
            let ends = &times[starts.len() - count..];
            least(ends.len(), |count| self.attempt(between(ends[0], ends[count - 1]), &mut best));
        }

        type Narrowing<'a> = &'a dyn Fn(MessageFilter, &DeliveredMessage) -> MessageFilter;
        let narrowings: [Narrowing<'_>; 4] = [
            &|filter, first| MessageFilter { kind: first.kind, ..filter },
            &|filter, first| MessageFilter { from: NodeSet::only(first.from), ..filter },
            &|filter, _| MessageFilter { to: filter.to & NodeSet::only(focus.culprit), ..filter },
            &|filter, first| MessageFilter { to: NodeSet::only(first.to), ..filter },
        ];
        for narrow in narrowings {
            let Some((filter, ReplayResult { matches, .. })) = &best else { break };
            let narrower = narrow(*filter, &matches.deliveries[0]);
            let left = matches.deliveries.iter().filter(|delivery| narrower.fits(delivery)).count();
            if (1..matches.withheld.count).contains(&left) {
                self.attempt(narrower, &mut best);
            }
        }
        let Some((filter, result)) = best else { return false };
        self.record(Omission::Messages, Some(filter), result);
        true
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_least_count_that_holds_is_found() {
        for (most, wanted) in (0..40).flat_map(|most| (1..42).map(move |wanted| (most, wanted))) {
            assert_eq!(
                super::least(most, |count| count >= wanted),
                (wanted <= most).then_some(wanted)
            );
        }
    }
}
