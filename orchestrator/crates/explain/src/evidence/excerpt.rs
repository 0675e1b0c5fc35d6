//! Picks from a run's messages those that lie around the violation.

use std::cell::LazyCell;

use pulse_node::{Interval, NodeSet, RealTime};
use pulse_scenario::Link;
use pulse_trace::TracedMessage;

use super::nearest::Nearest;
use crate::focus::Focus;

/// How many messages are kept of the culprit and its peers, and how many of all other nodes.
const MOST_CLOSE: usize = 40_000;
const MOST_OTHERS: usize = 20_000;
/// How many are kept of the focus's earlier time.
const MOST_EARLIER: usize = 20_000;

/// Collects a bounded number of the messages of a window, and prefers those nearest to the violation.
pub struct Excerpt {
    window: Interval,
    close_nodes: NodeSet,
    is_crowded: bool,
    count: u64,
    close: Nearest<(u64, TracedMessage)>,
    others: Nearest<(u64, TracedMessage)>,
    earlier: Option<(Interval, Nearest<(u64, TracedMessage)>)>,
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
            earlier: focus.earlier.map(|during| (during, Nearest::new(during.to, MOST_EARLIER))),
        }
    }

    fn is_close(&self, (from, to): Link) -> bool {
        self.close_nodes.contains(from) || self.close_nodes.contains(to)
    }

    pub fn wants(&self, link: Link, at: RealTime) -> bool {
        let is_earlier = self.earlier.as_ref().is_some_and(|(during, _)| during.contains(at));
        (is_earlier || self.window.contains(at)) && (!self.is_crowded || self.is_close(link))
    }

    pub fn offer(&mut self, link: Link, at: RealTime, make: impl FnOnce() -> TracedMessage) {
        if !self.wants(link, at) {
            return;
        }
        self.count += 1;
        // The two times may overlap, and each keeps what is nearest to its own end.
        let message = LazyCell::new(make);
        let numbered = || (self.count, TracedMessage::clone(&message));
        let is_close = self.is_close(link);
        if let Some((_, kept)) = self.earlier.as_mut().filter(|(during, _)| during.contains(at)) {
            kept.offer(at, numbered);
        }
        if self.window.contains(at) {
            let class = if is_close { &mut self.close } else { &mut self.others };
            class.offer(at, numbered);
        }
    }

    pub fn finish(self) -> KeptMessages {
        let complete = self.window.within(self.close.complete());
        let is_thinned = self.is_crowded || complete.within(self.others.complete()) != complete;
        let mut all = self.close.finish();
        all.extend(self.others.finish());
        all.retain(|(_, message)| complete.contains(message.at()));
        all.extend(self.earlier.into_iter().flat_map(|(_, kept)| kept.finish()));
        all.sort_by_key(|&(order, _)| order);
        all.dedup_by_key(|&mut (order, _)| order);
        let messages = all.into_iter().map(|(_, message)| message);
        KeptMessages { messages: messages.collect(), complete, is_thinned }
    }
}
