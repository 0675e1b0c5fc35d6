//! `orchestrator hunt`.

use std::time::Instant;

use anyhow::{Context, bail};
use tokio_util::sync::CancellationToken;

use super::args::{Format, HuntArgs};
use super::{Status, fresh_seed, print};
use crate::history::{IncidentKind, claim_folder};
use crate::hunt::{self, Findings, Options};
use crate::local;
use crate::plan::{Messages, Plan};
use crate::progress::Meter;
use crate::sim::{Observer, Simulator, Study};
use crate::text::{printable, shell_word};
use crate::topology::Scenario;

pub fn hunt(args: &HuntArgs, cancel: &CancellationToken) -> anyhow::Result<Status> {
    let scenario = Scenario::load(&args.topology)?;
    let seed = args.seed.map_or_else(fresh_seed, Ok)?;
    let plan = scenario.plan(seed)?;
    let simulator =
        simulator_for(&plan).with_context(|| printable(&args.topology.display().to_string()))?;
    let folder =
        claim_folder(args.out.as_deref(), &format!("hunt-{}", plan.name), Findings::JSON_FILE)?;
    tracing::info!("hunting with seed {seed}, for up to {:?}", args.time);
    super::warn_of_idle_keys(&scenario, &plan);
    if !plan.faults.is_empty() || plan.links_are_chosen || plan.adversaries.len() > plan.f {
        tracing::info!(
            "the hunt stays inside the model and chooses its own delays, so it leaves out `network`, `faults` and adversaries past f"
        );
    }
    let (meter, began, max_runs) =
        (Meter::new(&plan.name), Instant::now(), args.runs.unwrap_or(u64::MAX));
    let on_progress = |runs: u64, margins: String| {
        let share = (began.elapsed().as_secs_f64() / args.time.as_secs_f64())
            .max(runs as f64 / max_runs as f64);
        meter.show(share, format!("{runs} runs; {margins}"));
    };
    let is_cancelled = || cancel.is_cancelled();
    let options = Options {
        time: args.time,
        max_runs,
        seed,
        guided: !args.unguided,
        folder: Some(&folder),
        is_cancelled: &is_cancelled,
        on_progress: &on_progress,
    };
    let findings = hunt::hunt(&scenario, &options, &simulator).inspect_err(|_| {
        let _ = std::fs::remove_file(folder.join(Findings::JSON_FILE))
            .and_then(|()| std::fs::remove_dir(&folder));
    })?;
    drop(meter);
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

/// The hunt brings its own adversaries, so only the protocol must fit the simulator.
fn simulator_for(plan: &Plan) -> anyhow::Result<Simulator> {
    let honest = plan.rehearsal();
    Simulator::admits(&honest)?;
    local::provide_programs(&honest)?;
    let study = Study::by_rehearsal(plan, &mut hunt::storm_guard(&honest))?;
    let (simulator, mut guard) = (Simulator::new(&study, &honest)?, hunt::storm_guard(&honest));
    if plan.messages == Messages::Cores {
        let record = match simulator.run_and_repeat(&honest, &mut guard) {
            Err(_) if guard.has_seen_enough() => None,
            history => history?.record,
        };
        let mut incidents = record.iter().flat_map(|record| &record.incidents);
        if let Some(it) = incidents.find(|it| it.kind == IncidentKind::Nondeterministic) {
            bail!(
                "{} {}\n  cure: go by `now_ns` and `seed` alone, or no counterexample would replay",
                crate::text::nodes(it.nodes),
                printable(&it.detail)
            );
        }
    }
    Ok(simulator)
}
