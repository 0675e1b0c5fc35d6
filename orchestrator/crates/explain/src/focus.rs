//! Which violation, which node and what time an account is about.

use pulse_check::{Judgement, LIVENESS};
use pulse_history::History;
use pulse_node::{Interval, NodeId, NodeSet, RealTime, Span, WallTime};
use pulse_property::{Ms, Trail, Violation};
use pulse_scenario::Plan;

use crate::wording::values::TimeContext;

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
    /// How the nodes came to the violation, if its property can tell.
    pub(crate) trails: Vec<Trail>,
    /// The cycle that led to an earlier decision, or to the last change of a clock. Evidence is kept
    /// of it too, however long before the window it lies.
    pub(crate) earlier: Option<Interval>,
    /// Whether the user's checker may have named no node, so that the culprit is just the first.
    pub(crate) lacks_node: bool,
    /// Whether it may have named no time, so that `at` is just the end of the run.
    pub(crate) lacks_time: bool,
    /// True time at `zero`, if the nodes have clocks on that scale.
    wall_at_zero: Option<WallTime>,
}

impl Focus {
    /// `None` for a run with no violation.
    pub fn of(plan: &Plan, history: &History, judgement: &Judgement) -> Option<Self> {
        let violation = judgement.leading_violation()?.clone();
        let bounds = plan.bounds();
        let zero = judgement.time_zero_ns;
        let first = violation.nodes.iter().copied().find(|&node| violation.culprits.contains(node));
        let at = zero + violation.seen_ms().0;
        let end = zero + judgement.observed_ms.0;
        let context = judgement.report_context(plan, history);
        let of_each = judgement.measurements.iter().map(|of| of.trails(&violation, &context));
        let trails: Vec<Trail> = of_each.flatten().collect();
        let may_be_vague = plan.promises.checker.is_some()
            && violation.bound_ms.is_none()
            && violation.property != LIVENESS;
        let names_all =
            may_be_vague && violation.nodes.len() > 1 && violation.culprits == plan.correct();
        let active = plan.correct().iter().find(|&node| names_all && acts_at(history, node, at));
        let culprit = active.or(first).or(violation.culprits.iter().next()).unwrap_or_default();
        // A node that is behind shows only later what its peers have done by now.
        let behind = (violation.kind.lag)(&violation);
        let after = behind.min(bounds.cycle_max / 2).max(bounds.skew) + plan.d * 3;
        let lead_up_to = |at| Interval::new(at - bounds.cycle_max - plan.d * 2, at + plan.d);
        let lead_up = lead_up_to(at);
        let window = Interval::new(lead_up.from - bounds.cycle_max, at + after);
        let share = window.length().in_units_of(judgement.observed_ms.0.max(window.length()));
        let is_crowded =
            judgement.network.datagrams_received as f64 * share > MOST_MESSAGES_IN_WINDOW;
        // A bound on neighbours is broken by two nodes, and the others say nothing of it.
        let is_a_pair = plan.promises.local_skew.is_some() && violation.nodes.len() == 2;
        let partners = match is_a_pair {
            true => violation.node_set(),
            false => trails.iter().map(|trail| trail.node).collect(),
        } - NodeSet::only(culprit);
        let peers = match violation.earlier_ms {
            None if !partners.is_empty() => partners,
            _ => partners | peers(plan, &violation, culprit, violation.seen_ms().0),
        };
        let last_action = |trail: &Trail| Some(trail.steps.iter().rfind(|step| step.is_action)?.at);
        let long_ago = trails.iter().filter_map(last_action).find(|&at| at < window.from + plan.d);
        let earlier = violation.earlier_ms.map(|first| zero + first.0).or(long_ago);
        let has_wall_clocks = plan.promises.clock.is_some()
            || plan.has_daemons()
            || plan.nodes.iter().any(|node| node.wall_offset != Span::ZERO);
        Some(Self {
            violation,
            culprit,
            peers,
            zero,
            end,
            at,
            lead_up,
            window,
            is_crowded,
            trails,
            earlier: earlier.map(lead_up_to),
            lacks_node: names_all && active.is_none(),
            lacks_time: may_be_vague && at == end,
            wall_at_zero: has_wall_clocks
                .then(|| WallTime::AT_FIRST_START + (zero - history.first_start(plan))),
        })
    }

    /// For the numbers of a message or a line of that time. `reading` is the timer's then.
    pub(crate) fn times(&self, at: RealTime, reading: Option<i64>) -> TimeContext {
        TimeContext { zero: self.zero, wall_at_zero: self.wall_at_zero, at, reading }
    }

    /// How far `time` lies from the violation, or from the decision that it contradicts.
    pub(crate) fn distance(&self, time: RealTime) -> Span {
        let earlier = self.violation.earlier_ms.map_or(self.at, |earlier| self.zero + earlier.0);
        (time - self.at).abs().min((time - earlier).abs())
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

/// Whether `node` pulsed, claimed or logged something at that very time.
fn acts_at(history: &History, node: NodeId, at: RealTime) -> bool {
    history.log(node).is_some_and(|log| {
        let claims = log.claims.iter().flat_map(|claims| claims.activity(Interval::new(at, at)));
        let notes = log.notes.iter().map(|&(time, _)| time);
        log.pulses.iter().copied().chain(claims).chain(notes).any(|time| time == at)
    })
}

/// Picks running nodes that kept the bound, if there are any, and prefers those that no fault has touched,
/// and then neighbours.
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
    peers.sort_by_key(|&node| {
        let is_touched = faults().any(|fault| fault.targets().contains(node));
        (is_touched, !plan.model.graph.has((culprit, node)))
    });
    peers.into_iter().take(PEERS).collect()
}
