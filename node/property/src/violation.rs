//! A broken promise, as data. It becomes words only when it is printed.

use std::collections::BTreeMap;
use std::fmt;

use pulse_node::{NodeId, NodeSet, Span};
use serde::{Serialize, Serializer};

use crate::Ms;

/// The `property` of a violation in reports. A promise may have several: pulses break
/// `convergence`, `closure` or `rejoin`, depending on when they miss a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct PropertyName(pub &'static str);

/// One way in which a property breaks, with all that other crates need to know about it.
#[derive(Debug)]
pub struct ViolationKind {
    /// The `kind` in reports. No two kinds share one.
    pub name: &'static str,
    /// Says what happened, as the rest of "closure at 10 ms: …". Users' text must come out printable.
    pub describe: fn(&Violation) -> String,
    /// While a hunt shrinks an attack, the kinds of one family count as the same failure.
    pub family: &'static str,
    /// Whether a single message may set it off, so that an account should look for that message.
    pub has_trigger: bool,
    /// Whether it comes again in every cycle, so that a mere change of phase can put it off. A
    /// replay then counts as free of it only if the promise was tested in its place, and held.
    pub recurs: bool,
    /// How long afterwards the culprit does what its peers have done already.
    pub lag: fn(&Violation) -> Span,
}

impl ViolationKind {
    /// A kind that is a family of its own, that one message may set off, and that shows at once.
    pub const fn new(name: &'static str, describe: fn(&Violation) -> String) -> Self {
        Self { name, describe, family: name, has_trigger: true, recurs: false, lag: |_| Span::ZERO }
    }
}

impl PartialEq for ViolationKind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Serialize for ViolationKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

/// One time that a promise was broken. This is also its shape in `report.json`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Violation {
    /// Which promise.
    pub property: PropertyName,
    /// How it broke.
    pub kind: &'static ViolationKind,
    /// When.
    pub at_ms: Ms,
    /// If `at_ms` is a deadline that was missed: when the last bound before it was missed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deviated_ms: Option<Ms>,
    /// If it contradicts what the second of `nodes` did before: when that was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub earlier_ms: Option<Ms>,
    /// The nodes that are out of line. If the nodes split into two groups, that is the smaller.
    #[serde(skip)]
    pub culprits: NodeSet,
    /// The nodes involved, in an order that the kind gives meaning to.
    pub nodes: Vec<NodeId>,
    /// `None` if the awaited event never came, or the kind has no figure.
    pub measured_ms: Option<Ms>,
    /// The limit that the figure passed.
    pub bound_ms: Option<Ms>,
    /// Other nodes that it is about, each under the protocol's word for its role.
    #[serde(flatten)]
    pub about: BTreeMap<&'static str, NodeId>,
    /// What no figure can say, such as the values that differed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The last lines of a node that ended.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stderr: Vec<String>,
}

impl Violation {
    /// A violation with no figure, of which all of `nodes` are the culprits.
    pub fn new(
        property: PropertyName,
        kind: &'static ViolationKind,
        at_ms: Ms,
        nodes: Vec<NodeId>,
    ) -> Self {
        Self {
            property,
            kind,
            at_ms,
            deviated_ms: None,
            earlier_ms: None,
            culprits: nodes.iter().copied().collect(),
            nodes,
            measured_ms: None,
            bound_ms: None,
            about: BTreeMap::new(),
            detail: None,
            stderr: Vec::new(),
        }
    }

    /// When the pulse or event that it is about came, or was due.
    pub fn seen_ms(&self) -> Ms {
        self.deviated_ms.unwrap_or(self.at_ms)
    }

    /// The first of `nodes`.
    pub fn first_node(&self) -> NodeId {
        self.nodes.first().copied().unwrap_or_default()
    }

    /// All of `nodes`.
    pub fn node_set(&self) -> NodeSet {
        self.nodes.iter().copied().collect()
    }

    /// The figure and the bound in words, with as many decimals as tell them apart.
    pub fn figure_and_bound(&self) -> (Option<String>, String) {
        let bound = self.bound_ms.unwrap_or_default();
        let decimals = self.measured_ms.unwrap_or(bound).decimals_beside(bound);
        let shown = |time: Ms| format!("{time:.decimals$}");
        (self.measured_ms.map(shown), shown(bound))
    }

    /// How far the figure lies from its bound, if it has both.
    pub fn excess(&self) -> Option<Span> {
        Some((self.measured_ms?.0 - self.bound_ms?.0).abs())
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}: {}", self.property.0, self.at_ms, (self.kind.describe)(self))
    }
}
