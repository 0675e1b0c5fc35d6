//! `orchestrator hunt`.

use std::time::{Duration, Instant};

use anyhow::Context;
use pulse_history::claim_folder;
use pulse_search::{Findings, HuntOptions};
use pulse_text::{printable, shell_word};
use tokio_util::sync::CancellationToken;

use super::args::{Format, HuntArgs};
use super::progress::ProgressMeter;
use super::{Status, fresh_seed, print, warn_if_unsaved};

pub(crate) fn hunt(args: &HuntArgs, cancel: &CancellationToken) -> anyhow::Result<Status> {
    let scenario = crate::commands::relocate::load(&args.topology)?;
    let seed = args.seed.map_or_else(fresh_seed, Ok)?;
    let plan = scenario.plan(seed)?;
    let span = tracing::debug_span!("hunt", name = %printable(&plan.name), seed);
    let _hunt = span.enter();
    let is_cancelled = || cancel.is_cancelled();
    let began = Instant::now();
    let prepared = pulse_search::simulator_for(&plan, args.time, &is_cancelled)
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
    let max_runs = args.runs.unwrap_or(u64::MAX);
    let on_progress = |runs: u64, margins: String| {
        let share = (began.elapsed().as_secs_f64() / args.time.as_secs_f64())
            .max(runs as f64 / max_runs as f64);
        // The search calls this from threads of its own.
        span.in_scope(|| tracing::trace!(runs, "{margins}"));
        meter.show(share, format!("{runs} runs; {margins}"));
    };
    let options = HuntOptions {
        time: prepared.as_ref().map_or(Duration::ZERO, |&(_, time_left)| time_left),
        max_runs,
        seed,
        guided: !args.unguided,
        folder: Some(&folder),
        is_cancelled: &is_cancelled,
        on_progress: &on_progress,
    };
    tracing::debug!(guided = options.guided, max_runs = args.runs, folder = %shell_word(&folder), "searching");
    let findings = match &prepared {
        Some((simulator, _)) => pulse_search::hunt(&scenario, &options, simulator),
        None => Ok(Findings::of_no_search(&plan, began.elapsed())),
    };
    let findings = findings.inspect_err(|_| {
        let _ = std::fs::remove_file(folder.join(Findings::JSON_FILE))
            .and_then(|()| std::fs::remove_dir(&folder));
    })?;
    drop(meter);
    tracing::debug!(took = ?began.elapsed(), has_counterexample = findings.counterexample().is_some(), "the search ended");
    // Printed first: if the disk is full, the terminal still has the counterexample.
    print(&if args.format == Format::Json { findings.to_json() } else { findings.to_text() })?;
    warn_if_unsaved(findings.save(&folder));
    if findings.counterexample().is_some() {
        tracing::info!(
            "replay it with: orchestrator run {}",
            shell_word(&folder.join("counterexample.yaml"))
        );
        return Ok(Status::Unexpected);
    }
    tracing::info!("the results are in {}", shell_word(&folder));
    let is_open = cancel.is_cancelled() || !findings.spares_the_protocol();
    Ok(if is_open { Status::Inconclusive } else { Status::AsExpected })
}
