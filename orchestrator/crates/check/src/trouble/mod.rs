//! Where and when a run stood outside the model. Planned or not, trouble follows one rule, which
//! [`outages`] applies. What differs is whose word establishes it.

mod cover;
mod outages;
mod planned;
mod reports;
mod seen;

pub use outages::{Outage, outages};
pub use planned::{headroom, standing_breaches};
use pulse_history::Interval;
use pulse_node::{NodeId, NodeSet, Span};
use pulse_property::{Ms, Origin};
use pulse_scenario::Link;
use pulse_text::{nodes, nodes_are};
use reports::Standing;

use super::observed::Observed;
use super::verdict::Stage;
use super::{Assumption, BrokenAssumption};

#[derive(Clone, Debug)]
pub struct Trouble {
    pub during: Interval,
    pub place: Place,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Nodes(NodeSet),
    /// Each may be laid on either of its ends.
    Links(Vec<Link>),
}

impl Place {
    fn links(&self) -> &[Link] {
        if let Self::Links(links) = self { links } else { &[] }
    }

    pub fn nodes(&self) -> NodeSet {
        match self {
            Self::Nodes(nodes) => *nodes,
            Self::Links(links) => links.iter().flat_map(|&(from, to)| [from, to]).collect(),
        }
    }
}

/// An unplanned stall, delay or loss.
#[derive(Clone, Debug)]
pub struct Breach {
    pub kind: Assumption,
    pub during: Interval,
    pub place: Place,
    /// The length of the stall or the delay.
    pub longest: Span,
    pub lost: u64,
}

impl Breach {
    pub fn trouble(&self) -> Trouble {
        Trouble { during: self.during, place: self.place.clone(), origin: Origin::Breach }
    }

    fn stall(nodes: NodeSet, during: Interval, longest: Span) -> Self {
        Self { kind: Assumption::Stall, during, place: Place::Nodes(nodes), longest, lost: 0 }
    }

    fn loss(place: Place, during: Interval, lost: u64) -> Self {
        Self { kind: Assumption::Loss, during, place, longest: Span::ZERO, lost }
    }
}

/// All the trouble of a run, by whose word it rests on.
#[derive(Debug, Default)]
pub struct Survey {
    pub planned: Vec<Trouble>,
    /// Breaches that the testbed saw, or that a node reported and the testbed confirms.
    pub seen: Vec<Breach>,
    /// Stalls that the testbed saw, and that took no datagram past d.
    pub brief: Vec<Breach>,
    /// Breaches that the testbed can neither confirm nor rule out.
    pub unconfirmed: Vec<Breach>,
    /// Breaches that a node reported, and that were neither the host's nor the network's doing.
    refuted: Vec<Breach>,
}

pub fn survey(run: &Observed<'_>) -> Survey {
    let mut survey = Survey { planned: planned::troubles(run), ..Survey::default() };
    let headroom = planned::headroom(run.plan, run.record());
    (survey.seen, survey.brief) =
        seen::stalls(run).partition(|it| it.longest > headroom && !it.place.nodes().is_empty());
    survey.seen.extend(seen::drops(run));
    survey.unconfirmed.extend(seen::untimed_drops(run));
    for report in reports::of_nodes(run) {
        let is_brief = report.kind == Assumption::Stall && report.longest <= headroom;
        match reports::standing(run, &report, headroom) {
            Standing::Confirmed if is_brief => survey.brief.push(report),
            _ if is_brief => {}
            Standing::Confirmed => survey.seen.push(report),
            Standing::Unconfirmed => survey.unconfirmed.push(report),
            Standing::Refuted => survey.refuted.push(report),
        }
    }
    for breaches in [&mut survey.seen, &mut survey.unconfirmed] {
        join(breaches, run.plan.d * 4);
    }
    survey
}

/// Joins the breaches of one kind and place that lie within `gap` of each other.
fn join(breaches: &mut Vec<Breach>, gap: Span) {
    let key = |it: &Breach| match &it.place {
        Place::Nodes(nodes) => (it.kind, nodes.iter().collect(), Vec::new(), it.during.from),
        Place::Links(links) => (it.kind, Vec::<NodeId>::new(), links.clone(), it.during.from),
    };
    breaches.sort_by_key(key);
    breaches.dedup_by(|next, kept| next.place == kept.place && absorb(kept, next, gap));
    breaches.sort_by_key(|breach| breach.during.from);
}

