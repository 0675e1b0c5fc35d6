//! The trouble that the topology asks for.

use pulse_node::{NodeSet, Ppm, RealTime, Span};

use super::{Place, Trouble};
use crate::check::observed::Observed;
use crate::check::{Assumption, BrokenAssumption, Ms, Origin};
use crate::history::Interval;
use crate::plan::{Fault, FaultKind, Link, LinkChange, Plan, Shape, links_between};

/// The assumptions that the topology itself breaks for the whole run.
pub fn standing_breaches(plan: &Plan) -> Vec<BrokenAssumption> {
    let standing = |kind, nodes, detail| BrokenAssumption {
        kind,
        planned: true,
        from_ms: Ms(Span::ZERO),
        to_ms: Ms(plan.duration),
        nodes,
        detail,
    };
    let ends = |breaks: &dyn Fn(Shape) -> bool| -> NodeSet {
        let links = links_between(plan.correct(), plan.correct());
        links.filter(|&link| breaks(plan.links[link])).flat_map(|(from, to)| [from, to]).collect()
    };
    let (lossy, slow) =
        (ends(&|shape| shape.loss > Ppm::ZERO), ends(&|shape| shape.longest() > plan.d));
    let mut breaches = Vec::new();
    if plan.adversaries.len() > plan.f {
        let detail = format!("{} adversaries are more than f = {}", plan.adversaries.len(), plan.f);
        breaches.push(standing(Assumption::FaultyNodes, plan.adversaries, detail));
    }
    if !lossy.is_empty() {
        breaches.push(standing(
            Assumption::Loss,
            lossy,
            "links among correct nodes lose packets".to_owned(),
        ));
    }
    if !slow.is_empty() {
        breaches.push(standing(
            Assumption::Delay,
            slow,
            format!("links among correct nodes delay past d = {}", plan.d),
        ));
    }
    let fast = ends(&|shape| shape.shortest() < plan.d_min);
    if !fast.is_empty() {
        let detail = format!("links among correct nodes are faster than d_min = {}", plan.d_min);
        breaches.push(standing(Assumption::Delay, fast, detail));
    }
    breaches
}

/// How long a stall may be before it takes the planned delay past d.
pub fn headroom(plan: &Plan) -> Span {
    let delays = links_between(plan.correct(), plan.correct()).map(|it| plan.links[it].longest());
    plan.d - delays.filter(|&delay| delay <= plan.d).max().unwrap_or_default()
}

pub fn troubles(run: &Observed<'_>) -> Vec<Trouble> {
    let on_nodes = run.faults().filter_map(|(index, fault, during)| {
        let nodes = disturbed_by(run.plan, fault);
        let place = Place::Nodes(nodes);
        (!nodes.is_empty()).then_some(Trouble { during, place, origin: Origin::Fault(index) })
    });
    on_nodes.chain(on_links(run)).collect()
}

fn disturbed_by(plan: &Plan, fault: &Fault) -> NodeSet {
    match fault.kind {
        FaultKind::Clock { jump: Span::ZERO, rate: Some(rate), .. }
            if -plan.rho <= rate && rate <= plan.rho =>
        {
            NodeSet::EMPTY
        }
        _ => fault.targets() & plan.correct(),
    }
}

/// Goes by the shapes that links really had, since one fault may cover another.
fn on_links(run: &Observed<'_>) -> Vec<Trouble> {
    let mut faults: Vec<_> =
        run.faults().filter(|(_, it, _)| !it.link_changes().is_empty()).collect();
    faults.sort_by_key(|(_, fault, _)| fault.at);
    let mut edges: Vec<RealTime> = faults.iter().flat_map(|(.., it)| [it.from, it.to]).collect();
    edges.sort_unstable();
    edges.dedup();
    let trouble_in = |edges: &[RealTime]| {
        let active = faults.iter().filter(|(.., it)| it.from <= edges[0] && edges[1] <= it.to);
        let active: Vec<usize> = active.map(|(index, ..)| *index).collect();
        bad_links(run.plan, &active, Interval::new(edges[0], edges[1]))
    };
    edges.windows(2).filter_map(trouble_in).collect()
}

/// The links among correct nodes that the faults `active` take outside the model. What stands
/// outside it throughout is no trouble of theirs.
fn bad_links(plan: &Plan, active: &[usize], during: Interval) -> Option<Trouble> {
    let shapes = plan.links_under(active);
    let felt = |link| [&shapes, &plan.links].map(|links| plan.felt_on(link, links[link]));
    let is_bad = |&link: &Link| {
        let [now, usual] = felt(link);
        now.loss > usual.loss
            || now.longest() > plan.d.max(usual.longest())
            || now.shortest() < plan.d_min.min(usual.shortest())
    };
    let links: Vec<Link> = links_between(plan.correct(), plan.correct()).filter(is_bad).collect();
    let first = *links.first()?;
    let harms = |it: &LinkChange| {
        let may_be_fast = it.reorder > Some(Ppm::ZERO) && plan.d_min > Span::ZERO;
        it.loss > Some(Ppm::ZERO) || it.delay.or(it.jitter).is_some() || may_be_fast
    };
    let is_cause = |&&index: &&usize| {
        plan.faults[index].link_changes().iter().any(|it| it.touches(first) && harms(it))
    };
    let origin = Origin::Fault(*active.iter().rfind(is_cause)?);
    // The model holds again only once the last slow datagram is within d of its receiver.
    let in_flight = links.iter().map(|&link| felt(link)[0].longest() - plan.d).max()?;
    let during = Interval::new(during.from, during.to + in_flight.max(Span::ZERO));
    Some(Trouble { during, place: Place::Links(links), origin })
}

/// The longest delay, and whether there is loss, that the plan allows on a link during a time.
pub fn allowed_on(run: &Observed<'_>, link: Link, during: Interval) -> (Span, bool) {
    let standing = run.plan.links[link];
    let (mut delay, mut jitter, mut loss) = (standing.delay, standing.jitter, standing.loss);
    let mut longest = standing.longest();
    for (_, fault, _) in run.faults().filter(|(.., when)| when.overlaps(during)) {
        // Overlapping faults may combine one's delay with another's jitter.
        let changes = fault.link_changes().iter().filter(|change| change.touches(link));
        let shape = changes.fold(Shape { delay, jitter, ..standing }, |it, by| by.applied_to(it));
        (delay, jitter, loss) =
            (delay.max(shape.delay), jitter.max(shape.jitter), loss.max(shape.loss));
        longest = longest.max(shape.longest());
    }
    (longest, loss > Ppm::ZERO)
}

/// Whether a fault held one of `nodes`. A resumed node gets 2d to work off its backlog.
pub fn is_held(run: &Observed<'_>, nodes: NodeSet, during: Interval) -> bool {
    run.downtimes(nodes).any(|it| during.overlaps(Interval::new(it.from, it.to + run.plan.d * 2)))
}
