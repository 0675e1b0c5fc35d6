//! `orchestrator run`: from the arguments to a list of jobs, and one run from plan to report.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use pulse_check::assumptions_broken_by_design;
use pulse_node::UserError;
use pulse_scenario::{Plan, Scenario, local};
use pulse_sim::Learning;
use pulse_text::{printable, shell_word};
use pulse_topology::Backend;
use tokio_util::sync::CancellationToken;

use super::args::RunArgs;
use super::job::Job;
use super::{Status, batch, fresh_seed, print_report, study};
use crate::commands::backend::BackendChooser;

pub(crate) async fn run(args: RunArgs, cancel: &CancellationToken) -> anyhow::Result<Status> {
    if args.seed.is_some() || args.seeds.is_some() {
        args.study.refuse_to_vary("seed", "--seed or --seeds")?;
    }
    if args.backend != Backend::Auto {
        args.study.refuse_to_vary("backend", "--backend")?;
    }
    let combinations = args.study.combinations()?;
    // Every topology is checked before any starts, so that a typo does not surface an hour in.
    let mut planned = Vec::new();
    for path in args
        .topologies
        .iter()
        .map(|path| topology_files(path))
        .collect::<anyhow::Result<Vec<_>>>()?
        .concat()
    {
        let given = args.seeds.as_ref().map(|seeds| *seeds.start()).or(args.seed);
        // Combinations share their seed, so that they differ only in what is varied.
        let drawn = fresh_seed()?;
        let first = planned.len();
        for (scenario, combination) in
            study::load(&path, &combinations)?.into_iter().zip(&combinations)
        {
            let seed = given.or(scenario.topology.seed).unwrap_or(drawn);
            planned.push((scenario.plan(seed)?, scenario, combination.clone()));
        }
        if args.study.varies() {
            study::refuse_rival_builds(planned[first..].iter().map(|(plan, ..)| plan))?;
        }
    }
    let mut chooser = BackendChooser::new(args.backend, args.shaper);
    let mut jobs = Vec::new();
    for (plan, scenario, combination) in planned {
        let name = combination.title(&plan.name);
        let file = || combination.source(&scenario.path);
        let backend = chooser.choose(&plan).await.with_context(file)?;
        tracing::debug!(programs = plan.programs().len(), "preparing the programs of {name}");
        let Some(learning) = prepare(&scenario, &plan, cancel).await.with_context(file)? else {
            return Ok(Status::Inconclusive);
        };
        if !jobs.is_empty() || backend.kind() != Backend::Sim {
            learning.end_spare_cores();
        }
        let plan = scenario.plan_knowing(plan.seed, learning.known())?;
        super::warn_of_idle_keys(&scenario, &plan);
        for breach in assumptions_broken_by_design(&plan) {
            tracing::warn!(
                "warning: {name} stands outside the model, which will excuse nothing: {}",
                breach.detail
            );
        }
        jobs.push(Arc::new(Job {
            scenario,
            combination,
            plan,
            learning,
            backend,
            tracing: args.tracing(),
        }));
    }
    let is_one_file = args.topologies.len() == 1 && !args.topologies[0].is_dir();
    if !is_one_file || args.seeds.is_some() || args.shard.is_some() || args.study.varies() {
        return batch::run(&args, &jobs, cancel).await;
    }
    let Some((report, dir)) = jobs[0].run(jobs[0].plan.seed, args.out.as_deref(), cancel).await?
    else {
        return Ok(Status::Inconclusive);
    };
    print_report(&report, args.format)?;
    tracing::info!("run directory: {}", shell_word(dir.path()));
    Ok(Status::of(report.verdict(), jobs[0].plan.expect))
}

/// Builds the programs and makes the learning run. Both may take long, so a signal ends the wait.
async fn prepare(
    scenario: &Scenario,
    plan: &Plan,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<Learning>> {
    let scenario = scenario.clone();
    let plan = plan.clone();
    let work = tokio::task::spawn_blocking(move || {
        local::provide_programs(&plan).and_then(|()| Learning::as_needed(&scenario, &plan))
    });
    cancel.run_until_cancelled(work).await.transpose()?.transpose()
}

/// The file itself, or the YAML files in a folder and below it, in order of name.
fn topology_files(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    fn walk(folder: &Path, files: &mut Vec<PathBuf>) -> std::io::Result<()> {
        for entry in std::fs::read_dir(folder)? {
            let entry = entry?;
            let is_yaml = |extension: &std::ffi::OsStr| {
                extension.eq_ignore_ascii_case("yaml") || extension.eq_ignore_ascii_case("yml")
            };
            let path = entry.path();
            if entry.file_name().as_encoded_bytes().starts_with(b".") {
                continue;
            }
            // The topologies inside earlier results are not meant to be run again.
            if entry.file_type()?.is_dir() && !path.join("logs").is_dir() {
                walk(&path, files)?;
            } else if path.is_file() && path.extension().is_some_and(is_yaml) {
                files.push(path);
            }
        }
        Ok(())
    }
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    let shown = printable(&path.display().to_string());
    walk(path, &mut files).with_context(|| format!("cannot read the folder {shown}"))?;
    ensure!(
        !files.is_empty(),
        UserError::new(
            format!("{shown} holds no .yaml file"),
            "name a topology, or write one with `orchestrator init`"
        )
    );
    files.sort();
    Ok(files)
}
