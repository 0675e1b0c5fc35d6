//! Follows the timeline: which faults restart the clock, and which nodes are judged when.

use pulse_node::{NodeId, NodeSet, Ppm, RealTime, Span};

use super::Origin;
use super::observed::Observed;
use crate::history::Interval;
use crate::plan::{Fault, FaultKind, Spec, links_between};

/// A system-wide fault.
#[derive(Clone, Copy, Debug)]
pub struct Upset {
    pub during: Interval,
    pub origin: Origin,
}

/// A time in which some nodes are not correct.
#[derive(Clone, Copy, Debug)]
struct Outage {
    nodes: NodeSet,
    during: Interval,
    fault: usize,
}

/// A time in which one node runs undisturbed.
#[derive(Clone, Copy, Debug)]
pub struct Stint {
    pub during: Interval,
    /// For a node that has just recovered: until then, it may be out of step.
    pub rejoin_deadline: Option<RealTime>,
}

impl Stint {
    pub fn is_on_probation(&self, time: RealTime) -> bool {
        self.rejoin_deadline.is_some_and(|deadline| time <= deadline)
    }
}

/// The time from one system-wide fault to the next.
#[derive(Clone, Debug)]
pub struct Period {
    pub origin: Origin,
    pub during: Interval,
    pub deadline: RealTime,
    /// By node id, in order of time.
    pub stints: Vec<Vec<Stint>>,
}

impl Period {
    #[inline]
    pub fn stint_at(&self, node: NodeId, time: RealTime) -> Option<&Stint> {
        self.stints[node.index()].iter().find(|stint| stint.during.contains(time))
    }

    /// The nodes that count as correct throughout `during`.
    pub fn trusted(&self, during: Interval) -> NodeSet {
        let is_trusted = |&node: &NodeId| {
            self.stint_at(node, during.from)
                .is_some_and(|it| !it.is_on_probation(during.from) && during.to <= it.during.to)
        };
        NodeSet::all(self.stints.len()).iter().filter(is_trusted).collect()
    }

    pub fn last_rejoin_deadline(&self) -> RealTime {
        self.stints
            .iter()
            .flatten()
            .filter_map(|stint| stint.rejoin_deadline)
            .fold(self.deadline, RealTime::max)
    }
}

/// Splits the run at its system-wide faults. The last period is empty if one lasts to the end.
pub fn split(run: &Observed<'_>, bounds: &Spec, breaches: &[Upset]) -> Vec<Period> {
    let mut outages: Vec<Outage> = run
        .faults()
        .map(|(fault, planned, during)| Outage { nodes: disturbed_by(run, planned), during, fault })
        .collect();
    outages.retain(|outage| !outage.nodes.is_empty());
    outages.sort_by_key(|outage| outage.during.from);

    let mut upsets = breaches.to_vec();
    let lossy = run.faults().filter(|&(_, fault, during)| leaves_the_model(run, fault, during));
    upsets.extend(lossy.map(|(index, _, during)| Upset { during, origin: Origin::Fault(index) }));
    add_overdrawn(run, bounds, &outages, &mut upsets);
    upsets.retain(|upset| upset.during.overlaps(run.during));
    upsets.sort_by_key(|upset| upset.during.from);

    let period = |origin, from: RealTime, to: RealTime| {
        let (during, deadline) =
            (Interval::new(from.min(to), to), from.min(to) + bounds.converge_within);
        let stints = |node| {
            if run.plan.adversaries.contains(node) {
                Vec::new()
            } else {
                stints(node, during, deadline, &outages, bounds)
            }
        };
        Period { origin, during, deadline, stints: run.plan.all().iter().map(stints).collect() }
    };
    let (mut periods, mut origin, mut from) = (Vec::new(), Origin::Start, run.during.from);
    for upset in upsets {
        if upset.during.from > from {
            // A pulse at the very instant of a fault may be its doing.
            periods.push(period(origin, from, upset.during.from - Span::TICK));
        }
        if upset.during.to >= from {
            (origin, from) = (upset.origin, upset.during.to);
        }
    }
    periods.push(period(origin, from, run.during.to));
    periods
}

fn disturbed_by(run: &Observed<'_>, fault: &Fault) -> NodeSet {
    let (correct, rho) = (run.plan.correct(), run.plan.rho);
    match fault.kind {
        FaultKind::Partition { ref groups, .. } => {
            // Of equal groups the first is the main one.
            correct
                - groups
                    .iter()
                    .rev()
                    .max_by_key(|&&group| (group & correct).len())
                    .copied()
                    .unwrap_or_default()
        }
        FaultKind::Clock { jump: Span::ZERO, rate: Some(rate), .. }
            if -rho <= rate && rate <= rho =>
        {
            NodeSet::EMPTY
        }
        _ => fault.targets() & correct,
    }
}

