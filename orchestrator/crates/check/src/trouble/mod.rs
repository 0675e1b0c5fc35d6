//! *Trouble* is a time in which a run stood outside the model. It is a planned fault, or a *breach*:
//! a stall, delay or loss that nobody planned.
//!
//! [`classify`] sorts a run's trouble by the evidence for it. [`outages()`] then applies one rule to
//! all trouble that counts, planned or not.

mod cover;
mod harm;
mod kinds;
mod model;
mod outages;
mod planned;
mod reports;
mod seen;

pub(crate) use kinds::{Breach, Location, Trouble};
pub(crate) use outages::{Outage, outages};
pub use planned::headroom;
use pulse_node::{NodeId, Span};
use pulse_property::Ms;
use pulse_scenario::Plan;
use pulse_text::{nodes, nodes_are};
use reports::Confirmation;

use crate::assumptions::{Assumption, BrokenAssumption};
use crate::check_result::CheckResult;
use crate::observed::ObservedRun;

/// All the trouble of a run, sorted by the evidence for it.
#[derive(Debug, Default)]
pub(crate) struct ClassifiedTrouble {
    pub planned: Vec<Trouble>,
    /// The same, with links that do harm by chance bad only while they did so, if that is known.
    pub narrowed: Option<Vec<Trouble>>,
    /// Breaches that the testbed saw, or that a node reported and the testbed confirms.
    pub seen: Vec<Breach>,
    /// The same, before those that lie close together were joined.
    pub seen_singly: Vec<Breach>,
    /// Stalls that the testbed saw, and that took no datagram past d.
    pub brief: Vec<Breach>,
    /// Breaches that the testbed can neither confirm nor rule out.
    pub unconfirmed: Vec<Breach>,
    /// Breaches that a node reported, and that were neither the host's nor the network's doing.
    refuted: Vec<Breach>,
}

/// The assumptions that the topology itself breaks.
pub fn assumptions_broken_by_design(plan: &Plan) -> Vec<BrokenAssumption> {
    let mut all = planned::assumptions_broken_by_design(plan);
    all.extend(model::excluded(plan));
    all
}

pub(crate) fn classify(run: &ObservedRun<'_>) -> ClassifiedTrouble {
    let on_links = planned::on_links(run);
    let narrowed = harm::narrowed_troubles(run, &on_links);
    let on_links = on_links.into_iter().map(|(trouble, _)| trouble);
    let mut trouble = ClassifiedTrouble {
        planned: planned::on_nodes(run).chain(on_links).collect(),
        narrowed,
        ..ClassifiedTrouble::default()
    };
    let headroom = planned::headroom(run.plan, run.record());
    (trouble.seen, trouble.brief) = seen::stalls(run)
        .partition(|stall| stall.longest > headroom && !stall.location.nodes().is_empty());
    trouble.seen.extend(seen::drops(run));
    trouble.unconfirmed.extend(seen::untimed_drops(run));
    for report in reports::of_nodes(run) {
        let is_brief = report.kind == Assumption::Stall && report.longest <= headroom;
        match reports::confirmation(run, &report, headroom) {
            Confirmation::Confirmed if is_brief => trouble.brief.push(report),
            _ if is_brief => {}
            Confirmation::Confirmed => trouble.seen.push(report),
            Confirmation::Unconfirmed => trouble.unconfirmed.push(report),
            Confirmation::Refuted => trouble.refuted.push(report),
        }
    }
    trouble.seen_singly.clone_from(&trouble.seen);
    for breaches in [&mut trouble.seen, &mut trouble.unconfirmed] {
        join(breaches, run.plan.d * 4);
    }
    trouble
}

/// Joins the breaches of one kind and location that lie within `gap` of each other.
fn join(breaches: &mut Vec<Breach>, gap: Span) {
    let key = |breach: &Breach| match &breach.location {
        Location::Nodes(nodes) => {
            (breach.kind, nodes.iter().collect(), Vec::new(), breach.during.from)
        }
        Location::Links(links) => {
            (breach.kind, Vec::<NodeId>::new(), links.clone(), breach.during.from)
        }
    };
    breaches.sort_by_key(key);
    breaches.dedup_by(|next, kept| next.location == kept.location && absorb(kept, next, gap));
    breaches.sort_by_key(|breach| breach.during.from);
}

/// Merges `next` into `kept` if it is of the same kind and follows within `gap`. Returns whether it did.
fn absorb(kept: &mut Breach, next: &Breach, gap: Span) -> bool {
    let joins = next.kind == kept.kind && next.during.from <= kept.during.to + gap;
    if joins {
        kept.during.to = kept.during.to.max(next.during.to);
        kept.longest = kept.longest.max(next.longest);
        kept.lost = kept.lost.saturating_add(next.lost);
        if next.location != kept.location {
            kept.location = Location::Nodes(kept.location.nodes() | next.location.nodes());
        }
    }
    joins
}

/// For the report: joins the breaches of one kind within `gap` of each other, wherever they are.
fn summarize(breaches: impl Iterator<Item = Breach>, gap: Span) -> Vec<Breach> {
    let mut breaches: Vec<Breach> = breaches.collect();
    breaches.sort_by_key(|breach| (breach.kind, breach.during.from));
    breaches.dedup_by(|next, kept| absorb(kept, next, gap));
    breaches.sort_by_key(|breach| breach.during.from);
    breaches
}

impl ClassifiedTrouble {
    pub(crate) fn longest_stall(&self) -> Span {
        let stalls =
            self.seen.iter().chain(&self.brief).filter(|breach| breach.kind == Assumption::Stall);
        stalls.map(|stall| stall.longest).max().unwrap_or_default()
    }

    pub(crate) fn lost(&self) -> u64 {
        self.seen.iter().fold(0, |sum, breach| sum.saturating_add(breach.lost))
    }

    pub(crate) fn broken_assumptions(&self, run: &ObservedRun<'_>) -> Vec<BrokenAssumption> {
        let d = run.plan.d;
        let delay = run.plan.d - headroom(run.plan, run.record());
        let describe = |Breach { kind, during, location, longest, lost }| BrokenAssumption {
            kind,
            planned: false,
            from_ms: run.since_zero(during.from),
            to_ms: run.since_zero(during.to),
            nodes: location.nodes(),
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
        assumptions_broken_by_design(run.plan)
            .into_iter()
            .chain(planned::standing_congestion(run))
            .chain(unplanned)
            .collect()
    }
}

/// Lists the breaches that excused nothing because evidence was lacking. This changes no verdict.
pub(crate) fn unconfirmed_reports(
    run: &ObservedRun<'_>,
    trouble: &ClassifiedTrouble,
) -> CheckResult {
    let mut result = CheckResult::default();
    for (breaches, is_refuted) in [(&trouble.refuted, true), (&trouble.unconfirmed, false)] {
        for breach in summarize(breaches.iter().cloned(), Span::FOREVER) {
            let at = breach.location.nodes();
            let first = run.since_zero(breach.during.from);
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
            result.unconfirmed.push(format!("{what}, from {first} on: {finding}"));
        }
    }
    result
}
