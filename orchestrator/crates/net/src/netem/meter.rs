//! Counts the effects on one link that netem keeps no count of, from when packets entered and left.

use std::collections::BTreeMap;

use pulse_history::Counters;
use pulse_node::{Ppm, RealTime, Span};
use pulse_scenario::Shape;

/// A busy host may keep a datagram in netem for this much past its delay.
pub(crate) const GRACE_PERIOD: Span = Span::from_millis(1000);
/// How wrong the distance between two of the kernel's stamps may be, once they are on our clock.
const STAMP_ERROR: Span = Span(500_000);

/// One packet that has entered.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EnteredPacket {
    serial: u64,
    pub entered: RealTime,
    /// When it has left at the latest, if it is not lost.
    pub due: RealTime,
    /// What its bandwidth allows for it.
    sending: Span,
}

/// How a packet left.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Departure {
    pub is_duplicate: bool,
    pub is_flipped: bool,
}

#[derive(Default)]
pub(crate) struct LinkMeter {
    shape: Shape,
    /// While the shape changes, the one before may still hold.
    earlier: Option<Shape>,
    /// A packet that may take longer counts as late.
    pub in_time: Span,
    /// Packets that entered before this met another shape.
    since: RealTime,
    counters: Counters,
    entered: u64,
    /// The packets of this shape that have not left, by serial number.
    inside: BTreeMap<u64, EnteredPacket>,
    last_lost: Option<u64>,
    last_left: Option<u64>,
    /// Under a bandwidth limit: when the link is free at the soonest, and at the latest.
    free_at: [RealTime; 2],
}

impl LinkMeter {
    /// With no `since`, the change is only beginning.
    pub(crate) fn reshape(&mut self, shape: Shape, since: Option<RealTime>) {
        let earlier = since.is_none().then_some(self.shape);
        let entered = self.entered;
        let since = since.unwrap_or(RealTime::NEVER);
        let free_at = [RealTime(0), self.free_at[1]];
        // What entered during the change is in no phase's counts, but it may have been late.
        let counters = Counters { harms: self.counters.harms, ..Counters::default() };
        let in_time = self.in_time;
        *self =
            Self { shape, earlier, in_time, since, counters, entered, free_at, ..Self::default() };
    }

    /// `frame_bytes` are fewer than `bytes` if it is the first of several fragments.
    pub(crate) fn enter(
        &mut self,
        at: RealTime,
        bytes: usize,
        frame_bytes: usize,
    ) -> EnteredPacket {
        let shapes = [self.shape, self.earlier.unwrap_or(self.shape)];
        let sending = shapes.map(|shape| shape.bandwidth.time_for(bytes));
        let mut due = at + shapes[0].longest().max(shapes[1].longest());
        if shapes.iter().any(Shape::is_limited) {
            // A duplicate may take its turn without being seen to enter.
            let copies = if self.shape.duplicate > Ppm::ZERO { 2 } else { 1 };
            due = due.max(self.free_at[1]) + sending[0].max(sending[1]) * copies;
        }
        self.free_at[1] = self.free_at[1].max(due);
        self.counters.harms.note_delay(at, due - at, self.in_time);
        self.entered += 1;
        let sending = self.shape.bandwidth.time_for(frame_bytes);
        let packet = EnteredPacket { serial: self.entered, entered: at, due, sending };
        if at >= self.since {
            self.counters.watched += 1;
            self.inside.insert(packet.serial, packet);
        }
        packet
    }

    pub(crate) fn leave(&mut self, at: RealTime, packet: EnteredPacket, departure: Departure) {
        if packet.entered < self.since {
            return;
        }
        self.inside.remove(&packet.serial);
        self.counters.duplicated +=
            u64::from(departure.is_duplicate && self.shape.duplicate > Ppm::ZERO);
        self.counters.flipped += u64::from(departure.is_flipped);
        let may_skip = self.shape.reorder > Ppm::ZERO;
        let mut soonest = packet.entered + self.shape.delay - self.shape.jitter;
        if self.shape.is_limited() {
            soonest = soonest.max(self.free_at[0]) + packet.sending;
        }
        if at + STAMP_ERROR < soonest {
            self.counters.reordered += u64::from(may_skip);
            self.counters.unthrottled += u64::from(!may_skip && self.shape.is_limited());
        } else if self.shape.is_limited() {
            self.free_at[0] = soonest;
            self.last_left = Some(packet.serial);
            self.counters.count_throttled(at - packet.entered);
        }
    }

    /// Takes for lost what was due before `time`, and has not left.
    pub(crate) fn give_up(&mut self, time: RealTime) {
        while let Some(first) = self.inside.first_entry().filter(|entry| entry.get().due < time) {
            let serial = first.remove().serial;
            let follows = self.last_lost.replace(serial) == Some(serial - 1);
            self.counters.dropped_in_a_row += u64::from(follows && self.shape.bursts().is_some());
        }
    }

    /// What was inside may have left unseen.
    pub(crate) fn lose_track(&mut self) {
        self.inside.clear();
    }

    /// The counters since the last call.
    pub(crate) fn take(&mut self, now: RealTime) -> Counters {
        self.give_up(now);
        // What still waits for its turn will take longer than anything that has left.
        let waiting = self.inside.values().filter(|packet| Some(packet.serial) > self.last_left);
        let longest = waiting.map(|packet| packet.due - packet.entered).max();
        if let Some(longest) = longest.filter(|_| self.shape.is_limited()) {
            let so_far = &mut self.counters.longest_throttled_ns;
            *so_far = longest.max(*so_far);
        }
        std::mem::take(&mut self.counters)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Packets of 100 bytes enter at 0 ms. Each leaves at its time, or never.
    fn count(shape: Shape, departures: &[Option<i64>]) -> Counters {
        let mut meter = LinkMeter::default();
        let at = |ms| RealTime(0) + Span::from_millis(ms);
        meter.reshape(shape, Some(at(0)));
        let packets: Vec<_> = departures.iter().map(|_| meter.enter(at(0), 100, 100)).collect();
        for (packet, departure) in packets.into_iter().zip(departures) {
            departure.iter().for_each(|&ms| meter.leave(at(ms), packet, Departure::default()));
        }
        meter.take(at(35))
    }

    fn delayed() -> Shape {
        Shape { delay: Span::from_millis(5), ..Shape::default() }
    }

    #[test]
    fn a_limit_that_netem_ignored_shows_and_so_does_a_queue_that_is_not_yet_over() {
        let shape = Shape { bandwidth: "80kbit".parse().unwrap(), ..delayed() };
        let kept = count(shape, &[Some(15), Some(25), None, None]);
        assert_eq!((kept.throttled, kept.unthrottled), (2, 0));
        assert_eq!(kept.longest_throttled_ns, Span::from_millis(45));
        assert_eq!(count(shape, &[Some(15), Some(16)]).unthrottled, 1);
    }

    #[test]
    fn only_what_skips_the_delay_is_reordered_and_only_neighbours_are_lost_in_a_row() {
        let reordering = Shape { reorder: Ppm(1), ..delayed() };
        assert_eq!(count(reordering, &[Some(9), Some(0), Some(5)]).reordered, 1);
        let bursty = Shape { loss: Ppm(1), loss_burst: 3, ..delayed() };
        assert_eq!(count(bursty, &[None, Some(5), None, None, None]).dropped_in_a_row, 2);
        assert_eq!(count(bursty, &[None, Some(5), None, Some(5)]).dropped_in_a_row, 0);
    }
}
