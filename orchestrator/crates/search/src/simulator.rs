//! Sets up the simulator that a hunt runs its candidates in.

use anyhow::bail;
use pulse_history::IncidentKind;
use pulse_node::UserError;
use pulse_scenario::{Messages, Plan, local};
use pulse_sim::{Learning, Observer, Simulator};
use pulse_text::{nodes, printable};

use crate::evaluation::behaviour::BehaviourObserver;
use crate::evaluation::storm::StormDetector;
use crate::space::shape::MAX_KINDS;

/// A simulator for the protocol of `plan`. The hunt brings its own adversaries, so only the
/// protocol must fit the simulator.
pub fn simulator_for(plan: &Plan) -> anyhow::Result<Simulator> {
    let honest = plan.learning_run();
    Simulator::admits(&honest)?;
    local::provide_programs(&honest)?;
    let learning = Learning::by_learning_run(plan, &mut storm_guard(&honest))?;
    let simulator = Simulator::new(&learning, &honest)?;
    let mut guard = storm_guard(&honest);
    if plan.messages == Messages::Cores {
        let record = match simulator.run_and_repeat(&honest, &mut guard) {
            Err(_) if guard.has_seen_enough() => None,
            history => history?.record,
        };
        let mut incidents = record.iter().flat_map(|record| &record.incidents);
        if let Some(incident) =
            incidents.find(|incident| incident.kind == IncidentKind::Nondeterministic)
        {
            bail!(UserError::new(
                format!("{} {}", nodes(incident.nodes), printable(&incident.detail)),
                "go by `now_ns` and `seed` alone, or no counterexample would replay"
            ));
        }
    }
    Ok(simulator)
}

/// An observer for the honest runs before a hunt, which ends a run in a storm.
fn storm_guard(plan: &Plan) -> impl Observer + use<> {
    BehaviourObserver::new(plan, MAX_KINDS, false, StormDetector::new(plan, None))
}
