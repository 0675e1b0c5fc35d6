//! Sets up the simulator that a hunt runs its candidates in.

use std::time::{Duration, Instant};

use anyhow::bail;
use pulse_history::IncidentKind;
use pulse_scenario::{Messages, Plan, Scenario, local};
use pulse_sim::{Learning, Observer, Simulator, not_deterministic};
use pulse_topology::Named;

use crate::findings::Findings;
use crate::hunt::hunt_after_survey;
use crate::options::HuntOptions;
use crate::survey::Survey;
use crate::survey::layout::Layout;
use crate::time_limit::TimeLimit;

/// A hunt whose honest runs have been made.
pub struct PreparedHunt {
    /// The user's scenario, with an example of each type of message that only the survey has shown.
    scenario: Scenario,
    simulator: Simulator,
    survey: Survey,
    /// What those runs have left of the hunt's time.
    pub time_left: Duration,
}

impl PreparedHunt {
    /// `None` if the honest runs took all of `time`. The hunt brings its own adversaries, so only the
    /// protocol must fit the simulator.
    pub fn new(
        scenario: &Scenario,
        plan: &Plan,
        time: Duration,
        is_cancelled: &(dyn Fn() -> bool + Sync),
    ) -> anyhow::Result<Option<Self>> {
        let honest = plan.learning_run();
        Simulator::admits(&honest)?;
        local::provide_programs(&honest)?;
        let began = Instant::now();
        TimeLimit::around(time, is_cancelled, |time_limit| {
            let mut scenario = scenario.clone();
            let mut survey = Survey::default();
            let mut learning = learn(plan, time_limit)?;
            let mut simulator = Simulator::new(&learning, &honest)?;
            if plan.messages == Messages::Cores && !time_limit.is_reached() {
                ensure_deterministic(
                    &simulator,
                    &honest,
                    &mut survey.sampler(&honest, time_limit),
                )?;
            }
            survey.widen(plan, &simulator, time_limit);
            let examples = unknown_types(&survey, &learning, plan.n);
            let protocol = scenario.topology.protocol.as_mut().filter(|keys| keys.core.is_some());
            if let Some(protocol) = protocol.filter(|_| !examples.is_empty()) {
                protocol.examples.get_or_insert_default().extend(examples);
                drop(simulator);
                learning = learn(&scenario.plan(plan.seed)?, time_limit)?;
                simulator = Simulator::new(&learning, &honest)?;
            }
            let time_left = time.saturating_sub(began.elapsed());
            Ok((!time_limit.is_reached()).then_some(Self {
                scenario,
                simulator,
                survey,
                time_left,
            }))
        })
    }

    pub fn hunt(&self, options: &HuntOptions<'_>) -> anyhow::Result<Findings> {
        hunt_after_survey(&self.scenario, options, &self.simulator, &self.survey)
    }
}

/// Learns a core's messages and variables.
fn learn(plan: &Plan, time_limit: &TimeLimit) -> anyhow::Result<Learning> {
    Learning::by_learning_run(
        plan,
        &mut Survey::default().sampler(&plan.learning_run(), time_limit).blind(),
    )
}

fn ensure_deterministic(
    simulator: &Simulator,
    honest: &Plan,
    observer: &mut impl Observer,
) -> anyhow::Result<()> {
    let record = match simulator.run_and_repeat(honest, observer) {
        Err(_) if observer.has_seen_enough() => None,
        history => history?.record,
    };
    let mut incidents = record.iter().flat_map(|record| &record.incidents);
    if let Some(incident) =
        incidents.find(|incident| incident.kind == IncidentKind::Nondeterministic)
    {
        bail!(not_deterministic(incident.nodes, &incident.detail));
    }
    Ok(())
}

/// An example of each type that the learning run lacks. All adversaries know what an example holds, so
/// it has a stand-in for each secret.
fn unknown_types(survey: &Survey, learning: &Learning, n: usize) -> Vec<Named> {
    let known = learning.schema.messages.examples();
    let is_new = |name: &String| known.iter().all(|example| example.type_name() != name);
    let example = |(name, samples): (&String, &Vec<_>)| {
        let mut example = Layout::new(samples, &survey.secrets(n), n).example;
        example["type"] = name.clone().into();
        serde_json::from_value(example).ok()
    };
    survey.samples.iter().filter(|(name, _)| is_new(name)).filter_map(example).collect()
}
