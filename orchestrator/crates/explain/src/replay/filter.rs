//! Which messages a replay withholds from their receivers.

use pulse_node::{Interval, NodeId, NodeSet, RealTime};
use pulse_trace::TracedMessage;

use crate::evidence::experiment::Withheld;

/// Of the messages that a replay withheld, so many are kept.
const MOST_SHOWN: usize = 24;

/// A message that a correct node got.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub at: RealTime,
    pub from: NodeId,
    pub to: NodeId,
    pub kind: Option<usize>,
    pub is_forged: bool,
}

/// Which deliveries a replay withholds. A replay that goes another way has other messages, so they
/// are described, and not listed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Filter {
    pub during: Interval,
    pub from: NodeSet,
    pub to: NodeSet,
    pub kind: Option<usize>,
    pub only_forged: bool,
}

impl Filter {
    pub fn fits(&self, it: &Delivery) -> bool {
        self.during.contains(it.at)
            && (it.is_forged || !self.only_forged)
            && self.from.contains(it.from)
            && self.to.contains(it.to)
            && self.kind.is_none_or(|kind| it.kind == Some(kind))
    }
}

/// What a [`Filter`] has caught in one replay.
#[derive(Default)]
pub struct FilterMatches {
    pub withheld: Withheld,
    /// One for each of `withheld.first`. The search narrows its filter by them.
    pub deliveries: Vec<Delivery>,
}

impl FilterMatches {
    pub fn add(&mut self, delivery: Delivery, message: impl FnOnce() -> TracedMessage) {
        self.withheld.count += 1;
        self.withheld.until_ns = delivery.at;
        if self.deliveries.len() < MOST_SHOWN {
            self.withheld.first.push(message());
            self.deliveries.push(delivery);
        }
    }
}
