//! The queue of pending events: in order of time, and within one instant by their age.
//!
//! Nearly every event is a delivery less than `d` ahead. Those go into a wheel of slices of time, so
//! short that most hold one event. A fuller slice is sorted when its turn comes. A heap takes the rest.
//!
//! An event stays in one place while it waits. Only its [`EventKey`] is moved and sorted.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use pulse_node::{NodeId, RealTime, Span};
use pulse_topology::Ties;

const WORD: u64 = u64::BITS as u64;
const SLICES: usize = (WORD * WORD) as usize;
/// Short of a whole turn, so that no word of `occupied` has slices of two turns.
const REACH: u64 = SLICES as u64 - WORD;
/// With more nodes, slices are so full that their lists would miss the cache at each step.
const MAX_NODES_FOR_LISTS: usize = 12;
/// Half of what a key can index, since one step of a node may add many.
const MAX_STORED: usize = 1 << 23;
/// Ends a list of stored events.
const END: u32 = u32::MAX;

/// When an event is due, and for whom. From the top bit down it holds the time, the rank within the
/// instant, the index of the stored event (24 bits) and the node, so keys sort as plain numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct EventKey(u128);

impl EventKey {
    const NONE: Self = Self(u128::MAX);

    #[inline]
    fn new(time: u64, rank: u32, index: u32, node: NodeId) -> Self {
        let low = u64::from(rank) << 32 | u64::from(index << 8 | u32::from(node.0));
        Self(u128::from(time) << 64 | u128::from(low))
    }

    #[inline]
    fn time(self) -> u64 {
        (self.0 >> 64) as u64
    }

    #[inline]
    fn index(self) -> u32 {
        self.0 as u32 >> 8
    }

    #[inline]
    fn with_index(self) -> (Self, u32) {
        (self, self.index())
    }

    #[inline]
    fn node(self) -> NodeId {
        NodeId(self.0 as u8)
    }
}

/// Lets the receivers of one message share a stored event. Only a large system does, to stay in the cache.
#[derive(Default)]
pub(crate) struct SharedEvent(Option<u32>);

/// With the usual messages, it fills one cache line.
#[derive(Clone)]
#[repr(align(64))]
struct StoredEvent<E> {
    /// The first key that was made for it.
    key: EventKey,
    /// The next event in the list of its slice, or in that of the free ones.
    next: u32,

    waiting_keys: u32,
    event: E,
}

#[derive(Clone)]
pub(crate) struct Queue<E> {
    stored: Vec<StoredEvent<E>>,
    /// The head of the list of stored events that can be used again.
    free: u32,
    /// Orders the events of one instant. It wraps, which could only reorder those, and the same way
    /// in every run.
    rank: u32,
    rank_step: u32,
    ties: Ties,
    now: u64,
    /// Due at `now`.
    immediate: VecDeque<EventKey>,
    /// The rest of the current slice, with the next key last.
    current: Vec<EventKey>,
    /// A time's slice is `time >> shift`. The wheel holds those after that of `now`.
    shift: u32,
    /// The event that each slice got last.
    wheel: [u32; SLICES],
    /// In a large system these hold the slices, in the place of `wheel`. Else there are none.
    buckets: Vec<Vec<EventKey>>,
    /// One bit for each slice, and one for each word of those.
    occupied: [u64; WORD as usize],
    occupied_words: u64,
    heap: BinaryHeap<Reverse<EventKey>>,
    /// The first key of the heap.
    far: EventKey,
}

impl<E: Clone> Queue<E> {
    /// A queue whose wheel reaches at least `d` ahead.
    pub(crate) fn new(n: usize, d: Span, ties: Ties) -> Self {
        let (rank, rank_step) = if ties == Ties::OldestFirst { (0, 1) } else { (!0, !0) };
        // Coarser slices keep the ends of all buckets in the cache.
        let (buckets, slices_in_d) =
            if n > MAX_NODES_FOR_LISTS { (SLICES, 256) } else { (0, REACH - 2) };
        Self {
            stored: Vec::with_capacity(256),
            free: END,
            rank,
            rank_step,
            ties,
            now: 0,
            immediate: VecDeque::with_capacity(64),
            current: Vec::with_capacity(64),
            shift: (d.0 as u64).div_ceil(slices_in_d).next_power_of_two().ilog2(),
            wheel: [END; SLICES],
            buckets: vec![Vec::new(); buckets],
            occupied: [0; WORD as usize],
            occupied_words: 0,
            heap: BinaryHeap::with_capacity(64),
            far: EventKey::NONE,
        }
    }

