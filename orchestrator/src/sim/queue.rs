//! The simulator's future: events in order of time, and within one instant by their age.
//!
//! Nearly every event is a delivery less than `d` ahead. Those go into a wheel of slices of time, so
//! short that most hold one event. A fuller slice is sorted when its turn comes. A heap takes the rest.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use pulse_node::{NodeId, RealTime, Span};

use crate::topology::Ties;

const WORD: u64 = u64::BITS as u64;
const SLICES: usize = (WORD * WORD) as usize;
/// Short of a whole turn, so that no word of `occupied` has slices of two turns.
const REACH: u64 = SLICES as u64 - WORD;
/// Ends a list of entries.
const END: u32 = u32::MAX;

/// From the top: time, rank within the instant, entry. So tickets sort as plain numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u128);

impl Ticket {
    const NONE: Self = Self(u128::MAX);

    #[inline]
    fn new(time: u64, rank: u32, entry: u32) -> Self {
        Self(u128::from(time) << 64 | u128::from(rank) << 32 | u128::from(entry))
    }

    #[inline]
    fn time(self) -> u64 {
        (self.0 >> 64) as u64
    }
}

struct Entry<E> {
    time: u64,
    rank: u32,
    /// In the list of its slice, or of the free entries.
    next: u32,
    node: NodeId,
    event: E,
}

pub struct Queue<E> {
    entries: Vec<Entry<E>>,
    free: u32,
    /// It wraps, which could only reorder events of one instant, and the same way in every run.
    rank: u32,
    rank_step: u32,
    ties: Ties,
    now: u64,
    /// Due at `now`.
    immediate: VecDeque<u32>,
    /// The rest of the slice in hand, the next ticket last.
    current: Vec<Ticket>,
    /// A time's slice is `time >> shift`. The wheel holds those after that of `now`.
    shift: u32,
    /// The entry that each slice got last.
    wheel: [u32; SLICES],
    /// One bit for each slice, and one for each word of those.
    occupied: [u64; WORD as usize],
    occupied_words: u64,
    heap: BinaryHeap<Reverse<Ticket>>,
    /// The first of the heap.
    far: Ticket,
}

impl<E: Clone> Queue<E> {
    /// A queue whose wheel reaches at least `d` ahead.
    pub fn new(d: Span, ties: Ties) -> Self {
        let (rank, rank_step) = if ties == Ties::OldestFirst { (0, 1) } else { (!0, !0) };
        Self {
            entries: Vec::with_capacity(256),
            free: END,
            rank,
            rank_step,
            ties,
            now: 0,
            immediate: VecDeque::with_capacity(64),
            current: Vec::with_capacity(64),
            shift: (d.0 as u64).div_ceil(REACH - 2).next_power_of_two().ilog2(),
            wheel: [END; SLICES],
            occupied: [0; WORD as usize],
            occupied_words: 0,
            heap: BinaryHeap::with_capacity(64),
            far: Ticket::NONE,
        }
    }

    /// The most events that have waited at once.
    #[inline]
    pub fn peak(&self) -> usize {
        self.entries.len()
    }

    /// Makes `event` happen to `node` at `at`, which must not lie in the past.
    pub fn push(&mut self, at: RealTime, node: NodeId, event: E) {
        self.push_with(at, node, || event.clone());
    }

    /// The same, with the event built in its place.
    #[inline(always)]
    pub fn push_with(&mut self, at: RealTime, node: NodeId, event: impl Fn() -> E) {
        if self.free as usize >= self.entries.len() {
            self.grow(event());
        }
        self.rank = self.rank.wrapping_add(self.rank_step);
        let (time, rank, index) = (at.0 as u64, self.rank, self.free);
        let (entry, slice) = (&mut self.entries[index as usize], time >> self.shift);
        (self.free, entry.time, entry.rank, entry.node) = (entry.next, time, rank, node);
        entry.event = event();
        if slice.wrapping_sub((self.now >> self.shift) + 1) < REACH {
            let place = slice as usize % SLICES;
            entry.next = std::mem::replace(&mut self.wheel[place], index);
            self.occupied[place / WORD as usize] |= 1 << (slice % WORD);
            self.occupied_words |= 1 << (place / WORD as usize);
        } else if time != self.now {
            self.push_far(Ticket::new(time, rank, index));
        } else if self.ties == Ties::OldestFirst {
            self.immediate.push_back(index);
        } else {
            self.immediate.push_front(index);
        }
    }

    #[cold]
    fn grow(&mut self, event: E) {
        self.free = self.entries.len() as u32;
        self.entries.push(Entry { time: 0, rank: 0, next: END, node: NodeId(0), event });
    }

