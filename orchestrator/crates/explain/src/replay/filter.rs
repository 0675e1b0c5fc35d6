//! Which messages a replay withholds from their receivers.

use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_trace::TracedMessage;

use crate::evidence::experiment::Withheld;

/// Of the messages that a replay withheld, so many are kept.
const MOST_KEPT: usize = 24;

/// A message that a correct node got.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeliveredMessage {
    pub at: RealTime,
    pub from: NodeId,
    pub to: NodeId,
    /// The index of the message's kind in its codec.
    pub kind: Option<usize>,
    /// Whether an adversary sent the message, or corruption planted it.
    pub is_forged: bool,
}

/// Which deliveries a replay withholds. A replay that goes another way has other messages, so they
/// are described, and not listed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MessageFilter {
    pub during: Interval,
    pub from: NodeSet,
    pub to: NodeSet,
    pub kind: Option<usize>,
    pub only_forged: bool,
}

impl MessageFilter {
    pub(crate) fn fits(&self, delivery: &DeliveredMessage) -> bool {
        self.during.contains(delivery.at)
            && (delivery.is_forged || !self.only_forged)
            && self.from.contains(delivery.from)
            && self.to.contains(delivery.to)
            && self.kind.is_none_or(|kind| delivery.kind == Some(kind))
    }
}

/// What a [`MessageFilter`] has caught in one replay.
#[derive(Default)]
pub(crate) struct FilterMatches {
    pub withheld: Withheld,
    /// One for each of `withheld.first`. The search narrows its filter by them.
    pub deliveries: Vec<DeliveredMessage>,
}

impl FilterMatches {
    pub(crate) fn add(
        &mut self,
        delivery: DeliveredMessage,
        message: impl FnOnce() -> TracedMessage,
    ) {
        self.withheld.count += 1;
        self.withheld.until_ns = delivery.at;
        if self.deliveries.len() < MOST_KEPT {
            self.withheld.first.push(message());
            self.deliveries.push(delivery);
        }
    }
}
