//! A whole hunt: the search, the shrinking, and the findings.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use pulse_explain::JudgedRun;
use pulse_node::UserError;
use pulse_property::Violation;
use pulse_scenario::Scenario;
use pulse_sim::{NoObserver, Simulate};
use pulse_text::printable;

use crate::archive::{ArchiveWriter, Inheritance};
use crate::candidate::Candidate;
use crate::evaluation::{EvaluateFn, EvaluationSettings, Evaluator};
use crate::findings::{CheckerFailure, ClosestApproach, Counterexample, Findings, UnjudgedStorm};
use crate::margin::Approach;
use crate::monitor::Monitor;
use crate::options::HuntOptions;
use crate::search_record::SearchRecord;
use crate::shrink::outcomes::{
    SHORT_SHRINK_TIME, UNREPEATABLE, shrink_closest, shrink_failure, shrink_storm,
};
use crate::space::SearchSpace;
use crate::survey::Survey;
use crate::tactics::Search;
use crate::time_limit::TimeLimit;

/// The replays for an account have a budget of steps, which a slow core would take many minutes over.
const REPLAY_TIME: Duration = Duration::from_secs(20);

/// Searches for an attack that makes the scenario's protocol fail.
pub fn hunt(
    scenario: &Scenario,
    options: &HuntOptions<'_>,
    simulator: &impl Simulate,
) -> anyhow::Result<Findings> {
    let plan = scenario.plan_knowing(options.seed, simulator.known())?;
    let mut survey = Survey::default();
    TimeLimit::around(options.time, options.is_cancelled, |limit| {
        survey.widen(&plan, simulator, limit)
    });
    hunt_after_survey(scenario, options, simulator, &survey)
}

pub(crate) fn hunt_after_survey(
    scenario: &Scenario,
    options: &HuntOptions<'_>,
    simulator: &impl Simulate,
    survey: &Survey,
) -> anyhow::Result<Findings> {
    let known = simulator.known();
    let given = scenario.plan_knowing(options.seed, known)?;
    let space = SearchSpace::new(&scenario.topology, &given, known, survey)
        .map_err(|problem| scenario.explain(&problem))?;
    ensure!(
        !space.shape.kinds.is_empty(),
        UserError::new(
            "an honest run of this core sends no message",
            "see what `orchestrator run --backend sim` makes of it"
        )
    );
    let began = Instant::now();
    let evaluator = TimeLimit::around(options.time, options.is_cancelled, |limit| {
        Evaluator::new(scenario, &space, simulator, limit)
    })?;
    let can_run =
        |attack: &Candidate| evaluator.plan(attack, EvaluationSettings::default()).is_ok();
    let inheritance = Inheritance::new(&space, options.archives, can_run);
    let seed = inheritance.seed_from(options.seed);
    let writer = options
        .folder
        .map(|folder| ArchiveWriter::new(folder, &scenario.topology, &inheritance, seed));
    let mut monitor = Monitor::new(&space, options, writer.as_ref());
    let time_left = options.time.saturating_sub(began.elapsed());
    let mut progress = TimeLimit::around(time_left, options.is_cancelled, |time_limit| {
        let search = Search {
            space: &space,
            options,
            seed,
            inherited: &inheritance.knowledge,
            evaluate: &|candidate, settings| evaluator.evaluate(candidate, settings, time_limit),
            run_slice: &|candidate, start| evaluator.run_slice(candidate, start, time_limit),
            time_limit,
        };
        search.run(&mut monitor)
    });
    let took = began.elapsed();
    let mut findings = Findings::new(&given, progress.runs.load(Relaxed), took);
    findings.search = SearchRecord::new(
        &progress,
        monitor.timeline,
        (space.has_cores, simulator.is_state_whole()),
        inheritance.resumption.clone(),
    );
    // A run that is made again at full length is still one run.
    findings.judged_runs = progress.coverage().judged.min(findings.runs);
    let failure = progress.failure.take().transpose()?;
    let store = |counterexample: Option<&Candidate>| {
        let writer = writer.as_ref()?;
        writer.write(&progress, took, counterexample);
        writer.error.get().cloned()
    };
    findings.archive_error = store(failure.as_ref().map(|(failure, _)| failure));

    if let Some((failure, found)) = failure {
        // The failing run fitted into the search, so no limit is needed to end those that are like it.
        let unlimited = TimeLimit::default();
        let evaluate: &EvaluateFn<'_> =
            &|candidate, settings| evaluator.evaluate(candidate, settings, &unlimited);
        let is_cancelled = options.is_cancelled;
        let (shrunk, violation) = shrink_failure(&space, evaluate, is_cancelled, failure, &found)?;
        findings.archive_error = store(Some(&shrunk));
        let yaml = to_yaml(&space, &shrunk, options);
        findings.counterexample = Some(explain(&evaluator, simulator, &shrunk, violation, &yaml)?);
        return Ok(findings);
    }

    let mut coverage = std::mem::take(&mut *progress.coverage());
    coverage.judged = findings.judged_runs;
    findings.inconclusive = coverage.shortfall(&space);
    (findings.tried, findings.not_tried) = coverage.items(&space);
    if let Some((candidate, problem)) = progress.checker_failure.take() {
        let yaml = to_yaml(&space, &candidate, options);
        findings.note_checker_failure(CheckerFailure::new(&scenario.explain(&problem), yaml));
        return Ok(findings);
    }
    let briefly = |shrink: &dyn Fn(&EvaluateFn<'_>) -> Candidate, time| {
        let shrunk = TimeLimit::around(time, &|| false, |limit| {
            shrink(&|candidate, settings| evaluator.evaluate(candidate, settings, limit))
        });
        to_yaml(&space, &shrunk, options)
    };
    findings.storm = progress.storm.take().map(|candidate| {
        let shrink = |evaluate: &EvaluateFn<'_>| shrink_storm(&space, evaluate, candidate.clone());
        UnjudgedStorm::new(briefly(&shrink, SHORT_SHRINK_TIME))
    });
    let records = progress.records().clone();
    let closest = |(index, record): (usize, Option<(Approach, Candidate)>)| {
        let (approach, candidate) = record?;
        let shrink = |evaluate: &EvaluateFn<'_>| {
            shrink_closest(&space, evaluate, index, approach, candidate.clone())
        };
        let yaml = briefly(&shrink, SHORT_SHRINK_TIME / space.bounds.all().len() as u32);
        Some(ClosestApproach {
            approach,
            file: ClosestApproach::file_name(index, approach.bound),
            yaml,
        })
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
    let settings = EvaluationSettings::to_repeat(&violation);
    let plan = evaluator.plan(candidate, settings)?;
    // The account quotes the cores' stderr, which a reused answer lacks.
    let in_full =
        evaluator.plan(candidate, EvaluationSettings { asks_every_request: true, ..settings })?;
    let history = simulator.run(&in_full, &mut NoObserver)?;
    let mut run = JudgedRun::judge(&plan, &history);
    let began = Instant::now();
    run.replay_while(simulator, &|| began.elapsed() < REPLAY_TIME);
    let account = run.account().context(UNREPEATABLE)?.to_text();
    let comment_line = |line: &str| format!("{}\n", format!("# {}", printable(line)).trim_end());
    let comment: String = account.lines().map(comment_line).collect();
    Ok(Counterexample {
        yaml: format!("{yaml}\n{comment}"),
        rules: candidate.script_len(),
        needs_simulator: plan.needs_simulator(),
        violation,
        account,
    })
}
