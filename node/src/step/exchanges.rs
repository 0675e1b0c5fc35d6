//! The answers that a core has given, kept so that the same requests need no process again.
//!
//! A deterministic core's answer depends on all its requests since `init`. So each exchange points to
//! the one before it, and the exchanges of all runs form a tree.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use xxhash_rust::xxh3::xxh3_128_with_seed;

/// Threads seldom wait for each other with so many locks.
const SHARDS: usize = 16;
/// Each shard keeps two generations, so the whole cache takes twice this.
const GENERATION_BYTES: usize = 32 << 20;
/// What an exchange takes beside its two lines.
const OVERHEAD_BYTES: usize = 200;

/// A hash of a request and of all those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Key(u128);

impl Key {
    pub(super) fn of(before: Option<&Arc<Exchange>>, request: &[u8]) -> Self {
        let Self(earlier) = before.map(|before| before.key).unwrap_or_default();
        Self(xxh3_128_with_seed(request, earlier as u64) ^ earlier.rotate_left(64))
    }
}

/// One request and its answer, each with its line break.
pub(super) struct Exchange {
    pub before: Option<Arc<Exchange>>,
    pub key: Key,
    lines: Box<[u8]>,
    request_len: usize,
    /// What it and all before it take in memory. It grows with each exchange.
    pub total_bytes: usize,
    /// False if the process was put back through `set_state`, and so did not get the earlier requests.
    pub is_exact: bool,
    /// The answer to a `get_state` that came next, with that request's `now_ns`.
    pub checkpoint: OnceLock<(i64, Box<[u8]>)>,
}

impl Exchange {
    pub(super) fn new(
        before: Option<Arc<Self>>,
        [request, answer]: [&[u8]; 2],
        is_exact: bool,
    ) -> Arc<Self> {
        let earlier_bytes = before.as_ref().map_or(0, |before| before.total_bytes);
        Arc::new(Self {
            key: Key::of(before.as_ref(), request),
            before,
            lines: [request, answer].concat().into(),
            request_len: request.len(),
            total_bytes: earlier_bytes + request.len() + answer.len() + OVERHEAD_BYTES,
            is_exact,
            checkpoint: OnceLock::new(),
        })
    }

    pub(super) fn request(&self) -> &[u8] {
        &self.lines[..self.request_len]
    }

    pub(super) fn answer(&self) -> &[u8] {
        &self.lines[self.request_len..]
    }

    /// This one and those before it, back to `init`.
    pub(super) fn back_to_init(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |exchange| exchange.before.as_deref())
    }

    /// Whether `earlier` is this one or comes before it.
    pub(super) fn follows(&self, earlier: &Self) -> bool {
        let mut chain = self.back_to_init();
        chain
            .find(|own| own.total_bytes <= earlier.total_bytes)
            .is_some_and(|own| own.key == earlier.key)
    }
}

impl Drop for Exchange {
    /// Dropping a long chain by recursion would overflow the stack.
    fn drop(&mut self) {
        let mut before = self.before.take();
        while let Some(mut last) = before.and_then(Arc::into_inner) {
            before = last.before.take();
        }
    }
}

#[derive(Default)]
struct Shard {
    latest: HashMap<Key, Arc<Exchange>>,
    previous: HashMap<Key, Arc<Exchange>>,
    latest_bytes: usize,
}

impl Shard {
    fn insert(&mut self, exchange: Arc<Exchange>) {
        if self.latest_bytes > GENERATION_BYTES / SHARDS {
            std::mem::swap(&mut self.latest, &mut self.previous);
            self.latest.clear();
            self.latest_bytes = 0;
        }
        self.latest_bytes += exchange.lines.len() + OVERHEAD_BYTES;
        self.latest.insert(exchange.key, exchange);
    }
}

/// The exchanges that were made or used lately, in bounded memory.
#[derive(Default)]
pub(super) struct AnswerCache([Mutex<Shard>; SHARDS]);

impl AnswerCache {
    fn shard(&self, Key(key): Key) -> MutexGuard<'_, Shard> {
        self.0[key as usize % SHARDS].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn get(&self, key: Key) -> Option<Arc<Exchange>> {
        let mut shard = self.shard(key);
        if let Some(known) = shard.latest.get(&key) {
            return Some(Arc::clone(known));
        }
        let known = shard.previous.remove(&key)?;
        shard.insert(Arc::clone(&known));
        Some(known)
    }

    pub(super) fn insert(&self, exchange: &Arc<Exchange>) {
        self.shard(exchange.key).insert(Arc::clone(exchange));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(requests: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Arc<Exchange> {
        let add = |before, request: &[u8]| Some(Exchange::new(before, [request, b"{}\n"], true));
        requests.into_iter().fold(None, |before, request| add(before, request.as_ref())).unwrap()
    }

    #[test]
    fn a_key_depends_on_every_request_and_on_their_order() {
        let keys =
            [["a", "b", "c"], ["b", "a", "c"], ["x", "b", "c"]].map(|requests| chain(requests).key);
        assert!(keys[0] != keys[1] && keys[0] != keys[2]);
        assert_eq!(chain(["a", "b", "c"]).key, keys[0]);
        assert!(chain(["a", "b", "c"]).follows(&chain(["a", "b"])));
        assert!(!chain(["a", "b", "c"]).follows(&chain(["a", "c"])));
        assert!(!chain(["a"]).follows(&chain(["a", "b"])));
    }

    #[test]
    fn the_cache_forgets_what_is_not_used_and_keeps_what_is() {
        let cache = AnswerCache::default();
        let [used, unused] = ["used", "unused"].map(|request| chain([request]));
        cache.insert(&used);
        cache.insert(&unused);
        let padding = " ".repeat(16 << 10);
        for count in 0..3 * GENERATION_BYTES / padding.len() {
            cache.insert(&chain([format!("{count}{padding}")]));
            assert!(cache.get(used.key).is_some());
        }
        assert!(cache.get(unused.key).is_none());
    }

    #[test]
    fn a_long_chain_can_be_dropped() {
        assert!(chain(std::iter::repeat_n("a", 500_000)).before.is_some());
    }
}
