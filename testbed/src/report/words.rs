//! The sentences that every form of report shares. Users' text is made printable here.

use pulse_node::{NodeId, NodeSet, Span};

use crate::check::{Judgement, Kind, Ms, Origin, Outcome, Property, Verdict, Violation};
use crate::plan::Plan;
use crate::text::{counted, name_of, nodes_are, printable};

/// A span in units of `d`.
pub fn in_d(span: Span, d: Span) -> String {
    format!("{:.2}d", span.in_units_of(d))
}

/// `[0, 1] this; [2] that`, for the nodes that share a description.
pub fn grouped<'a>(described: impl IntoIterator<Item = (&'a NodeId, &'a String)>) -> String {
    let mut groups: Vec<(NodeSet, &String)> = Vec::new();
    for (&node, what) in described {
        match groups.iter_mut().find(|(_, known)| *known == what) {
            Some((nodes, _)) => nodes.insert(node),
            None => groups.push((NodeSet::only(node), what)),
        }
    }
    groups.iter().map(|(nodes, what)| format!("{nodes} {what}")).collect::<Vec<_>>().join("; ")
}

pub fn protocols(plan: &Plan) -> String {
    let each: Vec<_> = plan
        .correct()
        .iter()
        .map(|node| (node, plan.nodes[node.index()].protocol.to_string()))
        .collect();
    match &each[..] {
        [(_, first), rest @ ..] if rest.iter().all(|(_, other)| other == first) => first.clone(),
        _ => grouped(each.iter().map(|(node, what)| (node, what))),
    }
}

/// What whole nodes were told of their timers. A first reading of weeks surprises many programs.
pub fn timers(plan: &Plan) -> String {
    const DAY: Span = Span::from_millis(24 * 60 * 60 * 1000);
    let first = plan.whole_nodes().iter().map(|node| plan.nodes[node.index()].clock.offset_ns);
    let Some((least, most)) = first.clone().min().zip(first.max()) else { return String::new() };
    let days = (most >= DAY).then(|| format!(" ({:.0} days)", most.in_units_of(DAY)));
    format!(
        "`clock.offset_ns` from {:.1} to {:.1}{}",
        Ms(least),
        Ms(most),
        days.unwrap_or_default()
    )
}

pub fn origin(origin: Origin, judgement: &Judgement) -> String {
    match origin {
        Origin::Start => "start".to_owned(),
        Origin::Fault(index) => judgement.faults[index].what.clone(),
        Origin::Breach => "an unplanned breach".to_owned(),
    }
}

pub fn violation(violation: &Violation) -> String {
    let Violation { kind, at_ms, measured_ms, bound_ms, .. } = *violation;
    let (first, everyone) = (
        violation.nodes.first().copied().unwrap_or_default(),
        violation.nodes.iter().copied().collect::<NodeSet>(),
    );
    let (measured, bound) = apart(measured_ms, bound_ms.unwrap_or_default());
    let measured = measured.unwrap_or_default();
    let what = match kind {
        Kind::Skew => {
            let gap = measured_ms.map(|_| format!(" (off by {measured})")).unwrap_or_default();
            format!(
                "node {first} pulsed, and {} did not within {bound}{gap}",
                everyone - NodeSet::only(first)
            )
        }
        Kind::Early => format!("node {first} pulsed again after {measured}, sooner than {bound}"),
        Kind::Late if measured_ms.is_none() && violation.property == Property::Rejoin => {
            format!("node {first} had not pulsed in step by its deadline")
        }
        Kind::Late if measured_ms.is_none() => {
            format!("nodes {everyone} had not pulsed together by the deadline")
        }
        Kind::Late => format!("node {first} went {measured} without a pulse, longer than {bound}"),
        Kind::Value | Kind::Exit | Kind::Hang | Kind::Contract => {
            format!("node {first} {}", printable(violation.detail.as_deref().unwrap_or_default()))
        }
        Kind::Own(_) => violation.words.clone(),
    };
    let missed = violation.deviated_ms.map(|then| {
        let who = match violation.property {
            Property::Rejoin => {
                format!("{} not back", nodes_are(violation.culprits, "was", "were"))
            }
            _ => "the nodes were not".to_owned(),
        };
        let when = match kind {
            Kind::Late => format!("from {}", Ms(then.0 - bound_ms.unwrap_or_default().0)),
            _ => format!("at {then}"),
        };
        format!("{who} in step by the deadline; {when}, ")
    });
    format!("{} at {at_ms}: {}{what}", name_of(violation.property), missed.unwrap_or_default())
}

/// A figure and its bound, with as many digits as it takes to tell them apart.
pub fn apart(measured: Option<Ms>, bound: Ms) -> (Option<String>, String) {
    let look_alike = measured.is_some_and(|it| it != bound && it.to_string() == bound.to_string());
    let decimals = if look_alike { 6 } else { 3 };
    (measured.map(|it| format!("{it:.decimals$}")), format!("{bound:.decimals$}"))
}

/// The verdict's reason, in one sentence.
pub fn reason(judgement: &Judgement) -> String {
    match (judgement.verdict, judgement.leading_violation(), judgement.inconclusive.first()) {
        (Verdict::Fail, Some(first), _) => format!("Violation of {}.", violation(first)),
        (Verdict::Inconclusive, _, Some(doubt)) => {
            format!("No verdict: {}.", printable(&doubt.detail))
        }
        _ => {
            let stable = judgement.figures.stabilized_after_ms.unwrap_or_default();
            match judgement.periods.len() {
                1 => format!(
                    "Converged in {stable}, and kept closure to the end at {}.",
                    judgement.observed_ms
                ),
                _ => {
                    let judged = judgement.periods.iter().filter(|it| it.closure == Outcome::Met);
                    let periods = counted(judged.count(), "period");
                    format!("Converged in at most {stable}, and kept closure, over {periods}.")
                }
            }
        }
    }
}
