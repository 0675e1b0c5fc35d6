//! Sets up the simulator that a hunt runs its candidates in.

use anyhow::bail;
use pulse_history::IncidentKind;
use pulse_scenario::{Messages, Plan, local};
use pulse_sim::{Learning, Observer, Simulator};
use pulse_text::{nodes, printable};

use crate::behaviour::Behaviour;
use crate::names;
use crate::storm::StormWatch;

/// The hunt brings its own adversaries, so only the protocol must fit the simulator.
pub fn simulator_for(plan: &Plan) -> anyhow::Result<Simulator> {
    let honest = plan.learning_run();
    Simulator::admits(&honest)?;
    local::provide_programs(&honest)?;
    let learning = Learning::by_learning_run(plan, &mut storm_guard(&honest))?;
    let (simulator, mut guard) = (Simulator::new(&learning, &honest)?, storm_guard(&honest));
    if plan.messages == Messages::Cores {
        let record = match simulator.run_and_repeat(&honest, &mut guard) {
            Err(_) if guard.has_seen_enough() => None,
            history => history?.record,
        };
        let mut incidents = record.iter().flat_map(|record| &record.incidents);
        if let Some(it) = incidents.find(|it| it.kind == IncidentKind::Nondeterministic) {
            bail!(
                "{} {}\n  cure: go by `now_ns` and `seed` alone, or no counterexample would replay",
                nodes(it.nodes),
                printable(&it.detail)
            );
        }
    }
    Ok(simulator)
}

/// For the honest runs before a hunt. It ends one whose messages set each other off.
fn storm_guard(plan: &Plan) -> impl Observer + use<> {
    Behaviour::new(plan, names::MAX_KINDS, false, StormWatch::new(plan, None))
}
