//! Which violation, which node and what time an account is about.

use pulse_check::Judgement;
use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_property::{Ms, Violation};
use pulse_scenario::Plan;

/// The culprit is compared with so many peers. With three, two can outvote an odd one.
const PEERS: usize = 3;
/// Past so many messages in the window, those that touch neither the culprit nor its peers are left out.
const MOST_MESSAGES_IN_WINDOW: f64 = 300_000.0;

/// The violation that is explained, with the nodes and the times to look at.
#[derive(Clone, Debug)]
pub struct Focus {
    pub violation: Violation,
    /// The correct node that broke the bound.
    pub culprit: NodeId,
    /// The nodes that the culprit is compared with.
    pub peers: NodeSet,
    /// The moment from which reports count time.
    pub zero: RealTime,
    /// When the run ended.
    pub end: RealTime,
    /// When the bound broke. A deadline that this made a node miss may lie later.
    pub at: RealTime,
    /// The cycle that led to the violation.
    pub lead_up: Interval,
    /// The time of which evidence is kept: the lead-up, one cycle before it, and what followed at once.
    pub window: Interval,
    /// Whether the window has too many messages to keep those of every node.
    pub is_crowded: bool,
}

impl Focus {
    /// `None` for a run with no violation.
    pub fn of(plan: &Plan, judgement: &Judgement) -> Option<Self> {
        let violation = judgement.leading_violation()?.clone();
        let bounds = plan.bounds();
        let zero = judgement.time_zero_ns;
        let first = violation.nodes.iter().copied().find(|&node| violation.culprits.contains(node));
        let culprit = first.or(violation.culprits.iter().next()).unwrap_or_default();
        let at = zero + violation.seen_ms().0;
        // A node that is behind shows only later what its peers have done by now.
        let behind = (violation.kind.lag)(&violation);
        let after = behind.min(bounds.cycle_max / 2).max(bounds.skew) + plan.d * 3;
        let lead_up = Interval::new(at - bounds.cycle_max - plan.d * 2, at + plan.d);
        let window = Interval::new(lead_up.from - bounds.cycle_max, at + after);
        let share = window.length().in_units_of(judgement.observed_ms.0.max(window.length()));
        let is_crowded =
            judgement.network.datagrams_received as f64 * share > MOST_MESSAGES_IN_WINDOW;
        let peers = peers(plan, &violation, culprit, violation.seen_ms().0);
        Some(Self {
            violation,
            culprit,
            peers,
            zero,
            end: zero + judgement.observed_ms.0,
            at,
            lead_up,
            window,
            is_crowded,
        })
    }

    /// The culprit and its peers.
    pub(crate) fn close_nodes(&self) -> NodeSet {
        self.peers | NodeSet::only(self.culprit)
    }

    /// `time` as reports give it.
    pub fn ms(&self, time: RealTime) -> Ms {
        Ms(time - self.zero)
    }
}

/// Picks running nodes that kept the bound, if there are any, and prefers those that no fault has touched.
fn peers(plan: &Plan, violation: &Violation, culprit: NodeId, at: Span) -> NodeSet {
    let others = plan.correct() - NodeSet::only(culprit);
    let within_bound =
        Some(others - violation.culprits).filter(|nodes| !nodes.is_empty()).unwrap_or(others);
    let faults = || plan.faults.iter().filter(|fault| fault.at <= at);
    let is_out = |node| {
        faults()
            .any(|fault| fault.silences() && fault.end() >= at && fault.targets().contains(node))
    };
    let mut peers: Vec<NodeId> = within_bound.iter().filter(|&node| !is_out(node)).collect();
    peers.sort_by_key(|&node| faults().any(|fault| fault.targets().contains(node)));
    peers.into_iter().take(PEERS).collect()
}