    /// Whether so many events wait that the run must be given up.
    #[inline]
    pub(crate) fn is_overfull(&self) -> bool {
        self.stored.len() >= MAX_STORED
    }

    /// Whether the receivers of one message should get it through [`Self::push_shared`].
    #[inline]
    pub(crate) fn shares_events(&self) -> bool {
        !self.buckets.is_empty()
    }

    /// Makes `event` happen to `node` at `at`, which must not lie in the past.
    pub(crate) fn push(&mut self, at: RealTime, node: NodeId, event: E) {
        self.push_inline(at, node, &event);
    }

    /// The same, for the loops that make most events.
    #[inline(always)]
    pub(crate) fn push_inline(&mut self, at: RealTime, node: NodeId, event: &E) {
        let index = match self.stored.get(self.free as usize) {
            Some(free) => std::mem::replace(&mut self.free, free.next),
            None => self.grow(event),
        };
        let key = self.next_key(at, index, node);
        let entry = &mut self.stored[index as usize];
        entry.key = key;
        entry.waiting_keys = 1;
        entry.event = event.clone();
        self.file(key, index);
    }

    /// As [`Self::push`]. Calls with one `shared` must give the same event.
    #[inline(always)]
    pub(crate) fn push_shared(
        &mut self,
        at: RealTime,
        node: NodeId,
        shared: &mut SharedEvent,
        event: &E,
    ) {
        let Some(index) = shared.0 else {
            shared.0 = self.shares_events().then_some(self.free.min(self.stored.len() as u32));
            return self.push_inline(at, node, event);
        };
        self.stored[index as usize].waiting_keys += 1;
        let key = self.next_key(at, index, node);
        self.file(key, index);
    }

    #[inline(always)]
    fn next_key(&mut self, at: RealTime, index: u32, node: NodeId) -> EventKey {
        self.rank = self.rank.wrapping_add(self.rank_step);
        EventKey::new(at.0 as u64, self.rank, index, node)
    }

    /// Puts the key of the stored event `index` where it waits.
    #[inline(always)]
    fn file(&mut self, key: EventKey, index: u32) {
        let time = key.time();
        let slice = time >> self.shift;
        if slice.wrapping_sub((self.now >> self.shift) + 1) < REACH {
            let place = slice as usize % SLICES;
            match self.buckets.get_mut(place) {
                None => {
                    self.stored[index as usize].next =
                        std::mem::replace(&mut self.wheel[place], index)
                }
                Some(bucket) => Self::push_to_bucket(bucket, key),
            }
            self.occupied[place / WORD as usize] |= 1 << (slice % WORD);
            self.occupied_words |= 1 << (place / WORD as usize);
        } else if time != self.now {
            self.push_far(key);
        } else if self.ties == Ties::OldestFirst {
            self.immediate.push_back(key);
        } else {
            self.immediate.push_front(key);
        }
    }

    #[inline(never)]
    fn push_to_bucket(bucket: &mut Vec<EventKey>, key: EventKey) {
        bucket.push(key);
    }

    #[cold]
    fn grow(&mut self, event: &E) -> u32 {
        let event = event.clone();
        self.stored.push(StoredEvent { key: EventKey::NONE, next: END, waiting_keys: 0, event });
        self.stored.len() as u32 - 1
    }

    #[inline(never)]
    fn push_far(&mut self, key: EventKey) {
        self.far = self.far.min(key);
        self.heap.push(Reverse(key));
    }

    /// The next event, if it comes before `limit`. Otherwise time moves on to that.
    #[inline(always)]
    pub(crate) fn pop_before(&mut self, limit: RealTime) -> Option<(RealTime, NodeId, &E)> {
        let limit = limit.0 as u64;
        let (key, index) = match self.next_if_simple(limit) {
            Some(next) => next,
            None => self.next_before(limit)?.with_index(),
        };
        let entry = &mut self.stored[index as usize];
        self.now = key.time();
        entry.waiting_keys -= 1;
        if entry.waiting_keys == 0 {
            entry.next = std::mem::replace(&mut self.free, index);
        }
        Some((RealTime(self.now as i64), key.node(), &entry.event))
    }

    /// The events that are sure to come next for `node`, at this very instant and in this order.
    pub(crate) fn next_at_this_instant(&self, node: NodeId) -> impl Iterator<Item = &E> {
        // Otherwise an event that is yet to be made, or one from the heap, may come between them.
        let is_sure = self.ties == Ties::OldestFirst && self.far.time() > self.now;
        let near = self.current.iter().rev().take_while(|key| key.time() == self.now);
        let own = near.chain(&self.immediate).filter(move |key| is_sure && key.node() == node);
        own.map(|key| &self.stored[key.index() as usize].event)
    }

