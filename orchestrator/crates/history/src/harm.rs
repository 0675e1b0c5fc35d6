//! When a link really did harm. A link that loses a share of its datagrams, or has a queue, may
//! carry them all in time for many cycles, and is no excuse for what happens then.

use pulse_node::{Interval, RealTime, Span};
use pulse_scenario::{Fate, Link};
use serde::{Deserialize, Serialize};

/// The number is fixed, so that counting a datagram never allocates.
const MAX_STRETCHES: usize = 4;

/// A few stretches of time that hold every loss, flip and late datagram of one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HarmTimes([Option<Interval>; MAX_STRETCHES]);

/// One such stretch, as the record keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Harm {
    pub link: Link,
    #[serde(flatten)]
    pub during: Interval,
}

/// The part of d that a shaper in real time leaves to the host. Any datagram during a longer stall
/// counts as late.
pub fn hosts_share_of(d: Span) -> Span {
    d / 4
}

/// The rest of d. A datagram that the shaper holds for longer counts as late.
pub fn shapers_share_of(d: Span) -> Span {
    d - hosts_share_of(d)
}

impl HarmTimes {
    /// Notes the fate of a datagram, which is late if it takes longer than `in_time`.
    pub fn note(&mut self, fate: Fate, sent: RealTime, in_time: Span) {
        let Fate::Delivered { first, duplicate, .. } = fate else { return self.note_loss(sent) };
        for copy in [first].into_iter().chain(duplicate) {
            if copy.flip.is_some() {
                self.note_loss(sent);
            }
            self.note_delay(sent, copy.delay, in_time);
        }
    }

    pub fn note_loss(&mut self, sent: RealTime) {
        self.add(Interval::new(sent, sent));
    }

    /// A late datagram does harm until it is within `in_time` of its receiver.
    pub fn note_delay(&mut self, sent: RealTime, delay: Span, in_time: Span) {
        if delay > in_time {
            self.add(Interval::new(sent, sent + (delay - in_time)));
        }
    }

    pub fn stretches(&self) -> impl Iterator<Item = Interval> + use<> {
        self.0.into_iter().flatten()
    }

    /// Where there is no room for another stretch, the two that lie closest become one.
    pub(super) fn add(&mut self, new: Interval) {
        if let Some(known) = self.0.iter_mut().flatten().find(|known| known.overlaps(new)) {
            *known = new.spanning(Some(*known));
        } else if let Some(free) = self.0.iter_mut().find(|place| place.is_none()) {
            *free = Some(new);
        } else {
            let mut all = [new; MAX_STRETCHES + 1];
            all.iter_mut().zip(self.stretches()).for_each(|(place, known)| *place = known);
            all.sort_unstable_by_key(|stretch| stretch.from);
            let gap_after = |&index: &usize| all[index + 1].from - all[index].to;
            let first = (0..MAX_STRETCHES).min_by_key(gap_after).unwrap_or_default();
            all[first] = all[first].spanning(Some(all[first + 1]));
            self.0 = std::array::from_fn(|index| Some(all[index + usize::from(index > first)]));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_harm_is_kept_and_so_are_the_longest_calms() {
        let mut harms = HarmTimes::default();
        harms.note_delay(RealTime(0), Span(5), Span(5));
        assert_eq!(harms.stretches().count(), 0, "a datagram that meets the bound is in time");
        harms.note_delay(RealTime(10), Span(8), Span(5));
        [12, 15, 100, 101, 200, 300, 305]
            .map(RealTime)
            .into_iter()
            .for_each(|at| harms.note_loss(at));
        let kept: Vec<_> = harms.stretches().map(|kept| (kept.from.0, kept.to.0)).collect();
        assert_eq!(kept, [(10, 15), (100, 101), (200, 200), (300, 305)]);
    }
}
