//! The sentences that every form of report shares. Users' text is made printable here.

use pulse_check::{Judgement, Ms, Origin, Outcome, Verdict};
pub use pulse_check::{apart, describe_violation as violation};
use pulse_node::{NodeId, NodeSet, Span};
use pulse_scenario::Plan;
pub use pulse_text::in_d;
use pulse_text::{counted, printable};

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
