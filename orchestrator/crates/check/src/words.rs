//! A violation in words.

use pulse_node::NodeSet;
use pulse_text::{name_of, nodes_are, printable};

use crate::{Kind, Ms, Property, Violation};

pub fn describe_violation(violation: &Violation) -> String {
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
