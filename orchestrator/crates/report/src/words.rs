//! The sentences that every form of report shares. Users' text is made printable here.

use pulse_check::{Judgement, Ms, Verdict};
use pulse_node::{NodeId, NodeSet, Span};
use pulse_property::Measurements;
use pulse_scenario::Plan;
use pulse_text::printable;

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

/// The verdict's reason, in one sentence.
pub fn reason(judgement: &Judgement) -> String {
    match (judgement.verdict, judgement.leading_violation(), judgement.inconclusive.first()) {
        (Verdict::Fail, Some(first), _) => format!("Violation of {first}."),
        (Verdict::Inconclusive, _, Some(doubt)) => {
            format!("No verdict: {}.", printable(&doubt.detail))
        }
        _ => {
            let summaries = judgement.measurements.iter().filter_map(Measurements::summary);
            summaries.collect::<Vec<_>>().join(" ")
        }
    }
}
