//! `orchestrator hunt`.

use std::time::Instant;

use anyhow::Context;
use pulse_history::claim_folder;
use pulse_search::{Findings, HuntOptions};
use pulse_text::{printable, shell_word};
use tokio_util::sync::CancellationToken;

use super::args::{Format, HuntArgs};
use super::progress::ProgressMeter;
use super::{Status, fresh_seed, print};

pub(crate) fn hunt(args: &HuntArgs, cancel: &CancellationToken) -> anyhow::Result<Status> {
    let scenario = crate::commands::relocate::load(&args.topology)?;
    let seed = args.seed.map_or_else(fresh_seed, Ok)?;
    let plan = scenario.plan(seed)?;
    let span = tracing::debug_span!("hunt", name = %printable(&plan.name), seed);
    let _hunt = span.enter();
    let simulator = pulse_search::simulator_for(&plan)
        .with_context(|| printable(&args.topology.display().to_string()))?;
    let folder =
        claim_folder(args.out.as_deref(), &format!("hunt-{}", plan.name), Findings::JSON_FILE)?;
    tracing::info!("hunting with seed {seed}, for up to {:?}", args.time);
    super::warn_of_idle_keys(&scenario, &plan);
    if !plan.faults.is_empty() || plan.links_are_chosen || plan.adversaries.len() > plan.f {
        tracing::info!(
            "the hunt stays inside the model and chooses its own delays, so it leaves out `network`, `faults` and adversaries past f"
        );
    }
    let meter = ProgressMeter::new(&plan.name);
    let began = Instant::now();
    let max_runs = args.runs.unwrap_or(u64::MAX);
    let on_progress = |runs: u64, margins: String| {
        let share = (began.elapsed().as_secs_f64() / args.time.as_secs_f64())
            .max(runs as f64 / max_runs as f64);
        // The search calls this from threads of its own.
        span.in_scope(|| tracing::trace!(runs, "{margins}"));
        meter.show(share, format!("{runs} runs; {margins}"));
    };
    let is_cancelled = || cancel.is_cancelled();
    let options = HuntOptions {
        time: args.time,
        max_runs,
        seed,
        guided: !args.unguided,
        folder: Some(&folder),
        is_cancelled: &is_cancelled,
        on_progress: &on_progress,
    };
    tracing::debug!(guided = options.guided, max_runs = args.runs, folder = %shell_word(&folder), "searching");
    let findings = pulse_search::hunt(&scenario, &options, &simulator).inspect_err(|_| {
        let _ = std::fs::remove_file(folder.join(Findings::JSON_FILE))
            .and_then(|()| std::fs::remove_dir(&folder));
    })?;
    drop(meter);
    tracing::debug!(took = ?began.elapsed(), has_counterexample = findings.counterexample().is_some(), "the search ended");
    // Printed first: if the disk is full, the terminal still has the counterexample.
    print(&if args.format == Format::Json { findings.to_json() } else { findings.to_text() })?;
    findings.save(&folder)?;
    if findings.counterexample().is_some() {
        tracing::info!(
            "replay it with: orchestrator run {}",
            shell_word(&folder.join("counterexample.yaml"))
        );
        return Ok(Status::Unexpected);
    }
    tracing::info!("the closest approaches are in {}", shell_word(&folder));
    let is_open = cancel.is_cancelled() || findings.storm().is_some();
    Ok(if is_open { Status::Inconclusive } else { Status::AsExpected })
}
