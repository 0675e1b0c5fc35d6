//! The keys under `network`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Bandwidth, Fraction, Nodes, Time};

maps! {
    /// The shape of every link, and of single ones.
    pub struct NetworkKeys {
        /// One way, per packet.
        pub delay: Option<Time>,
        /// Uniform, plus or minus.
        pub jitter: Option<Time>,
        /// The share of packets that are lost.
        pub loss: Option<Fraction>,
        /// With `loss`: how many packets in a row are lost, on average. Default: 1, each by itself.
        pub loss_burst: Option<u64>,
        /// The share of packets that arrive twice.
        pub duplicate: Option<Fraction>,
        /// The share of packets that skip the delay, and so overtake others.
        pub reorder: Option<Fraction>,
        /// The share of packets in which one bit is flipped.
        pub flip: Option<Fraction>,
        /// What each directed link carries a second, such as 64kbit. The rest waits. Default: unlimited.
        pub bandwidth: Option<Bandwidth>,
        /// Directed links that differ. Later entries win.
        pub links: Option<Vec<LinkKeys>>,
        /// Simulator only: delays by kind of message. Later entries win.
        pub messages: Option<Vec<MessageKeys>>,
        /// Simulator only: the order of the events of one instant. Default: oldest-first.
        pub ties: Option<Ties>,
    }

    /// The shape of the links from some nodes to some nodes.
    pub struct LinkKeys {
        /// Default: all.
        pub from: Option<Nodes>,
        /// Default: all.
        pub to: Option<Nodes>,
        pub delay: Option<Time>,
        pub jitter: Option<Time>,
        pub loss: Option<Fraction>,
        pub loss_burst: Option<u64>,
        pub duplicate: Option<Fraction>,
        pub reorder: Option<Fraction>,
        pub flip: Option<Fraction>,
        pub bandwidth: Option<Bandwidth>,
    }

    /// The delay of some messages, within d. It also applies from a node to itself.
    pub struct MessageKeys {
        /// Default: every kind.
        pub kind: Option<Vec<String>>,
        /// Whom the message is about. Default: all.
        pub regarding: Option<Nodes>,
        /// Default: all.
        pub from: Option<Nodes>,
        /// Default: all.
        pub to: Option<Nodes>,
        pub delay: Option<Time>,
        pub jitter: Option<Time>,
    }
}

names! {
    pub enum Ties { #[default] OldestFirst, NewestFirst }
}

impl NetworkKeys {
    /// What it says of every link.
    pub fn everywhere(&self) -> LinkKeys {
        let Self { delay, jitter, loss, loss_burst, duplicate, reorder, flip, bandwidth, .. } =
            *self;
        let from = None;
        let to = None;
        LinkKeys { from, to, delay, jitter, loss, loss_burst, duplicate, reorder, flip, bandwidth }
    }
}

impl LinkKeys {
    pub fn has_shape(&self) -> bool {
        Self { from: None, to: None, ..*self } != Self::default()
    }
}
