//! When a node in real time logs its memory for a trace.

use crate::config::Config;
use crate::log::Entry;
use crate::node::Node;
use crate::{LocalTime, Params, RealTime, Span};

/// A larger memory takes long enough to write that it would show in the delays.
const MAX_BYTES: usize = 16 << 10;
/// A quarter of what a node may print.
const BYTES_PER_SECOND: i64 = 64 << 10;

pub(crate) struct Snapshots {
    /// The timer's first reading.
    start: LocalTime,
    not_before: RealTime,
    pub is_wanted: bool,
}

impl Snapshots {
    pub(crate) fn new(config: &Config) -> Self {
        let not_before = if config.snapshots { RealTime(i64::MIN) } else { RealTime::NEVER };
        Self { start: config.first_reading(), not_before, is_wanted: false }
    }

    /// The line, if one is wanted and there is room for it.
    pub(crate) fn take<M>(
        &mut self,
        node: &mut dyn Node<M>,
        params: &Params,
        (now, local): (RealTime, LocalTime),
    ) -> Option<Entry> {
        if !std::mem::take(&mut self.is_wanted) || now < self.not_before {
            return None;
        }
        let snapshot = node.snapshot(params, self.start, local);
        let bytes = snapshot.state.to_string().len();
        if snapshot.state.is_null() || bytes > MAX_BYTES {
            self.not_before = RealTime::NEVER;
            return None;
        }
        self.not_before = now + Span::from_millis(1000) * bytes as i64 / BYTES_PER_SECOND;
        Some(Entry::Snapshot(Box::new(snapshot)))
    }
}
