//! What to do about a node that did not start, or that ended for want of a file.

use pulse_history::{Incident, IncidentKind};
use pulse_node::UserError;
use pulse_scenario::local::START_BY_HAND;
use pulse_scenario::{Plan, Program};
use pulse_text::{nodes, printable};

use crate::docker::cure_in_a_container;
use crate::platform::Platform;

/// The cure when nothing more is known.
pub(crate) const RUN_DOCTOR: &str = "run `orchestrator doctor`";

/// The programs of the user's that may run as the node of an incident.
fn programs_at<'a>(plan: &'a Plan, incident: &Incident) -> impl Iterator<Item = &'a Program> {
    incident.nodes.iter().flat_map(move |node| {
        let replacements =
            plan.faults.iter().filter_map(move |fault| fault.adversary_at(node)?.program());
        plan.launch_of(node, &plan.first_incarnation(node))
            .program()
            .into_iter()
            .chain(replacements)
    })
}

fn add_to_files(plan: &Plan, platform: &Platform, incident: &Incident) -> Option<String> {
    let Platform::Docker(cluster) = platform else { return None };
    let path = programs_at(plan, incident)
        .find_map(|program| cluster.left_out(program, &incident.stderr))?;
    Some(format!("its container lacks `{}`; add that to `files`", printable(&path)))
}

/// The error of a run that did not start, with a cure if it has none.
pub(crate) fn with_cure(
    error: anyhow::Error,
    plan: &Plan,
    platform: &Platform,
    incident: Option<&Incident>,
) -> anyhow::Error {
    if UserError::within(&error).is_some() {
        return error;
    }
    let usual = match (incident.and_then(|incident| programs_at(plan, incident).next()), platform) {
        (None, _) => RUN_DOCTOR,
        (Some(program), Platform::Docker(_)) => cure_in_a_container(program),
        (Some(_), Platform::Process(_)) => START_BY_HAND,
    };
    let exact = incident.and_then(|incident| add_to_files(plan, platform, incident));
    UserError::new(format!("{error:#}"), exact.as_deref().unwrap_or(usual)).into()
}

/// Blames the testbed for an exit, if the node lacked a file that was left out of its container.
pub(crate) fn excuse(plan: &Plan, platform: &Platform, incident: &mut Incident) {
    if incident.kind == IncidentKind::Exit
        && let Some(cure) = add_to_files(plan, platform, incident)
    {
        incident.detail = format!("{} {}: {cure}", nodes(incident.nodes), incident.detail);
        incident.kind = IncidentKind::Testbed;
    }
}
