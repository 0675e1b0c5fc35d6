//! The limits of an excuse: whether the host's trouble was near enough and large enough to have
//! caused a violation, and whether the violation keeps coming back.

use std::cmp::Reverse;

use pulse_history::Interval;
use pulse_node::{RealTime, Span};
use pulse_property::{Ms, Violation};

use crate::assumptions::Assumption;
use crate::cure::Cure;
use crate::custom::CUSTOM;
use crate::diagnosis::Diagnosis;
use crate::observed::ObservedRun;
use crate::pulses;
use crate::trouble::{Breach, ClassifiedTrouble};

/// A violation that comes back after this many excuses is the protocol's own.
const EXCUSES_OF_A_RECURRENCE: usize = 3;
/// Two misses are the same if they differ by no more than the larger, divided by this.
const LIKENESS: i64 = 5;
/// For this many cycles after a miss, others may be its echo.
const CYCLES_OF_ECHO: i64 = 3;
/// For this many cycles after a stall, a protocol may still correct by what it measured then.
pub(super) const CYCLES_OF_AFTERMATH: i64 = 2;

/// How well the host's trouble accounts for one violation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Explanation {
    /// The host took the missing time from a node just then, or a datagram had just been lost.
    Direct,
    /// An earlier breach was large enough.
    Breach,
    /// An earlier stall within d was large enough.
    BriefStall,
    /// Each stall or delay was smaller than the miss, and this was the longest. Yet it broke the
    /// model, or several came at once, so the protocol cannot be blamed either.
    TooSmall(Span),
    None,
}

/// Breaches or stalls in order of their beginnings. A long run on a busy host has very many.
struct Timeline<'a> {
    all: Vec<&'a Breach>,
    longest: Span,
}

impl<'a> Timeline<'a> {
    fn new(breaches: &'a [Breach]) -> Self {
        let mut all: Vec<&Breach> =
            breaches.iter().filter(|breach| !breach.location.nodes().is_empty()).collect();
        all.sort_by_key(|breach| breach.during.from);
        let longest = all.iter().map(|breach| breach.during.length()).max().unwrap_or_default();
        Self { all, longest }
    }

    fn overlapping(&self, during: Interval) -> Vec<&'a Breach> {
        let first =
            self.all.partition_point(|breach| breach.during.from < during.from - self.longest);
        let begun = self.all[first..].iter().take_while(|breach| breach.during.from <= during.to);
        begun.filter(|breach| breach.during.overlaps(during)).copied().collect()
    }
}

pub(super) struct Limits<'a> {
    run: &'a ObservedRun<'a>,
    breaches: Timeline<'a>,
    brief: Timeline<'a>,
}

impl<'a> Limits<'a> {
    pub(super) fn new(run: &'a ObservedRun<'a>, trouble: &'a ClassifiedTrouble) -> Self {
        Self {
            run,
            breaches: Timeline::new(&trouble.seen_singly),
            brief: Timeline::new(&trouble.brief),
        }
    }

    /// Whether nothing that the host did could have caused it.
    pub(super) fn is_unexplained(&self, violation: &Violation) -> bool {
        self.explanation(violation) == Explanation::None
    }

    /// Why `violations` must not count as excused, if the excuse for one of them is too weak.
    pub(super) fn weak_excuse(&self, violations: &[Violation]) -> Option<Diagnosis> {
        // Nothing tells how large a miss of the user's own promise is, or how soon it should be over.
        if let Some(own) = violations.iter().find(|violation| violation.property == CUSTOM) {
            let finding = format!(
                "your checker found a violation at {}, but the host or network had broken the bound d",
                own.at_ms
            );
            return Some(Diagnosis::new(finding, Cure::RepeatOrRaiseD));
        }
        let explained = |violation: &Violation| {
            Some((violation.excess()?, violation.seen_ms(), self.explanation(violation)))
        };
        let mut misses: Vec<(Span, Ms, Explanation)> =
            violations.iter().filter_map(explained).collect();
        misses.sort_by_key(|&(excess, ..)| Reverse(excess));
        let weak = |(excess, at): (Span, Ms), reason: &str, cure| {
            Diagnosis::new(
                format!("a bound was missed by {} at {at}, and {reason}", Ms(excess)),
                cure,
            )
        };
        let too_large = misses.iter().find_map(|&(excess, at, explanation)| {
            let reason = match explanation {
                Explanation::TooSmall(longest) => format!("the host's longest stall or delay before that, {}, is too short to show that it was the cause", Ms(longest)),
                Explanation::None => "only a planned fault together with much earlier trouble on the host would excuse it".to_owned(),
                Explanation::Direct | Explanation::Breach | Explanation::BriefStall => return None,
            };
            Some(weak((excess, at), &reason, Cure::RepeatOrRaiseD))
        });
        too_large.or_else(|| {
            misses.retain(|&(.., explanation)| explanation == Explanation::BriefStall);
            // The smaller a miss, the more stalls are as large.
            let &(excess, at, _) =
                misses.get(misses.partition_point(|&(excess, ..)| !self.are_standing(excess)))?;
            let reason =
                "the host stalled for that long so often that it would excuse any such miss";
            Some(weak((excess, at), reason, Cure::FreeTheHostOrLoosen))
        })
    }

