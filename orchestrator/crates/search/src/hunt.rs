//! A whole hunt: the search, the shrinking, and the findings.

use std::time::Instant;

use anyhow::{Context, anyhow, ensure};
use pulse_explain::JudgedRun;
use pulse_node::UserError;
use pulse_property::{Ms, Violation};
use pulse_scenario::Scenario;
use pulse_sim::{NoObserver, Simulate};

use crate::candidate::Candidate;
use crate::evaluation::{EvaluateFn, EvaluationSettings, Evaluator};
use crate::findings::{ClosestApproach, Counterexample, Findings, UnjudgedStorm};
use crate::margin::Approach;
use crate::options::HuntOptions;
use crate::shrink::outcomes::{UNREPEATABLE, shrink_closest, shrink_failure, shrink_storm};
use crate::space::SearchSpace;
use crate::tactics;

/// Searches for an attack that makes the scenario's protocol fail.
pub fn hunt(
    scenario: &Scenario,
    options: &HuntOptions<'_>,
    simulator: &impl Simulate,
) -> anyhow::Result<Findings> {
    let known = simulator.known();
    let given = scenario.plan_knowing(options.seed, known)?;
    let space = SearchSpace::new(&scenario.topology, &given, known)
        .map_err(|problem| scenario.explain(&problem))?;
    ensure!(
        !space.shape.kinds.is_empty(),
        UserError::new(
            "an honest run of this core sends no message",
            "see what `orchestrator run --backend sim` makes of it"
        )
    );
    let evaluator = Evaluator::new(scenario, &space, simulator)?;
    let evaluate: &EvaluateFn<'_> = &|candidate, settings| evaluator.evaluate(candidate, settings);

    let began = Instant::now();
    let progress = tactics::search(&space, evaluate, options);
    let mut findings = Findings {
        format: 1,
        name: given.name.clone(),
        seed: options.seed,
        d_ms: Ms(given.d),
        cycle_ms: Ms(given.cycle),
        runs: progress.runs.into_inner(),
        search_seconds: began.elapsed().as_secs_f64(),
        counterexample: None,
        closest: Vec::new(),
        storm: None,
    };

    if let Some((failure, found)) = progress.failure.into_inner().transpose()? {
        let is_cancelled = options.is_cancelled;
        let (shrunk, violation) = shrink_failure(&space, evaluate, is_cancelled, failure, &found)?;
        let yaml = to_yaml(&space, &shrunk, options);
        findings.counterexample = Some(explain(&evaluator, simulator, &shrunk, violation, &yaml)?);
        return Ok(findings);
    }

    findings.storm = progress.storm.into_inner().map(|candidate| {
        UnjudgedStorm::new(to_yaml(&space, &shrink_storm(&space, evaluate, candidate), options))
    });
    let records = progress.records.into_inner().map_err(|_| anyhow!("a search thread panicked"))?;
    let closest = |(index, record): (usize, Option<(Approach, Candidate)>)| {
        let (approach, candidate) = record?;
        let shrunk = shrink_closest(&space, evaluate, index, approach, candidate);
        let file = format!("closest-{}.yaml", approach.bound.name);
        Some(ClosestApproach { approach, file, yaml: to_yaml(&space, &shrunk, options) })
    };
    findings.closest = records.0.into_iter().enumerate().filter_map(closest).collect();
    Ok(findings)
}

/// The candidate's topology, as it will be saved.
fn to_yaml(space: &SearchSpace, candidate: &Candidate, options: &HuntOptions<'_>) -> String {
    let topology = space.topology(candidate);
    match options.folder {
        Some(folder) => topology.with_paths_from(folder).to_yaml(),
        None => topology.to_yaml(),
    }
}

/// Runs a failing candidate once more, and adds the account of its failure to `yaml` as a comment.
fn explain<S: Simulate>(
    evaluator: &Evaluator<'_, S>,
    simulator: &S,
    candidate: &Candidate,
    violation: Violation,
    yaml: &str,
) -> anyhow::Result<Counterexample> {
    let plan = evaluator.plan(candidate, EvaluationSettings::to_repeat(&violation))?;
    let history = simulator.run(&plan, &mut NoObserver)?;
    let mut run = JudgedRun::judge(&plan, &history);
    run.replay(simulator);
    let account = run.account().context(UNREPEATABLE)?.to_text();
    let comment_line = |line: &str| format!("{}\n", format!("# {line}").trim_end());
    let comment: String = account.lines().map(comment_line).collect();
    Ok(Counterexample {
        yaml: format!("{yaml}\n{comment}"),
        rules: candidate.script_len(),
        needs_simulator: plan.needs_simulator(),
        violation,
        account,
    })
}
