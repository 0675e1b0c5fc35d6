//! `orchestrator check` and `orchestrator explain`, which read a run directory and change nothing in it.

use std::path::Path;

use pulse_check::Verdict;
use pulse_explain::JudgedRun;
use pulse_history::{History, RunDir};
use pulse_report::Report;
use pulse_scenario::{Plan, Scenario};
use pulse_sim::{Learning, Simulator};
use pulse_topology::Backend;

use super::args::Format;
use super::{Status, load_evidence, print_report};

fn open(run_dir: &Path) -> anyhow::Result<(RunDir, Plan, History)> {
    let dir = RunDir::open(run_dir)?;
    let scenario = Scenario::load(dir.topology())?;
    let plan = scenario.plan(scenario.topology.seed.unwrap_or_default())?;
    let record = dir.read_record()?;
    let plan = match &record {
        Some(record) => record.plan_as_run(&plan)?.into_owned(),
        None => plan,
    };
    let history = dir.read_history(&plan, record)?;
    tracing::debug!(
        logs = history.logs.iter().flatten().count(),
        has_record = history.record.is_some(),
        "read the run directory"
    );
    Ok((dir, plan, history))
}

pub(crate) fn check(run_dir: &Path, format: Format) -> anyhow::Result<Status> {
    let (dir, plan, history) = open(run_dir)?;
    let mut judged = JudgedRun::judge(&plan, &history);
    load_evidence(&mut judged, &dir);
    let report = Report::new(&judged);
    print_report(&report, format)?;
    Ok(Status::of(report.verdict(), plan.expect))
}

pub(crate) fn explain(run_dir: &Path) -> anyhow::Result<String> {
    let (dir, plan, history) = open(run_dir)?;
    let mut judged = JudgedRun::judge(&plan, &history);
    judged.load(&dir)?;
    // A run directory may come from anyone, so the programs that it names are never started.
    let is_simulated = history.record.as_ref().is_some_and(|record| record.backend == Backend::Sim);
    if is_simulated && plan.programs().is_empty() && judged.evidence.traced.is_none() {
        judged.replay(&Simulator::new(&Learning::default(), &plan)?);
    }
    let reason = pulse_report::reason(&judged.judgement);
    Ok(match (judged.account(), judged.judgement.verdict) {
        (Some(account), Verdict::Fail) => account.to_text(),
        (Some(account), _) => format!(
            "{reason} What follows may be no fault of the protocol.\n\n{}",
            account.to_text()
        ),
        (None, _) => format!("There is no violation to explain. {reason}\n"),
    })
}