/// The longest delay, and whether there is loss, that the plan allows on a link during a time.
pub fn allowed_on(
    run: &Observed<'_>,
    link: (NodeId, NodeId),
    during: Interval,
    with_partitions: bool,
) -> (Span, bool) {
    let standing = run.plan.links[link];
    let (mut delay, mut jitter, mut loss) = (standing.delay, standing.jitter, standing.loss);
    let mut longest = standing.longest();
    let counts = |fault: &Fault| with_partitions || matches!(fault.kind, FaultKind::Network(_));
    for (_, fault, _) in
        run.faults().filter(|&(_, fault, when)| counts(fault) && when.overlaps(during))
    {
        // Overlapping faults may combine one's delay with another's jitter.
        let before = crate::plan::Shape { delay, jitter, ..standing };
        let shape = fault
            .link_changes()
            .iter()
            .filter(|it| it.touches(link))
            .fold(before, |shape, it| it.applied_to(shape));
        (delay, jitter, loss) =
            (delay.max(shape.delay), jitter.max(shape.jitter), loss.max(shape.loss));
        longest = longest.max(shape.longest());
    }
    (longest, loss > Ppm::ZERO)
}

fn leaves_the_model(run: &Observed<'_>, fault: &Fault, during: Interval) -> bool {
    let FaultKind::Network(changes) = &fault.kind else { return false };
    let correct = run.plan.correct();
    changes.iter().any(|change| {
        links_between(change.from & correct, change.to & correct).any(|link| {
            let sets_delay = change.delay.is_some() || change.jitter.is_some();
            change.loss > Some(Ppm::ZERO)
                || (sets_delay && allowed_on(run, link, during, false).0 > run.plan.d)
        })
    })
}

/// Adds an upset wherever adversaries and disturbed nodes together exceed f.
fn add_overdrawn(run: &Observed<'_>, bounds: &Spec, outages: &[Outage], upsets: &mut Vec<Upset>) {
    let spare = run.plan.f.saturating_sub(run.plan.adversaries.len());
    let count = |counts: &dyn Fn(&Outage) -> bool| {
        outages
            .iter()
            .filter(|outage| counts(outage))
            .fold(NodeSet::EMPTY, |all, outage| all | outage.nodes)
            .len()
    };
    for outage in outages {
        let now = outage.during.from;
        let is_on = |other: &Outage| other.during.contains(now);
        // A node is not correct until it has had its time to rejoin, unless all converge anew anyway.
        let is_recovering = |other: &Outage| {
            let since = Interval::new(other.during.to, now);
            since.from <= now
                && now - since.from < bounds.rejoin_within
                && !upsets.iter().any(|it| it.during.overlaps(since))
        };
        if count(&|other| is_on(other) || is_recovering(other)) <= spare {
            continue;
        }
        let is_calm_after =
            |time: RealTime| count(&|other| is_on(other) && other.during.to > time) <= spare;
        let ends = outages.iter().filter(|other| is_on(other)).map(|other| other.during.to);
        let to = if count(&is_on) <= spare {
            now
        } else {
            ends.filter(|&end| is_calm_after(end)).min().unwrap_or(now)
        };
        upsets.push(Upset { during: Interval::new(now, to), origin: Origin::Fault(outage.fault) });
    }
}

fn stints(
    node: NodeId,
    period: Interval,
    deadline: RealTime,
    outages: &[Outage],
    bounds: &Spec,
) -> Vec<Stint> {
    let mut stints = Vec::new();
    let mut next = Stint { during: period, rejoin_deadline: None };
    for Outage { during, .. } in
        outages.iter().filter(|it| it.nodes.contains(node) && it.during.from < period.to)
    {
        if during.to <= next.during.from {
            continue;
        }
        if during.from > next.during.from {
            stints.push(Stint {
                during: Interval::new(next.during.from, during.from - Span::TICK),
                ..next
            });
        }
        let rejoin_deadline = Some((during.to + bounds.rejoin_within).max(deadline));
        next = Stint { during: Interval::new(during.to, period.to), rejoin_deadline };
    }
    stints.extend((next.during.from <= period.to).then_some(next));
    stints
}