    /// Whether one and the same miss came back after each of `excuses`. What a host causes varies
    /// with its stalls, in size and from node to node.
    pub(super) fn has_a_recurring_miss(
        &self,
        violations: &[Violation],
        excuses: &[&Breach],
    ) -> bool {
        let cycle = self.run.plan.bounds().cycle_max;
        let misses = self.not_held_back(violations);
        let Some(first) = misses.first().map(|&miss| self.time_of(miss)) else { return false };
        let recurs = |original: &Violation| {
            let alike = misses.iter().copied().filter(|other| are_alike(original, other));
            let times: Vec<RealTime> = alike.map(|other| self.time_of(other)).collect();
            let is_echo = |other: &&Violation| {
                let at = self.time_of(other);
                !Interval::new(at - cycle * CYCLES_OF_ECHO, at + cycle).slice(&times).is_empty()
            };
            let is_excused_anew = |pair: &&[RealTime]| {
                excuses
                    .iter()
                    .any(|excuse| pair[0] < excuse.during.to && excuse.during.from <= pair[1])
            };
            times[times.len() - 1] - times[0] > self.run.plan.longest_recovery()
                && misses.iter().all(is_echo)
                && times
                    .windows(2)
                    .filter(is_excused_anew)
                    .nth(EXCUSES_OF_A_RECURRENCE - 2)
                    .is_some()
        };
        misses
            .iter()
            .take_while(|miss| self.time_of(miss) <= first + cycle)
            .any(|miss| recurs(miss))
    }

    /// In order of time, the violations of the nodes that the host had not just held back. A node that
    /// it has may take the same way back into step each time.
    fn not_held_back<'v>(&self, violations: &'v [Violation]) -> Vec<&'v Violation> {
        let (direct, mut others): (Vec<&Violation>, Vec<&Violation>) = violations
            .iter()
            .partition(|violation| self.explanation(violation) == Explanation::Direct);
        let skew = self.run.plan.bounds().skew;
        others.retain(|violation| {
            let at = self.time_of(violation);
            let recently = Interval::new(at - self.run.plan.longest_recovery(), at + skew);
            !direct.iter().any(|held| {
                recently.contains(self.time_of(held))
                    && !(held.culprits & violation.culprits).is_empty()
            })
        });
        others.sort_by_key(|violation| violation.seen_ms());
        others
    }

    fn time_of(&self, violation: &Violation) -> RealTime {
        self.run.during.from + violation.seen_ms().0
    }

    fn explanation(&self, violation: &Violation) -> Explanation {
        let bounds = self.run.plan.bounds();
        let at = self.time_of(violation);
        let missing = pulses::missing_time(violation, self.run.plan.cycle);
        let missing = Interval::new(at + missing.0, at + missing.1);
        // A stall that began after the bound was missed may still have made the miss larger.
        let latest = missing.to.max(self.run.during.from + violation.at_ms.0 + bounds.skew);
        let before = Interval::new(at - self.run.plan.longest_recovery(), latest);
        let breaches = self.breaches.overlapping(before);
        let brief = self.brief.overlapping(before);
        let mut losses = breaches.iter().filter(|breach| breach.kind == Assumption::Loss);
        let has_loss = losses.clone().next().is_some();
        if losses.any(|loss| loss.during.to >= at - bounds.cycle_max) {
            return Explanation::Direct;
        }
        // A wrong value, or an event that never came, has no size. Only a breach can explain it.
        let Some(excess) = violation.excess() else {
            return if breaches.is_empty() { Explanation::None } else { Explanation::Breach };
        };
        let taken = |stalls: &[&Breach]| time_taken(stalls, violation, missing);
        let longest = |stalls: &[&Breach]| stalls.iter().map(|stall| stall.longest).max();
        // Built-in protocols ignore a message that comes too late, so any breach may unsettle them.
        let is_built_in = (violation.node_set() & self.run.plan.users_nodes()).is_empty();
        if taken(&breaches) >= excess || brief.chunks(1).any(|stall| taken(stall) >= excess) {
            Explanation::Direct
        } else if has_loss
            || longest(&breaches).is_some_and(|longest| is_built_in || longest >= excess)
        {
            Explanation::Breach
        } else if longest(&brief) >= Some(excess) {
            Explanation::BriefStall
        } else if !breaches.is_empty() || taken(&brief) >= excess {
            Explanation::TooSmall(longest(&breaches).max(longest(&brief)).unwrap_or_default())
        } else {
            Explanation::None
        }
    }

    /// Whether most of the run lies in the aftermath of some stall of at least this length.
    fn are_standing(&self, length: Span) -> bool {
        let aftermath = self.run.plan.bounds().cycle_max * CYCLES_OF_AFTERMATH;
        let stalls = self.brief.all.iter().filter(|stall| stall.longest >= length);
        let stalls =
            stalls.map(|stall| Interval::new(stall.during.from, stall.during.to + aftermath));
        self.run.during.covered_by(stalls) * 2 > self.run.during.length()
    }
}

/// How much of `during` some stalls took from the nodes of a violation.
fn time_taken(stalls: &[&Breach], violation: &Violation, during: Interval) -> Span {
    let stalls = stalls.iter().filter(|stall| {
        stall.during.overlaps(during) && !(stall.location.nodes() & violation.node_set()).is_empty()
    });
    // One stall may be seen several times, and a wait lies only somewhere in its interval.
    let sum = stalls.clone().fold(Span::ZERO, |sum, stall| sum + stall.longest);
    sum.min(during.covered_by(stalls.map(|stall| stall.during)))
}

fn are_alike(one: &Violation, other: &Violation) -> bool {
    let have_one_size = match (one.excess(), other.excess()) {
        (Some(one), Some(other)) => (one - other).abs() <= one.max(other) / LIKENESS,
        (one, other) => one == other,
    };
    one.kind == other.kind && one.culprits == other.culprits && have_one_size
}
