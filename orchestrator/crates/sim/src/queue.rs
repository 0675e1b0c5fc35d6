//! The simulator's future: events in order of time, and within one instant by their age.
//!
//! Nearly every event is a delivery less than `d` ahead. Those go into a wheel of slices of time, so
//! short that most hold one event. A fuller slice is sorted when its turn comes. A heap takes the rest.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use pulse_node::{NodeId, RealTime, Span};
use pulse_topology::Ties;

const WORD: u64 = u64::BITS as u64;
const SLICES: usize = (WORD * WORD) as usize;
/// Short of a whole turn, so that no word of `occupied` has slices of two turns.
const REACH: u64 = SLICES as u64 - WORD;
/// With more nodes, slices are so full that their lists would miss the cache at each step.
const MOST_NODES_FOR_LISTS: usize = 12;
/// Half of what a ticket can name, since one step of a node may add many.
const MOST_ENTRIES: usize = 1 << 23;
/// Ends a list of entries.
const END: u32 = u32::MAX;

/// From the top: time, rank within the instant, entry (24 bits), node. So tickets sort as plain numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u128);

impl Ticket {
    const NONE: Self = Self(u128::MAX);

    #[inline]
    fn new(time: u64, rank: u32, entry: u32, node: NodeId) -> Self {
        let low = u64::from(rank) << 32 | u64::from(entry << 8 | u32::from(node.0));
        Self(u128::from(time) << 64 | u128::from(low))
    }

    #[inline]
    fn time(self) -> u64 {
        (self.0 >> 64) as u64
    }

    #[inline]
    fn entry(self) -> u32 {
        self.0 as u32 >> 8
    }
}

/// Lets the receivers of one message share an entry. Only a large system does, to stay in the cache.
#[derive(Default)]
pub struct Shared(Option<u32>);

// One cache line, with the usual messages.
#[repr(align(64))]
struct Entry<E> {
    /// The first that was issued for it.
    ticket: Ticket,
    /// In the list of its slice.
    next: u32,
    /// How many of its tickets wait.
    holders: u32,
    event: E,
}

pub struct Queue<E> {
    entries: Vec<Entry<E>>,
    free: Vec<u32>,
    /// It wraps, which could only reorder events of one instant, and the same way in every run.
    rank: u32,
    rank_step: u32,
    ties: Ties,
    now: u64,
    /// Due at `now`.
    immediate: VecDeque<Ticket>,
    /// The rest of the slice in hand, the next ticket last.
    current: Vec<Ticket>,
    /// A time's slice is `time >> shift`. The wheel holds those after that of `now`.
    shift: u32,
    /// The entry that each slice got last.
    wheel: [u32; SLICES],
    /// In a large system these hold the slices, in the place of `wheel`. Else there are none.
    crowds: Vec<Vec<Ticket>>,
    /// One bit for each slice, and one for each word of those.
    occupied: [u64; WORD as usize],
    occupied_words: u64,
    heap: BinaryHeap<Reverse<Ticket>>,
    /// The first of the heap.
    far: Ticket,
}

impl<E: Clone> Queue<E> {
    /// A queue whose wheel reaches at least `d` ahead.
    pub fn new(n: usize, d: Span, ties: Ties) -> Self {
        let (rank, rank_step) = if ties == Ties::OldestFirst { (0, 1) } else { (!0, !0) };
        // Coarser slices keep the ends of all crowds in the cache.
        let (crowds, slices_in_d) =
            if n > MOST_NODES_FOR_LISTS { (SLICES, 256) } else { (0, REACH - 2) };
        Self {
            entries: Vec::with_capacity(256),
            free: Vec::with_capacity(256),
            rank,
            rank_step,
            ties,
            now: 0,
            immediate: VecDeque::with_capacity(64),
            current: Vec::with_capacity(64),
            shift: (d.0 as u64).div_ceil(slices_in_d).next_power_of_two().ilog2(),
            wheel: [END; SLICES],
            crowds: vec![Vec::new(); crowds],
            occupied: [0; WORD as usize],
            occupied_words: 0,
            heap: BinaryHeap::with_capacity(64),
            far: Ticket::NONE,
        }
    }

    /// Whether so many events wait that the run must be given up.
    #[inline]
    pub fn is_overfull(&self) -> bool {
        self.entries.len() >= MOST_ENTRIES
    }

    /// Makes `event` happen to `node` at `at`, which must not lie in the past.
    pub fn push(&mut self, at: RealTime, node: NodeId, event: E) {
        self.push_with(at, node, &mut Shared::default(), || event.clone());
    }

    /// The same, with the event built in its place. Calls with one `shared` must give the same event.
    #[inline(always)]
    pub fn push_with(
        &mut self,
        at: RealTime,
        node: NodeId,
        shared: &mut Shared,
        event: impl Fn() -> E,
    ) {
        self.rank = self.rank.wrapping_add(self.rank_step);
        let index = shared.0.or_else(|| self.free.pop()).unwrap_or_else(|| self.grow(event()));
        let (time, entry) = (at.0 as u64, &mut self.entries[index as usize]);
        let (ticket, slice) = (Ticket::new(time, self.rank, index, node), time >> self.shift);
        if shared.0.is_some() {
            entry.holders += 1;
        } else {
            (entry.ticket, entry.holders, entry.event) = (ticket, 1, event());
            shared.0 = (!self.crowds.is_empty()).then_some(index);
        }
        if slice.wrapping_sub((self.now >> self.shift) + 1) < REACH {
            let place = slice as usize % SLICES;
            match self.crowds.get_mut(place) {
                None => entry.next = std::mem::replace(&mut self.wheel[place], index),
                Some(crowd) => Self::join(crowd, ticket),
            }
            self.occupied[place / WORD as usize] |= 1 << (slice % WORD);
            self.occupied_words |= 1 << (place / WORD as usize);
        } else if time != self.now {
            self.push_far(ticket);
        } else if self.ties == Ties::OldestFirst {
            self.immediate.push_back(ticket);
        } else {
            self.immediate.push_front(ticket);
        }
    }

