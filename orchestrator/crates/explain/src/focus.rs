//! Whom and what time an account is about.

use pulse_check::{Judgement, Kind, Ms, Violation};
use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span};
use pulse_scenario::Plan;

/// So many peers stand for all. Two can outvote the third.
const PEERS: usize = 3;
/// Past so many messages in the window, those that touch neither the culprit nor its peers are left out.
const MOST_MESSAGES_SIFTED: f64 = 300_000.0;

#[derive(Clone, Debug)]
pub struct Focus {
    pub violation: Violation,
    pub culprit: NodeId,
    /// The nodes that it is compared with.
    pub peers: NodeSet,
    pub zero: RealTime,
    /// That of the run.
    pub end: RealTime,
    /// When the bound broke. A deadline that this made a node miss may lie later.
    pub at: RealTime,
    /// The cycle that led to it.
    pub lead_up: Interval,
    /// What is kept: a cycle more, and what followed at once.
    pub window: Interval,
    pub is_crowded: bool,
}

impl Focus {
    /// `None` for a run with no violation.
    pub fn of(plan: &Plan, judgement: &Judgement) -> Option<Self> {
        let violation = judgement.leading_violation()?.clone();
        let (bounds, zero) = (plan.bounds(), judgement.time_zero_ns);
        let first = violation.nodes.iter().copied().find(|&it| violation.culprits.contains(it));
        let culprit = first.or(violation.culprits.iter().next()).unwrap_or_default();
        let at = zero + violation.seen_ms().0;
        // A node that is behind shows only later what its peers have done by now.
        let behind = match (violation.kind, violation.measured_ms) {
            (Kind::Skew, Some(Ms(gap))) => gap,
            (Kind::Late, Some(Ms(silence))) => silence - bounds.cycle_max,
            _ => Span::ZERO,
        };
        let after = behind.min(bounds.cycle_max / 2).max(bounds.skew) + plan.d * 3;
        let lead_up = Interval::new(at - bounds.cycle_max - plan.d * 2, at + plan.d);
        let window = Interval::new(lead_up.from - bounds.cycle_max, at + after);
        let share = window.length().in_units_of(judgement.observed_ms.0.max(window.length()));
        let is_crowded = judgement.network.datagrams_received as f64 * share > MOST_MESSAGES_SIFTED;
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

    pub fn close_nodes(&self) -> NodeSet {
        self.peers | NodeSet::only(self.culprit)
    }

    pub fn ms(&self, time: RealTime) -> Ms {
        Ms(time - self.zero)
    }
}

/// Nodes that are in line, if there are any; first those that no fault has touched.
fn peers(plan: &Plan, violation: &Violation, culprit: NodeId, at: Span) -> NodeSet {
    let others = plan.correct() - NodeSet::only(culprit);
    let in_line = Some(others - violation.culprits).filter(|it| !it.is_empty()).unwrap_or(others);
    let faults = || plan.faults.iter().filter(|fault| fault.at <= at);
    let is_out =
        |node| faults().any(|it| it.silences() && it.end() >= at && it.targets().contains(node));
    let mut peers: Vec<NodeId> = in_line.iter().filter(|&node| !is_out(node)).collect();
    peers.sort_by_key(|&node| faults().any(|fault| fault.targets().contains(node)));
    peers.into_iter().take(PEERS).collect()
}
