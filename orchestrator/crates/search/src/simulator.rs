//! Sets up the simulator that a hunt runs its candidates in.

use std::time::{Duration, Instant};

use anyhow::bail;
use pulse_history::IncidentKind;
use pulse_node::UserError;
use pulse_scenario::{Messages, Plan, local};
use pulse_sim::{Learning, Observer, Simulator};
use pulse_text::{nodes, printable};

use crate::evaluation::behaviour::BehaviourObserver;
use crate::evaluation::storm::StormDetector;
use crate::space::shape::MAX_KINDS;
use crate::time_limit::TimeLimit;

/// A simulator for the protocol of `plan`, and what its honest runs have left of `time`. `None` if
/// they took all of it. The hunt brings its own adversaries, so only the protocol must fit the simulator.
pub fn simulator_for(
    plan: &Plan,
    time: Duration,
    is_cancelled: &(dyn Fn() -> bool + Sync),
) -> anyhow::Result<Option<(Simulator, Duration)>> {
    let honest = plan.learning_run();
    Simulator::admits(&honest)?;
    local::provide_programs(&honest)?;
    let began = Instant::now();
    TimeLimit::around(time, is_cancelled, |time_limit| {
        let simulator = learn(plan, &honest, time_limit)?;
        Ok((!time_limit.is_reached()).then(|| (simulator, time.saturating_sub(began.elapsed()))))
    })
}

/// Learns a core's messages and variables, and refuses one that is not deterministic.
fn learn(plan: &Plan, honest: &Plan, time_limit: &TimeLimit) -> anyhow::Result<Simulator> {
    let learning = Learning::by_learning_run(plan, &mut storm_guard(honest, time_limit))?;
    let simulator = Simulator::new(&learning, honest)?;
    let mut guard = storm_guard(honest, time_limit);
    if plan.messages == Messages::Cores && !time_limit.is_reached() {
        let record = match simulator.run_and_repeat(honest, &mut guard) {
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

/// An observer for the honest runs before a hunt, which ends a run in a storm or at the time limit.
fn storm_guard(plan: &Plan, time_limit: &TimeLimit) -> impl Observer + use<> {
    let mut guard = BehaviourObserver::new(plan, MAX_KINDS, false, StormDetector::new(plan, None));
    guard.time_limit = time_limit.clone();
    guard
}
