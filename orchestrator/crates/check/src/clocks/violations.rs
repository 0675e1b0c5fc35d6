//! The ways in which clocks break their promises, and how each is put into words.

use pulse_property::{PropertyName, Violation, ViolationKind};

/// The name of the property, and of the family of its missed bounds.
pub(crate) const NAME: &str = "clock";
pub(crate) const CLOCK: PropertyName = PropertyName(NAME);

/// The clock of the first of `nodes` was too far ahead of the second's.
pub(crate) const PRECISION: &ViolationKind =
    &of_a_distance("precision", |violation| apart(violation, "that of"));
/// The same for neighbours.
pub(crate) const LOCAL: &ViolationKind =
    &of_a_distance("local-precision", |violation| apart(violation, "its neighbour"));
/// A clock was too far from true time. `detail` says to which side.
pub(crate) const ACCURACY: &ViolationKind = &of_a_distance("accuracy", accuracy);
/// A clock gained or lost too much in the cycle up to then.
pub(crate) const RATE: &ViolationKind = &of_a_distance("rate", rate);
pub(crate) const STEP_BACK: &ViolationKind = &ViolationKind::new("step-back", step_back);
pub(crate) const NO_CLOCK: &ViolationKind =
    &ViolationKind { has_trigger: false, ..ViolationKind::new("no-clock", no_clock) };

/// A clock that is off misses these bounds by turns, so they are one family.
const fn of_a_distance(name: &'static str, describe: fn(&Violation) -> String) -> ViolationKind {
    ViolationKind { family: NAME, ..ViolationKind::new(name, describe) }
}

fn is_behind(violation: &Violation) -> bool {
    violation.detail.as_deref() == Some("behind")
}

fn apart(violation: &Violation, whose: &str) -> String {
    let (measured, bound) = violation.figure_and_bound();
    let other = violation.nodes.last().copied().unwrap_or_default();
    format!(
        "the clock of node {} was more than {bound} ahead of {whose} node {other} (up to {})",
        violation.first_node(),
        measured.unwrap_or_default()
    )
}

fn accuracy(violation: &Violation) -> String {
    let (measured, bound) = violation.figure_and_bound();
    let side = if is_behind(violation) { "behind" } else { "ahead of" };
    format!(
        "the clock of node {} was more than {bound} {side} true time (up to {})",
        violation.first_node(),
        measured.unwrap_or_default()
    )
}

fn rate(violation: &Violation) -> String {
    let (measured, bound) = violation.figure_and_bound();
    let change = if is_behind(violation) { "lost" } else { "gained" };
    format!(
        "the clock of node {} had {change} more than {bound} within one cycle (up to {})",
        violation.first_node(),
        measured.unwrap_or_default()
    )
}

fn step_back(violation: &Violation) -> String {
    let (step, _) = violation.figure_and_bound();
    format!(
        "the clock of node {} went back by {}",
        violation.first_node(),
        step.unwrap_or_default()
    )
}

fn no_clock(violation: &Violation) -> String {
    let why = violation.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
    format!("node {} had no valid clock after its deadline{why}", violation.first_node())
}