    #[inline(never)]
    fn push_far(&mut self, ticket: Ticket) {
        self.far = self.far.min(ticket);
        self.heap.push(Reverse(ticket));
    }

    /// The next event, if it comes before `limit`. Otherwise time moves on to that.
    #[inline(always)]
    pub fn pop_before(&mut self, limit: RealTime) -> Option<(RealTime, NodeId, &E)> {
        let limit = limit.0 as u64;
        let index = match self.plainly_next(limit) {
            Some(index) => index,
            None => self.next_before(limit)?,
        };
        let entry = &mut self.entries[index as usize];
        (self.now, entry.next, self.free) = (entry.time, self.free, index);
        Some((RealTime(entry.time as i64), entry.node, &entry.event))
    }

    /// The two usual cases: an immediate event with no rival, and one that has a slice to itself.
    #[inline(always)]
    fn plainly_next(&mut self, limit: u64) -> Option<u32> {
        let until = self.far.time().min(limit);
        if let Some(&near) = self.current.last() {
            // Fixed delays put many events on one instant, and make this the usual case.
            let is_next = self.immediate.is_empty() && near.time() < until;
            return self.current.pop_if(|_| is_next).map(|ticket| ticket.0 as u32);
        }
        if !self.immediate.is_empty() {
            return if self.now < until { self.immediate.pop_front() } else { None };
        }
        let place = self.next_place();
        let entry = self.entries.get(self.wheel[place] as usize)?;
        (entry.next == END && entry.time < until).then(|| self.take_list(place))
    }

    /// The place on the wheel of the next occupied slice, or any place if there is none.
    #[inline(always)]
    fn next_place(&self) -> usize {
        let first_word = (self.now >> self.shift) / WORD;
        // The extra bits spare the processor a test for zero.
        let lowest = |bits: u64| u64::from((bits | 1 << (WORD - 1)).trailing_zeros());
        let word =
            (first_word + lowest(self.occupied_words.rotate_right(first_word as u32))) % WORD;
        (word * WORD + lowest(self.occupied[word as usize])) as usize % SLICES
    }

    /// `place` is the next, and occupied.
    #[inline(always)]
    fn take_list(&mut self, place: usize) -> u32 {
        let word = place / WORD as usize;
        let bits = &mut self.occupied[word];
        *bits &= bits.wrapping_sub(1);
        self.occupied_words ^= u64::from(*bits == 0) << word;
        std::mem::replace(&mut self.wheel[place], END)
    }

    #[inline(never)]
    fn next_before(&mut self, limit: u64) -> Option<u32> {
        if self.current.is_empty() && self.immediate.is_empty() {
            self.take_slice_in_hand(self.far.time().min(limit));
        }
        let near = self.current.last().copied().unwrap_or(Ticket::NONE);
        let first = near.min(self.far);
        // What the wheel or the heap holds for this instant is older than what is immediate.
        if !self.immediate.is_empty() && (self.ties == Ties::NewestFirst || first.time() > self.now)
        {
            return if self.now < limit { self.immediate.pop_front() } else { None };
        }
        if first.time() >= limit {
            self.now = self.now.max(limit);
            return None;
        }
        if first == near {
            self.current.pop();
        } else {
            self.heap.pop();
            self.far = self.heap.peek().map_or(Ticket::NONE, |next| next.0);
        }
        Some(first.0 as u32)
    }

    /// The next occupied slice, unless it lies past that of `until`.
    fn take_slice_in_hand(&mut self, until: u64) {
        let place = self.next_place();
        let first = self.entries.get(self.wheel[place] as usize);
        if first.is_none_or(|entry| entry.time >> self.shift > until >> self.shift) {
            return;
        }
        let mut index = self.take_list(place);
        while let Some(entry) = self.entries.get(index as usize) {
            self.current.push(Ticket::new(entry.time, entry.rank, index));
            index = entry.next;
        }
        // So that the events of one instant need no sorting.
        if self.ties == Ties::NewestFirst {
            self.current.reverse();
        }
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
        let (dice, d) = (&mut Dice::new(1), Span(100_000));
        let (mut queue, mut plain, mut now) =
            (Queue::new(d, ties), std::collections::BTreeSet::new(), RealTime(0));
        for serial in (0..200_000).map(|count| count * direction) {
            let reach = dice.pick(&[Span::ZERO, Span(50), d, d, d * 3 / 2, d * 100]);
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
            assert_eq!(queue.pop_before(time).map(|(at, _, &serial)| (at, serial)), expected);
            now = expected.map_or(time, |(at, _)| at);
        }
    }
}
