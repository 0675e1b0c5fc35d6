//! One run from its set-up to its clean-up, and another attempt if the host calls for one.

use std::panic::AssertUnwindSafe;
use std::sync::OnceLock;

use futures_util::FutureExt;
use pulse_history::{History, Record, RunDir};
use pulse_node::NodeSet;
use pulse_node::step::LearnedSchema;
use pulse_scenario::Plan;
use pulse_trace::Tracing;
use tokio_util::sync::CancellationToken;

use crate::capture::Capture;
use crate::controller::{Blocked, RunController, RunInputs};
use crate::cures::EndedRun;
use crate::incidents::Incidents;
use crate::platform::{LiveBackend, Platform};
use crate::progress::StartProgress;

/// Runs `plan`, and writes its logs to `dir`. `None` if a signal came before the nodes started.
///
/// An error means that the nodes never started. Whatever goes wrong later is in the record.
pub async fn run(
    backend: &LiveBackend,
    plan: &Plan,
    schema: &LearnedSchema,
    dir: &RunDir,
    tracing: Tracing,
    start_progress: StartProgress,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<(History, Option<Capture>)>> {
    let later_plans = &vec![OnceLock::new(); plan.faults.len()];
    let inputs = RunInputs { backend, plan, later_plans, schema, dir, tracing, start_progress };
    let mut may_help_from_the_host = true;
    let record = loop {
        let platform = Platform::new(backend, plan, may_help_from_the_host)?;
        let strict_before = backend.strict_engines();
        let error = match attempt(inputs, &platform, cancel).await {
            Ok(record) => break record,
            Err(error) => error,
        };
        if error.is::<Blocked>() && platform.has_helper_on_the_host() {
            tracing::info!(
                "this host's firewall keeps containers from reaching it; starting again with the relay in a container"
            );
            may_help_from_the_host = false;
        } else {
            backend.diagnose_engines(&error).await?;
            if backend.strict_engines() >= strict_before {
                return Err(error
                    .downcast()
                    .map_or_else(|other| other, |Blocked(error)| error.into()));
            }
        }
        dir.discard_logs()?;
    };
    let Some((record, capture)) = record else { return Ok(None) };
    let plan = &*record.plan_as_run(plan)?;
    let mut history = dir.read_history(plan, Some(record))?;
    let mut without_stop = NodeSet::EMPTY;
    for (node, log) in plan.all().iter().filter_map(|node| Some((node, history.log(node)?))) {
        if log.stop.is_none() {
            without_stop.insert(node);
        }
        if log.other_lines > 0 {
            tracing::warn!(
                "warning: node {node} printed {} lines that are no JSON events; they are kept and ignored, and belong on stderr",
                log.other_lines
            );
        }
    }
    if let Some(watch) = history.record.as_mut().and_then(|record| record.watch.as_mut()) {
        watch.without_stop = without_stop;
    }
    history.ask_checker(plan, &|| cancel.is_cancelled());
    Ok(Some((history, capture)))
}

/// Sets up, follows the timeline, and removes all that it made, however it ends.
async fn attempt(
    inputs: RunInputs<'_>,
    platform: &Platform,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<(Record, Option<Capture>)>> {
    let ended = EndedRun { plan: inputs.plan, platform, dir: inputs.dir };
    let incidents = Incidents::new(cancel);
    let mut controller = None;
    let mut engine_was_lost = false;
    // Calls to an engine are never abandoned while it answers: one still in flight could
    // create a container after the clean-up. A signal or an incident ends the waits only.
    let work = async {
        let timeline = async {
            controller
                .insert(RunController::set_up(inputs, platform, &incidents).await?)
                .run_timeline()
                .await
        };
        let outcome = tokio::select! {
            outcome = timeline => outcome,
            error = platform.watch() => {
                engine_was_lost = true;
                Err(error)
            }
        };
        match &mut controller {
            Some(controller) if controller.has_started() => {
                let mut record = controller.finish(outcome.err(), engine_was_lost).await;
                ended.excuse(&mut record)?;
                Ok(Some((record, controller.end_capture(engine_was_lost).await)))
            }
            _ if cancel.is_cancelled() => Ok(None),
            _ => match outcome {
                Ok(()) => Ok(None),
                Err(error) if error.is::<Blocked>() => Err(error),
                Err(error) => Err(ended.with_cure(error, incidents.all().first())),
            },
        }
    };
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    drop(controller);
    platform.remove(engine_was_lost).await;
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
