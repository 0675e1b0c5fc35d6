//! One piece of trouble, where it was, and the unplanned kind of it.

use pulse_history::Interval;
use pulse_node::{NodeSet, Span};
use pulse_property::Origin;
use pulse_scenario::Link;

use crate::assumptions::Assumption;

/// A time in which some nodes or links stood outside the model.
#[derive(Clone, Debug)]
pub(crate) struct Trouble {
    pub during: Interval,
    pub location: Location,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Location {
    Nodes(NodeSet),
    /// The trouble of a link may be counted against either of its ends.
    Links(Vec<Link>),
}

impl Location {
    pub(crate) fn links(&self) -> &[Link] {
        if let Self::Links(links) = self { links } else { &[] }
    }

    pub(crate) fn nodes(&self) -> NodeSet {
        match self {
            Self::Nodes(nodes) => *nodes,
            Self::Links(links) => links.iter().flat_map(|&(from, to)| [from, to]).collect(),
        }
    }
}

/// An unplanned stall, delay or loss.
#[derive(Clone, Debug)]
pub(crate) struct Breach {
    pub kind: Assumption,
    pub during: Interval,
    pub location: Location,
    /// The length of the stall or the delay.
    pub longest: Span,
    /// How many datagrams were lost.
    pub lost: u64,
}

impl Breach {
    pub(crate) fn trouble(&self) -> Trouble {
        Trouble { during: self.during, location: self.location.clone(), origin: Origin::Breach }
    }

    pub(crate) fn stall(nodes: NodeSet, during: Interval, longest: Span) -> Self {
        Self { kind: Assumption::Stall, during, location: Location::Nodes(nodes), longest, lost: 0 }
    }

    pub(crate) fn loss(location: Location, during: Interval, lost: u64) -> Self {
        Self { kind: Assumption::Loss, during, location, longest: Span::ZERO, lost }
    }
}
