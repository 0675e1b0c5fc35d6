//! The simulator's future: events in order of time, and within one instant by their age.
//!
//! Nearly every event is a delivery less than `d` ahead. Those go into a wheel of short slices of
//! time, each sorted only when its turn comes. A heap takes the rest. An event for many nodes
//! is stored once, and only small tickets are moved about.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use pulse_node::{NodeId, RealTime, Span};

use crate::topology::Ties;

const SLICES: usize = u64::BITS as usize;
const SLOT_BITS: u32 = 24;

/// From the top: time, serial number (32 bits), slot, node. So tickets sort as plain numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u128);

impl Ticket {
    const NONE: Self = Self(u128::MAX);

    #[inline]
    fn time(self) -> u64 {
        (self.0 >> 64) as u64
    }
}

/// A stored event, for which tickets can be issued until it is released.
#[derive(Clone, Copy)]
pub struct Slot(u32);

pub struct Queue<E> {
    /// Each event, with the count of its tickets, and one more until it is released.
    slots: Vec<(E, u32)>,
    free: Vec<Slot>,
    /// It wraps, which could only reorder events of one instant, and the same way in every run.
    serial: u32,
    ties: Ties,
    now: u64,
    /// Due at `now`.
    immediate: VecDeque<Ticket>,
    /// The slice in hand, the next ticket last.
    current: Vec<Ticket>,
    /// A time's slice is `time >> shift`. The wheel holds those that follow `current_slice`.
    shift: u32,
    current_slice: u64,
    wheel: [Vec<Ticket>; SLICES],
    occupied: u64,
    heap: BinaryHeap<Reverse<Ticket>>,
}

impl<E: Clone> Queue<E> {
    /// A queue whose wheel reaches at least `d` ahead.
    pub fn new(d: Span, ties: Ties) -> Self {
        Self {
            slots: Vec::with_capacity(128),
            free: Vec::with_capacity(128),
            serial: 0,
            ties,
            now: 0,
            immediate: VecDeque::with_capacity(64),
            current: Vec::new(),
            shift: (d.0 as u64 / (SLICES as u64 - 2)).next_power_of_two().ilog2(),
            current_slice: 0,
            wheel: std::array::from_fn(|_| Vec::new()),
            occupied: 0,
            heap: BinaryHeap::with_capacity(64),
        }
    }

    /// Whether so many events wait that the run must be given up.
    #[inline]
    pub fn is_overfull(&self) -> bool {
        self.slots.len() >= 1 << (SLOT_BITS - 1)
    }

    #[inline]
    pub fn store(&mut self, event: E) -> Slot {
        if let Some(slot) = self.free.pop() {
            self.slots[slot.0 as usize] = (event, 1);
            return slot;
        }
        self.slots.push((event, 1));
        Slot(self.slots.len() as u32 - 1)
    }

    #[inline(always)]
    pub fn release(&mut self, slot: Slot) -> &E {
        let (event, holders) = &mut self.slots[slot.0 as usize];
        *holders -= 1;
        if *holders == 0 {
            self.free.push(slot);
        }
        event
    }

    /// Makes a stored event happen to `node` at `at`, which must not lie in the past.
    #[inline(always)]
    pub fn issue(&mut self, slot: Slot, at: RealTime, node: NodeId) {
        self.slots[slot.0 as usize].1 += 1;
        self.serial = self.serial.wrapping_add(1);
        let rank = if self.ties == Ties::OldestFirst { self.serial } else { !self.serial };
        let low = u64::from(rank) << 32 | u64::from(slot.0) << 8 | u64::from(node.0);
        let ticket = Ticket((at.0 as u128) << 64 | u128::from(low));
        let slice = ticket.time() >> self.shift;
        if ticket.time() == self.now {
            match self.ties {
                Ties::OldestFirst => self.immediate.push_back(ticket),
                Ties::NewestFirst => self.immediate.push_front(ticket),
            }
        } else if slice.wrapping_sub(self.current_slice + 1) < SLICES as u64 - 1 {
            self.wheel[slice as usize % SLICES].push(ticket);
            self.occupied |= 1 << (slice as usize % SLICES);
        } else {
            self.heap.push(Reverse(ticket));
        }
    }

    pub fn push(&mut self, at: RealTime, node: NodeId, event: E) {
        let slot = self.store(event);
        self.issue(slot, at, node);
        self.release(slot);
    }

    /// The next event, if it comes before `limit`.
    #[inline(always)]
    pub fn pop_before(&mut self, limit: RealTime) -> Option<(RealTime, NodeId, E)> {
        let far = self.heap.peek().map_or(Ticket::NONE, |ticket| ticket.0);
        if self.current.is_empty() && self.immediate.is_empty() {
            // Turned past the limit, the wheel would be too far on for what is added then.
            self.turn_wheel(far.time().min(limit.0 as u64));
        }
        let near = self.current.last().copied().unwrap_or(Ticket::NONE);
        // What the wheel or the heap holds for this instant is older than what is immediate.
        let is_overtaken =
            || self.ties == Ties::NewestFirst || near.time().min(far.time()) > self.now;
        let ticket = if !self.immediate.is_empty() && is_overtaken() {
            (self.now < limit.0 as u64).then(|| self.immediate.pop_front())??
        } else if near < far {
            self.current.pop_if(|_| near.time() < limit.0 as u64)?
        } else {
            (far.time() < limit.0 as u64).then(|| self.heap.pop())??.0
        };
        self.now = ticket.time();
        Some((
            RealTime(self.now as i64),
            NodeId(ticket.0 as u8),
            self.release(Slot(ticket.0 as u32 >> 8)).clone(),
        ))
    }

    /// Takes the next occupied slice in hand, but goes no further than the time `until`.
    #[inline(never)]
    fn turn_wheel(&mut self, until: u64) {
        let first = self.current_slice + 1;
        let next = first + u64::from(self.occupied.rotate_right(first as u32).trailing_zeros());
        if self.occupied == 0 || until >> self.shift < next {
            self.current_slice = self.current_slice.max(until >> self.shift);
            return;
        }
        self.current_slice = next;
        self.occupied &= !(1 << (next as usize % SLICES));
        std::mem::swap(&mut self.current, &mut self.wheel[next as usize % SLICES]);
        self.current.reverse();
        self.current.sort_unstable_by(|a, b| b.cmp(a));
    }
}

#[cfg(test)]
mod tests {
    use pulse_node::Dice;

    use super::*;

    #[test]
    fn events_come_out_as_from_a_plain_sorted_list() {
        compare_with_a_list(Ties::OldestFirst, 1);
        compare_with_a_list(Ties::NewestFirst, -1);
    }

    fn compare_with_a_list(ties: Ties, direction: i32) {
        let (dice, d) = (&mut Dice::new(1), Span(10_000));
        let (mut queue, mut plain, mut now) =
            (Queue::new(d, ties), std::collections::BTreeSet::new(), RealTime(0));
        for serial in (0..200_000).map(|count| count * direction) {
            let reach = dice.pick(&[Span::ZERO, Span(50), d, d, d * 3, d * 100]);
            let time = now + dice.span(Span::ZERO, reach);
            if dice.below(20) < 9 {
                queue.push(time, NodeId(0), serial);
                plain.insert((time, serial));
                continue;
            }
            let expected = plain
                .first()
                .copied()
                .filter(|&(at, _)| at < time)
                .inspect(|first| _ = plain.remove(first));
            assert_eq!(queue.pop_before(time).map(|(at, _, serial)| (at, serial)), expected);
            now = expected.map_or(time, |(at, _)| at);
        }
    }
}
