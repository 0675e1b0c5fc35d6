//! The ways in which pulses miss their bounds, and how each is put into words.

use pulse_node::{NodeSet, Span};
use pulse_property::{Ms, PropertyName, Violation, ViolationKind};
use pulse_text::{nodes_are, printable};

/// The name of the property, and of the family of its violations.
pub(crate) const NAME: &str = "pulses";

/// The nodes were not in step by the deadline.
pub(crate) const CONVERGENCE: PropertyName = PropertyName("convergence");
/// The nodes were in step, and then fell out of step.
pub(crate) const CLOSURE: PropertyName = PropertyName("closure");
/// One node was not back in step by its own deadline after a fault.
pub(crate) const REJOIN: PropertyName = PropertyName("rejoin");

/// The first of `nodes` pulsed, and the others did not within the skew.
pub(crate) const SKEW: &ViolationKind = &ViolationKind {
    has_trigger: false,
    recurs: true,
    lag: |violation| violation.measured_ms.unwrap_or_default().0,
    ..of_pulses("skew", skew)
};
/// A cycle was too short.
pub(crate) const EARLY: &ViolationKind = &of_pulses("early", early);
/// A cycle was too long, or no pulse came at all.
pub(crate) const LATE: &ViolationKind = &ViolationKind {
    has_trigger: false,
    lag: |violation| violation.excess().unwrap_or(Span::ZERO),
    ..of_pulses("late", late)
};
/// Pulses of one wave differ in a value of `spec.agree_on`.
pub(crate) const VALUE: &ViolationKind =
    &ViolationKind { recurs: true, ..of_pulses("value", value) };

/// Nodes that are out of step miss all of these bounds by turns, so they are one family.
const fn of_pulses(name: &'static str, describe: fn(&Violation) -> String) -> ViolationKind {
    ViolationKind { family: NAME, ..ViolationKind::new(name, describe) }
}

fn skew(violation: &Violation) -> String {
    let node = violation.first_node();
    let others = violation.node_set() - NodeSet::only(node);
    let (measured, bound) = violation.figure_and_bound();
    let gap = measured.map(|gap| format!(" (off by {gap})")).unwrap_or_default();
    after_deadline(
        violation,
        format!("node {node} pulsed, and {others} did not within {bound}{gap}"),
    )
}

fn early(violation: &Violation) -> String {
    let node = violation.first_node();
    let (cycle, bound) = violation.figure_and_bound();
    let cycle = cycle.unwrap_or_default();
    after_deadline(
        violation,
        format!("node {node} pulsed again after {cycle}, sooner than {bound}"),
    )
}

fn late(violation: &Violation) -> String {
    let node = violation.first_node();
    let what = match violation.figure_and_bound() {
        (Some(silence), bound) => {
            format!("node {node} went {silence} without a pulse, longer than {bound}")
        }
        _ if violation.property == REJOIN => {
            format!("node {node} had not pulsed in step by its deadline")
        }
        _ => format!("nodes {} had not pulsed together by the deadline", violation.node_set()),
    };
    after_deadline(violation, what)
}

fn value(violation: &Violation) -> String {
    let detail = printable(violation.detail.as_deref().unwrap_or_default());
    after_deadline(violation, format!("node {} {detail}", violation.first_node()))
}

/// If the violation is a missed deadline, says so before `what`, which happened earlier.
fn after_deadline(violation: &Violation, what: String) -> String {
    let Some(deviated) = violation.deviated_ms else { return what };
    let who = if violation.property == REJOIN {
        format!("{} not back", nodes_are(violation.culprits, "was", "were"))
    } else {
        "the nodes were not".to_owned()
    };
    let when = if violation.kind == LATE {
        format!("from {}", Ms(deviated.0 - violation.bound_ms.unwrap_or_default().0))
    } else {
        format!("at {deviated}")
    };
    format!("{who} in step by the deadline; {when}, {what}")
}

/// Where the time lies by which a pulse was off, counted from [`Violation::seen_ms`]. A stall that held
/// the pulse back lies there too.
pub(crate) fn missing_time(violation: &Violation, cycle: Span) -> (Span, Span) {
    let measured = violation.measured_ms.unwrap_or_default().0;
    let bound = violation.bound_ms.unwrap_or_default().0;
    if violation.kind == LATE {
        (cycle.min(bound) - bound, measured - bound)
    } else if violation.kind == EARLY {
        // A cycle is short if the pulse before it was late.
        (-cycle.max(bound), -measured)
    } else {
        (-measured, measured)
    }
}
