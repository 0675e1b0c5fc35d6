//! Runs in real time, on processes or containers.

mod arrivals;
mod capture;
mod conductor;
mod configs;
mod cpu_watch;
pub mod docker;
mod helper_client;
mod hosts;
mod incarnation;
mod incidents;
mod platform;
mod process;
mod recorder;
mod shaping;
mod streams;

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use pulse_node::NodeSet;
use pulse_node::step::Lexicon;
use tokio_util::sync::CancellationToken;

pub use capture::Capture;
pub use platform::Venue;

use crate::history::{History, Record, RunDir};
use crate::plan::Plan;
use crate::trace::Tracing;
use conductor::{Blocked, Conductor};
use incidents::Incidents;
use platform::Platform;

/// An error means that the nodes never started. Whatever goes wrong later is in the record.
pub async fn run(
    venue: &Venue,
    plan: &Plan,
    lexicon: &Lexicon,
    dir: &RunDir,
    tracing: Tracing,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<(History, Option<Capture>)>> {
    let platform = Platform::new(venue, plan)?;
    let record = match conduct(venue, plan, lexicon, dir, tracing, &platform, cancel).await {
        Err(error) if error.is::<Blocked>() && platform.has_helper_on_the_host() => {
            tracing::info!(
                "this host's firewall keeps containers from reaching it; starting again with the relay in a container"
            );
            let platform = Platform::new(venue, plan)?.with_helper_in_a_container();
            conduct(venue, plan, lexicon, dir, tracing, &platform, cancel).await?
        }
        outcome => outcome?,
    };
    let Some((record, capture)) = record else { return Ok(None) };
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
    Ok(Some((history, capture)))
}

/// Sets up, conducts the run, and removes all that it made, however it ends.
async fn conduct(
    venue: &Venue,
    plan: &Plan,
    lexicon: &Lexicon,
    dir: &RunDir,
    tracing: Tracing,
    platform: &Platform,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<(Record, Option<Capture>)>> {
    let incidents = Incidents::new(cancel);
    let mut conductor = None;
    let mut engine_was_lost = false;
    // Calls to an engine are never abandoned while it answers: one still in flight could
    // create a container after the clean-up. A signal or an incident ends the waits only.
    let performance = async {
        let perform = async {
            conductor
                .insert(
                    Conductor::set_up(venue, plan, lexicon, dir, tracing, platform, &incidents)
                        .await?,
                )
                .perform()
                .await
        };
        let outcome = tokio::select! {
            outcome = perform => outcome,
            error = platform.watch() => {
                engine_was_lost = true;
                Err(error)
            }
        };
        match &mut conductor {
            Some(conductor) if conductor.has_started() => {
                let record = conductor.finish(outcome.err(), engine_was_lost).await;
                Ok(Some((record, conductor.end_capture(engine_was_lost).await)))
            }
            _ if cancel.is_cancelled() => Ok(None),
            _ => outcome.map(|()| None),
        }
    };
    let outcome = AssertUnwindSafe(performance).catch_unwind().await;
    drop(conductor);
    platform.remove(engine_was_lost).await;
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
