//! Compares the values of `spec.agree_on` between the pulses of one wave.

use pulse_history::nearest;
use pulse_node::{Interval, NodeId, RealTime, Span, long_numbers};
use pulse_property::Run;
use serde_json::Value;

/// Some languages write 7 as 7.0.
fn are_equal(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Array(one), Value::Array(other)) => {
            one.len() == other.len()
                && one.iter().zip(other).all(|(one, other)| are_equal(one, other))
        }
        (Value::Object(one), Value::Object(other)) => {
            one.keys().eq(other.keys())
                && one.values().zip(other.values()).all(|(one, other)| are_equal(one, other))
        }
        _ => one == other || long_numbers::are_equal(one, other) == Some(true),
    }
}

/// The first name in which a pulse differs from the nearest of `other` within `skew`, with both values.
pub(crate) fn difference<'own>(
    run: &Run<'own>,
    names: &'own [String],
    (node, at): (NodeId, RealTime),
    other: NodeId,
    skew: Span,
) -> Option<(&'own str, &'own Value, &'own Value)> {
    let own = run.logs[node.index()];
    let theirs = run.logs[other.index()];
    let near = Interval::new(at - skew, at + skew).slice(theirs.pulses);
    let nearest = nearest(near, at)?;
    let pairs = own.values_at(at).iter().zip(theirs.values_at(nearest));
    let mut named = names.iter().zip(pairs);
    named
        .find(|(_, (own, theirs))| !are_equal(own, theirs))
        .map(|(name, (own, theirs))| (name.as_str(), own, theirs))
}

/// The [`difference`], as the rest of a sentence about the node that pulsed.
pub(crate) fn in_words(
    run: &Run<'_>,
    names: &[String],
    pulse: (NodeId, RealTime),
    other: NodeId,
    skew: Span,
) -> Option<String> {
    let (name, own, theirs) = difference(run, names, pulse, other, skew)?;
    let shown = |value: &Value| match value {
        Value::Null => format!("no {name}"),
        value => format!(
            "{name} = {}",
            long_numbers::to_json(value).chars().take(100).collect::<String>()
        ),
    };
    Some(format!("pulsed with {}, and node {other} with {}", shown(own), shown(theirs)))
}