    #[inline(never)]
    fn join(crowd: &mut Vec<Ticket>, ticket: Ticket) {
        crowd.push(ticket);
    }

    #[cold]
    fn grow(&mut self, event: E) -> u32 {
        self.entries.push(Entry { ticket: Ticket::NONE, next: END, holders: 0, event });
        self.entries.len() as u32 - 1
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
        let ticket = match self.plainly_next(limit) {
            Some(ticket) => ticket,
            None => self.next_before(limit)?,
        };
        let entry = &mut self.entries[ticket.entry() as usize];
        (self.now, entry.holders) = (ticket.time(), entry.holders - 1);
        if entry.holders == 0 {
            self.free.push(ticket.entry());
        }
        Some((RealTime(self.now as i64), NodeId(ticket.0 as u8), &entry.event))
    }

    /// The two usual cases: an immediate event with no rival, and one that has a slice to itself.
    #[inline(always)]
    fn plainly_next(&mut self, limit: u64) -> Option<Ticket> {
        let until = self.far.time().min(limit);
        if let Some(&near) = self.current.last() {
            // Fixed delays put many events on one instant, and make this the usual case.
            let is_next = self.immediate.is_empty() && near.time() < until;
            return self.current.pop_if(|_| is_next);
        }
        if !self.immediate.is_empty() {
            return if self.now < until { self.immediate.pop_front() } else { None };
        }
        let place = self.next_place();
        let &Entry { ticket, next, .. } = self.entries.get(self.wheel[place] as usize)?;
        (next == END && ticket.time() < until).then(|| {
            self.take_list(place);
            ticket
        })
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
    fn next_before(&mut self, limit: u64) -> Option<Ticket> {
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
        Some(first)
    }

    /// The next occupied slice, unless it lies past that of `until`.
    fn take_slice_in_hand(&mut self, until: u64) {
        let place = self.next_place();
        let in_crowd = self.crowds.get(place).and_then(|crowd| crowd.first());
        let any = in_crowd.or_else(|| Some(&self.entries.get(self.wheel[place] as usize)?.ticket));
        if any.is_none_or(|ticket| ticket.time() >> self.shift > until >> self.shift) {
            return;
        }
        let mut index = self.take_list(place);
        while let Some(entry) = self.entries.get(index as usize) {
            self.current.push(entry.ticket);
            index = entry.next;
        }
        if let Some(crowd) = self.crowds.get_mut(place) {
            self.current.extend(std::mem::take(crowd).into_iter().rev());
        }
        // So that the events of one instant need no sorting.
        if self.ties == Ties::NewestFirst {
            self.current.reverse();
        }
        latest_first(&mut self.current);
    }
}

/// Apart from the queue, so that all kinds of event share one copy.
fn latest_first(tickets: &mut [Ticket]) {
    tickets.sort_unstable_by(|a, b| b.cmp(a));
}

#[cfg(test)]
mod tests {
    use pulse_node::Dice;

    use super::*;

    #[test]
    fn events_come_out_as_from_a_plain_sorted_list() {
        for n in [MOST_NODES_FOR_LISTS, MOST_NODES_FOR_LISTS + 1] {
            compare_with_a_list(n, Ties::OldestFirst, 1);
            compare_with_a_list(n, Ties::NewestFirst, -1);
        }
    }

    fn compare_with_a_list(n: usize, ties: Ties, direction: i32) {
        let (dice, d) = (&mut Dice::new(1), Span(100_000));
        let (mut queue, mut plain, mut now) =
            (Queue::new(n, d, ties), std::collections::BTreeSet::new(), RealTime(0));
        for serial in (0..200_000).map(|count| count * direction) {
            let reach = dice.pick(&[Span::ZERO, Span(50), d, d, d * 3 / 2, d * 100]);
            let time = now + dice.span(Span::ZERO, reach);
            if dice.below(20) < 6 {
                let (shared, mut nodes) = (&mut Shared::default(), [0, 1]);
                nodes
                    .into_iter()
                    .for_each(|node| queue.push_with(time, NodeId(node), shared, || serial));
                nodes.sort_by_key(|&node| i32::from(node) * direction);
                plain.extend((0..).zip(nodes).map(|(place, node)| (time, serial, place, node)));
                continue;
            }
            let expected = plain
                .first()
                .copied()
                .filter(|&(at, ..)| at < time)
                .inspect(|first| _ = plain.remove(first));
            let popped = queue.pop_before(time).map(|(at, node, &serial)| (at, serial, node.0));
            assert_eq!(popped, expected.map(|(at, serial, _, node)| (at, serial, node)));
            now = expected.map_or(time, |(at, ..)| at);
        }
    }
}
