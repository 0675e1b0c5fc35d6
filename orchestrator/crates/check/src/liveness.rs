//! Correct nodes run until they are asked to stop, and then stop.

use pulse_history::{History, IncidentKind, Interval};
use pulse_node::{NodeSet, RealTime, Span};
use pulse_property::{Ms, PropertyName, Violation, ViolationKind};
use pulse_scenario::Plan;
use pulse_text::printable;

use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;
use crate::observed::ObservedRun;

/// The testbed demands this of every node, whatever its protocol promises.
pub const LIVENESS: PropertyName = PropertyName("liveness");

/// A node ended unasked.
pub(crate) const EXIT: &ViolationKind = &ViolationKind::new("exit", describe);
/// A node did not answer, or did not stop.
pub const HANG: &ViolationKind = &ViolationKind::new("hang", describe);
/// A core gave an answer that the step contract does not allow.
const CONTRACT: &ViolationKind = &ViolationKind::new("contract", describe);

fn describe(violation: &Violation) -> String {
    let detail = printable(violation.detail.as_deref().unwrap_or_default());
    format!("node {} {detail}", violation.first_node())
}

/// What the testbed saw end or hang. Only a correct node's incident is a violation.
pub(crate) fn incidents(plan: &Plan, history: &History, zero: Option<RealTime>) -> CheckResult {
    let mut result = CheckResult::default();
    for incident in history.record.iter().flat_map(|record| &record.incidents) {
        let nodes = incident.nodes;
        let detail = incident.detail.clone();
        let kind = match incident.kind {
            IncidentKind::Exit => EXIT,
            IncidentKind::Hang => HANG,
            IncidentKind::Contract => CONTRACT,
            IncidentKind::Nondeterministic => {
                let finding = format!("{} {detail}", pulse_text::nodes(nodes));
                result
                    .doubt(Cause::Nondeterministic, Diagnosis::new(finding, Cure::BeDeterministic));
                continue;
            }
            IncidentKind::Testbed => {
                result.doubt(Cause::Testbed, detail);
                continue;
            }
        };
        if (nodes & plan.correct()).is_empty() {
            let last_stderr = incident.stderr.last().map(|line| format!(": {line}"));
            let last_stderr = last_stderr.unwrap_or_default();
            result.doubt(Cause::NoEffect, format!("the adversary {nodes} {detail}{last_stderr}"));
        } else {
            let at = zero.map_or(Span::ZERO, |zero| incident.at_ns - zero);
            result.violations.push(Violation {
                detail: Some(detail),
                stderr: incident.stderr.clone(),
                ..Violation::new(LIVENESS, kind, Ms(at), nodes.iter().collect())
            });
        }
    }
    result
}

/// A node that logs `stop` of its own accord has given up, whether or not its process lives on.
pub(crate) fn unasked_stops(run: &ObservedRun<'_>) -> CheckResult {
    let incidents = run.record().into_iter().flat_map(|record| &record.incidents);
    let exits = incidents.filter(|incident| incident.kind == IncidentKind::Exit);
    let exited = exits.fold(NodeSet::EMPTY, |all, incident| all | incident.nodes);
    let allowed = run.stops_allowed_from();
    // Another harness may carry out a `kill` with SIGTERM, and a little early.
    let early = if run.record().is_some() { run.clock_error() } else { run.plan.cycle / 2 };
    let mut result = CheckResult::default();
    for (node, log) in run.logs().filter(|(node, _)| !exited.contains(*node)) {
        let is_by_fault = |stop| {
            let mut downtimes = run.downtimes(NodeSet::only(node));
            downtimes
                .any(|downtime| Interval::new(downtime.from - early, downtime.to).contains(stop))
        };
        let is_unasked = |&&stop: &&RealTime| stop < allowed && !is_by_fault(stop);
        // A `stop` that claims to precede the start is on another clock, so its time means nothing.
        let start = if run.watch().is_some() { log.starts[0] } else { run.during.from };
        if let Some(&stop) = log.stops.iter().filter(|&&stop| stop >= start).find(is_unasked) {
            let at = run.since_zero(stop);
            result.violations.push(Violation {
                detail: Some("logged `stop`, though nobody had asked it to".to_owned()),
                ..Violation::new(LIVENESS, EXIT, at, vec![node])
            });
        }
    }
    result
}
