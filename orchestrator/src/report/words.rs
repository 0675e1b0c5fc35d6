//! The sentences that every form of report shares. Users' text is made printable here.

use pulse_node::{NodeId, NodeSet, Span};
use serde::Serialize;

use crate::check::{Judgement, Kind, Ms, Origin, Outcome, Property, Verdict, Violation};
use crate::plan::{Adversary, Plan};
use crate::text::{name_of, printable};

/// A span in units of `d`.
pub fn in_d(span: Span, d: Span) -> String {
    format!("{:.2}d", span.in_units_of(d))
}

/// `1 run`, or `2 runs`.
pub fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// The variant of an enum that serde tags with `key`.
pub fn tag(value: impl Serialize, key: &str) -> String {
    serde_json::to_value(value).map(|value| name_of(&value[key])).unwrap_or_default()
}

pub fn adversary(adversary: &Adversary) -> String {
    match adversary {
        Adversary::BuiltIn(attack) => tag(attack, "name"),
        Adversary::Program(program) => program.to_string(),
    }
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
    let shown = |value: Option<Ms>| value.map_or("never".to_owned(), |value| value.to_string());
    let (measured, bound) = (shown(measured_ms), shown(bound_ms));
    let what = match kind {
        Kind::Skew => {
            let gap = measured_ms.map(|gap| format!(" (off by {gap})")).unwrap_or_default();
            format!(
                "node {first} pulsed, and {} did not within {bound}{gap}",
                everyone - NodeSet::only(first)
            )
        }
        Kind::Early => format!("node {first} pulsed again after {measured}, sooner than {bound}"),
        Kind::Late if measured_ms.is_none() => {
            format!("nodes {everyone} had not pulsed together by the deadline")
        }
        Kind::Late => format!("node {first} went {measured} without a pulse, longer than {bound}"),
        Kind::Value | Kind::Exit | Kind::Hang | Kind::Contract => {
            format!("node {first} {}", printable(violation.detail.as_deref().unwrap_or_default()))
        }
        Kind::Own(_) => violation.words.clone(),
    };
    format!("{} at {at_ms}: {what}", name_of(violation.property))
}

/// The verdict's reason, in one sentence.
pub fn reason(plan: &Plan, judgement: &Judgement) -> String {
    let crash = judgement.violations.iter().find(|it| it.property == Property::Liveness);
    match (
        judgement.verdict,
        crash.or(judgement.violations.first()),
        judgement.inconclusive.first(),
    ) {
        (Verdict::Fail, Some(first), _) => format!("Violation of {}.", violation(first)),
        (Verdict::Inconclusive, _, Some(doubt)) => {
            format!("No verdict: {}.", printable(&doubt.detail))
        }
        _ => {
            let cycles = |span: Ms| span.0.in_units_of(plan.cycle);
            let stable = cycles(judgement.figures.stabilized_after_ms.unwrap_or_default());
            match judgement.periods.len() {
                1 => format!(
                    "Converged in {stable:.2} cycles, and kept closure to the end at {:.1} cycles.",
                    cycles(judgement.observed_ms)
                ),
                _ => {
                    let judged = judgement.periods.iter().filter(|it| it.closure == Outcome::Met);
                    let periods = counted(judged.count(), "period");
                    format!(
                        "Converged in at most {stable:.2} cycles, and kept closure, over {periods}."
                    )
                }
            }
        }
    }
}
