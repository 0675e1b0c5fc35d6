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
        /// Rare slow packets, as in {share: 1%, delay: 200ms}.
        pub tail: Option<TailKeys>,
        /// In a fault only: links keep their packets, and release them together when it ends.
        pub hold: Option<bool>,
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
        pub tail: Option<TailKeys>,
        pub hold: Option<bool>,
    }

    /// The few packets that take much longer than the rest.
    #[derive(Copy)]
    pub struct TailKeys {
        /// The share of packets that are slow.
        pub share: Option<Fraction>,
        /// How long each of them takes, in the place of the link's own delay.
        pub delay: Option<Time>,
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
        LinkKeys {
            from: None,
            to: None,
            delay: self.delay,
            jitter: self.jitter,
            loss: self.loss,
            loss_burst: self.loss_burst,
            duplicate: self.duplicate,
            reorder: self.reorder,
            flip: self.flip,
            bandwidth: self.bandwidth,
            tail: self.tail,
            hold: self.hold,
        }
    }
}

impl LinkKeys {
    pub fn has_shape(&self) -> bool {
        Self { from: None, to: None, ..*self } != Self::default()
    }
}