/// Makes `next` a part of `kept`, and says so, if it is of that kind and follows within `gap`.
fn absorb(kept: &mut Breach, next: &Breach, gap: Span) -> bool {
    let joins = next.kind == kept.kind && next.during.from <= kept.during.to + gap;
    if joins {
        kept.during.to = kept.during.to.max(next.during.to);
        kept.longest = kept.longest.max(next.longest);
        kept.lost = kept.lost.saturating_add(next.lost);
        if next.place != kept.place {
            kept.place = Place::Nodes(kept.place.nodes() | next.place.nodes());
        }
    }
    joins
}

/// For the reader: the breaches of one kind that lie within `gap` of each other, wherever they are.
fn summarize(breaches: impl Iterator<Item = Breach>, gap: Span) -> Vec<Breach> {
    let mut breaches: Vec<Breach> = breaches.collect();
    breaches.sort_by_key(|breach| (breach.kind, breach.during.from));
    breaches.dedup_by(|next, kept| absorb(kept, next, gap));
    breaches.sort_by_key(|breach| breach.during.from);
    breaches
}

impl Survey {
    pub fn longest_stall(&self) -> Span {
        let stalls = self.seen.iter().chain(&self.brief).filter(|it| it.kind == Assumption::Stall);
        stalls.map(|stall| stall.longest).max().unwrap_or_default()
    }

    pub fn lost(&self) -> u64 {
        self.seen.iter().fold(0, |sum, breach| sum.saturating_add(breach.lost))
    }

    pub fn broken_assumptions(&self, run: &Observed<'_>) -> Vec<BrokenAssumption> {
        let (d, delay) = (run.plan.d, run.plan.d - headroom(run.plan, run.record()));
        let describe = |Breach { kind, during, place, longest, lost }| BrokenAssumption {
            kind,
            planned: false,
            from_ms: run.since_zero(during.from),
            to_ms: run.since_zero(during.to),
            nodes: place.nodes(),
            detail: match kind {
                Assumption::Loss => format!("{lost} datagrams were lost"),
                Assumption::Stall if longest <= d => format!(
                    "the host stalled for {}, which with the links' delay of up to {} is more than d = {}",
                    Ms(longest),
                    Ms(delay),
                    Ms(d)
                ),
                Assumption::Stall => {
                    format!("the host stalled for {}, against d = {}", Ms(longest), Ms(d))
                }
                _ => format!("a datagram took {}, against d = {}", Ms(longest), Ms(d)),
            },
        };
        let unplanned = summarize(self.seen.iter().cloned(), d * 4).into_iter().map(describe);
        standing_breaches(run.plan)
            .into_iter()
            .chain(planned::standing_congestion(run))
            .chain(unplanned)
            .collect()
    }
}

/// Tells of the breaches that excused nothing for want of evidence. It changes no verdict.
pub fn unconfirmed_reports(run: &Observed<'_>, survey: &Survey) -> Stage {
    let mut stage = Stage::default();
    for (breaches, is_refuted) in [(&survey.refuted, true), (&survey.unconfirmed, false)] {
        for breach in summarize(breaches.iter().cloned(), Span::FOREVER) {
            let (at, first) = (breach.place.nodes(), run.since_zero(breach.during.from));
            let what = match breach.kind {
                Assumption::Loss => format!("{} datagrams lost among {}", breach.lost, nodes(at)),
                Assumption::Stall => {
                    format!("stalls of up to {} at {}", Ms(breach.longest), nodes(at))
                }
                _ => format!("delays of up to {} among {}", Ms(breach.longest), nodes(at)),
            };
            let finding = match (is_refuted, breach.kind) {
                (false, _) => "the testbed has no evidence for or against".to_owned(),
                _ if reports::predates_the_nodes(run, &breach) => "no node ran then".to_owned(),
                (true, Assumption::Loss) => "the shaper dropped none of them".to_owned(),
                (true, _) => {
                    format!("{} not kept from a CPU that long", nodes_are(at, "was", "were"))
                }
            };
            stage.unconfirmed.push(format!("{what}, from {first} on: {finding}"));
        }
    }
    stage
}
