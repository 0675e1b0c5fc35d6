//! Picks from a run's messages those that lie around the violation.

use pulse_node::{Interval, NodeSet, RealTime};
use pulse_scenario::Link;
use pulse_trace::TracedMessage;

use super::nearest::Nearest;
use crate::focus::Focus;

/// How many messages are kept of the culprit and its peers, and how many of all other nodes.
const MOST_CLOSE: usize = 40_000;
const MOST_OTHERS: usize = 20_000;

/// Collects a bounded number of the messages of a window, and prefers those nearest to the violation.
pub struct Excerpt {
    window: Interval,
    close_nodes: NodeSet,
    is_crowded: bool,
    count: u64,
    close: Nearest<(u64, TracedMessage)>,
    others: Nearest<(u64, TracedMessage)>,
}

/// What an [`Excerpt`] has kept.
pub struct KeptMessages {
    /// In the order in which they came.
    pub messages: Vec<TracedMessage>,
    /// The time for which `messages` has every message of the culprit and its peers.
    pub complete: Interval,
    /// Whether `messages` lacks messages of other nodes in that time.
    pub is_thinned: bool,
}

impl Excerpt {
    pub fn new(focus: &Focus, window: Interval) -> Self {
        Self {
            window,
            close_nodes: focus.close_nodes(),
            is_crowded: focus.is_crowded,
            count: 0,
            close: Nearest::new(focus.at, MOST_CLOSE),
            others: Nearest::new(focus.at, MOST_OTHERS),
        }
    }

    fn is_close(&self, (from, to): Link) -> bool {
        self.close_nodes.contains(from) || self.close_nodes.contains(to)
    }

    pub fn wants(&self, link: Link, at: RealTime) -> bool {
        self.window.contains(at) && (!self.is_crowded || self.is_close(link))
    }

    pub fn offer(&mut self, link: Link, at: RealTime, make: impl FnOnce() -> TracedMessage) {
        if self.wants(link, at) {
            self.count += 1;
            let class = if self.is_close(link) { &mut self.close } else { &mut self.others };
            class.offer(at, || (self.count, make()));
        }
    }

    pub fn finish(self) -> KeptMessages {
        let complete = self.window.within(self.close.complete());
        let is_thinned = self.is_crowded || complete.within(self.others.complete()) != complete;
        let mut all = self.close.finish();
        all.extend(self.others.finish());
        all.sort_by_key(|&(order, _)| order);
        let messages = all
            .into_iter()
            .map(|(_, message)| message)
            .filter(|message| complete.contains(message.at()));
        KeptMessages { messages: messages.collect(), complete, is_thinned }
    }
}
