//! The messages of both layers.

use pulse_node::{Kind, NodeId, NodeSet, Parts, Vocabulary};

/// A message. None carries a clock value, round or sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// The sender's countdown ran out (line A3).
    Propose,
    /// The sender heard these proposers, and starts an agreement as its general (line C3).
    Support(NodeSet),
    /// The sender restarted its countdown (line E7).
    Reset,
    /// The sender found this general's Support credible (step 1).
    Vouch(NodeId),
    /// The sender saw a quorum vouch for this general (step 2).
    Ready(NodeId),
    /// The sender votes to decide on this general (step 4).
    Go(NodeId),
    /// The sender decided late on this general, and asks for more time for the others (step 7).
    Claim(NodeId),
    /// The sender heard of a claim (step 5).
    Echo {
        /// The general of the instance.
        general: NodeId,
        /// Who claimed.
        claimant: NodeId,
    },
}

impl Message {
    /// The first so many kinds are the pulse layer's.
    pub(super) const PULSE_KINDS: usize = 3;

    /// The general, for a message of the agreement.
    #[inline]
    pub fn general(self) -> Option<NodeId> {
        match self {
            Self::Propose | Self::Support(_) | Self::Reset => None,
            Self::Vouch(general) | Self::Ready(general) | Self::Go(general) => Some(general),
            Self::Claim(general) | Self::Echo { general, .. } => Some(general),
        }
    }
}

impl Vocabulary for Message {
    // The order is the wire format.
    const KINDS: &'static [Kind] = &[
        Kind::new("propose"),
        Kind::new("support").with_nodes(),
        Kind::new("reset"),
        Kind::new("vouch").with_about(),
        Kind::new("ready").with_about(),
        Kind::new("go").with_about(),
        Kind::new("claim").with_about(),
        Kind::new("echo").with_about().with_claimant(),
    ];

    #[inline]
    fn to_parts(&self) -> Parts {
        let about = |kind, general| {
            let mut parts = Parts::new(kind);
            parts.about = general;
            parts
        };
        match *self {
            Self::Propose => Parts::new(0),
            Self::Support(nodes) => {
                let mut parts = Parts::new(1);
                parts.nodes = nodes;
                parts
            }
            Self::Reset => Parts::new(2),
            Self::Vouch(general) => about(3, general),
            Self::Ready(general) => about(4, general),
            Self::Go(general) => about(5, general),
            Self::Claim(general) => about(6, general),
            Self::Echo { general, claimant } => {
                let mut parts = about(7, general);
                parts.claimant = claimant;
                parts
            }
        }
    }

    #[inline]
    fn from_parts(parts: Parts) -> Self {
        match parts.kind {
            0 => Self::Propose,
            1 => Self::Support(parts.nodes),
            2 => Self::Reset,
            3 => Self::Vouch(parts.about),
            4 => Self::Ready(parts.about),
            5 => Self::Go(parts.about),
            6 => Self::Claim(parts.about),
            _ => Self::Echo { general: parts.about, claimant: parts.claimant },
        }
    }
}