    /// The two usual cases: an immediate event with no rival, and one that has a slice to itself.
    /// The wheel gives the event's index before its key is loaded, so that is returned too.
    #[inline(always)]
    fn next_if_simple(&mut self, limit: u64) -> Option<(EventKey, u32)> {
        let until = self.far.time().min(limit);
        if let Some(&near) = self.current.last() {
            // Fixed delays put many events on one instant, and make this the usual case.
            let is_next = self.immediate.is_empty() && near.time() < until;
            return self.current.pop_if(|_| is_next).map(EventKey::with_index);
        }
        if !self.immediate.is_empty() {
            return if self.now < until {
                self.immediate.pop_front().map(EventKey::with_index)
            } else {
                None
            };
        }
        let place = self.next_place();
        let index = self.wheel[place];
        let &StoredEvent { key, next, .. } = self.stored.get(index as usize)?;
        (next == END && key.time() < until).then(|| {
            self.take_list(place);
            (key, index)
        })
    }

    /// The place on the wheel of the next occupied slice, or any place if there is none.
    #[inline(always)]
    fn next_place(&self) -> usize {
        let first_word = (self.now >> self.shift) / WORD;
        // The extra bits spare the CPU a test for zero.
        let lowest = |bits: u64| u64::from((bits | 1 << (WORD - 1)).trailing_zeros());
        let word =
            (first_word + lowest(self.occupied_words.rotate_right(first_word as u32))) % WORD;
        (word * WORD + lowest(self.occupied[word as usize])) as usize % SLICES
    }

    /// Empties the next occupied slice, which is at `place`, and returns the head of its list.
    #[inline(always)]
    fn take_list(&mut self, place: usize) -> u32 {
        let word = place / WORD as usize;
        let bits = &mut self.occupied[word];
        *bits &= bits.wrapping_sub(1);
        self.occupied_words ^= u64::from(*bits == 0) << word;
        std::mem::replace(&mut self.wheel[place], END)
    }

    #[inline(never)]
    fn next_before(&mut self, limit: u64) -> Option<EventKey> {
        if self.current.is_empty() && self.immediate.is_empty() {
            self.load_next_slice(self.far.time().min(limit));
        }
        let near = self.current.last().copied().unwrap_or(EventKey::NONE);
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
            self.far = self.heap.peek().map_or(EventKey::NONE, |next| next.0);
        }
        Some(first)
    }

    /// Makes the next occupied slice the current one, unless it lies past that of `until`.
    fn load_next_slice(&mut self, until: u64) {
        let place = self.next_place();
        let in_bucket = self.buckets.get(place).and_then(|bucket| bucket.first());
        let any = in_bucket.or_else(|| Some(&self.stored.get(self.wheel[place] as usize)?.key));
        if any.is_none_or(|key| key.time() >> self.shift > until >> self.shift) {
            return;
        }
        let mut index = self.take_list(place);
        while let Some(entry) = self.stored.get(index as usize) {
            self.current.push(entry.key);
            index = entry.next;
        }
        if let Some(bucket) = self.buckets.get_mut(place) {
            self.current.extend(std::mem::take(bucket).into_iter().rev());
        }
        // This puts the events of one instant in order already, which makes the sort quick.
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
        for n in [MAX_NODES_FOR_LISTS, MAX_NODES_FOR_LISTS + 1] {
            compare_with_a_list(n, Ties::OldestFirst, 1);
            compare_with_a_list(n, Ties::NewestFirst, -1);
        }
    }

    fn compare_with_a_list(n: usize, ties: Ties, direction: i32) {
        let dice = &mut Dice::new(1);
        let d = Span(100_000);
        let mut queue = Queue::new(n, d, ties);
        let mut plain = std::collections::BTreeSet::new();
        let mut now = RealTime(0);
        for serial in (0..200_000).map(|count| count * direction) {
            let reach = dice.pick(&[Span::ZERO, Span(50), d, d, d * 3 / 2, d * 100]);
            let time = now + dice.span(Span::ZERO, reach);
            if dice.below(20) < 6 {
                let shared = &mut SharedEvent::default();
                let mut nodes = [0, 1];
                nodes
                    .into_iter()
                    .for_each(|node| queue.push_shared(time, NodeId(node), shared, &serial));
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
