//! `orchestrator hunt --vary`: one hunt for each combination, and a summary of them all.

use std::collections::HashSet;
use std::path::Path;

use pulse_history::claim_folder;
use pulse_report::{HuntOutcome, HuntRecord, HuntSummary, Readings, Summary};
use pulse_scenario::Scenario;
use pulse_search::Archive;
use pulse_sim::{Learning, NoObserver, Simulate, Simulator};
use pulse_text::{name_of, shell_word};
use tokio_util::sync::CancellationToken;

use super::args::{Format, HuntArgs};
use super::diagnostics::print_error;
use super::hunt::{COUNTEREXAMPLE_FILE, Hunt, replay_command};
use super::study::unused_stem;
use super::{INTERRUPTED, Status, print, warn_if_unsaved};
use crate::duration::with_time_to_drain;

/// `hunts` has at least one, and all have the same seed.
pub(super) fn run(
    args: &HuntArgs,
    hunts: &[Hunt],
    archives: &[Archive],
    cancel: &CancellationToken,
) -> anyhow::Result<Status> {
    for hunt in hunts {
        hunt.check()?;
    }
    let first = &hunts[0].plan;
    let name = format!("hunt-{}", first.name);
    let root = claim_folder(args.out.as_deref(), &name, Summary::JSON_FILE)?;
    let mut stems = HashSet::new();
    let mut records = Vec::new();
    for (index, hunt) in hunts.iter().enumerate().take_while(|_| !cancel.is_cancelled()) {
        tracing::info!("hunt {} of {}: {}", index + 1, hunts.len(), hunt.title());
        let folder = unused_stem(&hunt.combination.stem(&hunt.plan.name), &mut stems);
        let mut record =
            HuntRecord::new(&hunt.plan, &hunt.scenario.path, hunt.combination.varied());
        if let Err(error) =
            search(hunt, args, archives, &root, Path::new(&folder), &mut record, cancel)
        {
            print_error(&format!("{error:#}"));
            record.end_with(format!("{error:#}"));
        }
        tracing::info!("{}: {}", hunt.title(), name_of(record.outcome));
        records.push(record);
    }
    let cut_short = cancel.is_cancelled().then(|| INTERRUPTED.to_owned());
    let summary = HuntSummary::new(first.seed, records, cut_short);
    print(&if args.format == Format::Json { summary.to_json() } else { summary.to_text() })?;
    warn_if_unsaved(summary.save(&root));
    tracing::info!("summary: {}", shell_word(&root.join("summary.html")));
    Ok(summary.outcome().into())
}

/// Makes one hunt into `folder` under `root`, and notes its results in `record`.
fn search(
    hunt: &Hunt,
    args: &HuntArgs,
    archives: &[Archive],
    root: &Path,
    folder: &Path,
    record: &mut HuntRecord,
    cancel: &CancellationToken,
) -> anyhow::Result<()> {
    let (findings, out) = hunt.search(args, archives, Some(&root.join(folder)), cancel)?;
    record.outcome = super::hunt::outcome(&findings, cancel);
    super::hunt::save(&findings, record.outcome, &out);
    record.count_findings(&hunt.plan, &findings.to_json(), folder)?;
    if record.outcome == HuntOutcome::Counterexample {
        record.replay = Some(replay_command(&out));
        match figures_of(&out.join(COUNTEREXAMPLE_FILE)) {
            Ok(readings) => record.count(readings),
            Err(error) => tracing::warn!("warning: the counterexample has no figures: {error:#}"),
        }
    }
    Ok(())
}

/// A hunt gives no figures beside a counterexample, so that is run once more.
fn figures_of(counterexample: &Path) -> anyhow::Result<Readings> {
    let scenario = Scenario::load(counterexample)?;
    let seed = scenario.seed().unwrap_or_default();
    let learning = Learning::as_needed(&scenario, &scenario.plan(seed)?)?;
    let plan = scenario.plan_knowing(seed, learning.known())?;
    let simulator = Simulator::new(&learning, &plan)?;
    let plan = with_time_to_drain(plan, &simulator)?;
    let history = simulator.run(&plan, &mut NoObserver)?;
    Ok(Readings::of(&pulse_check::judge(&plan, &history), &plan, &history))
}
