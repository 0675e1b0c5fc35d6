//! Runs in real time, on processes or containers.

mod conductor;
mod configs;
mod hosts;
mod incarnation;
mod incidents;
mod platform;
mod recorder;
mod shaping;

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use tokio_util::sync::CancellationToken;

pub use platform::{Addresses, Exit, Output, Running, Unit, What};

use super::Site;
use crate::history::{History, RunDir};
use crate::plan::Plan;
use conductor::Conductor;
use incidents::Incidents;
use platform::Platform;

/// Sets up, conducts the run, and removes all that it made, however it ends.
///
/// An error means that the nodes never started. Whatever goes wrong later is in the record.
pub async fn run(
    site: &Site,
    plan: &Plan,
    dir: &RunDir,
    cancel: &CancellationToken,
) -> anyhow::Result<Option<History>> {
    let (platform, incidents) = (Platform::new(site, plan)?, Incidents::new(cancel));
    let mut conductor = None;
    let mut engine_was_lost = false;
    // Calls to an engine are never abandoned while it answers: one still in flight could
    // create a container after the clean-up. A signal or an incident ends the waits only.
    let performance = async {
        let perform = async {
            conductor
                .insert(Conductor::set_up(site, plan, dir, &platform, &incidents).await?)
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
                Ok(Some(conductor.finish(outcome.err(), engine_was_lost).await))
            }
            _ if cancel.is_cancelled() => Ok(None),
            _ => outcome.map(|()| None),
        }
    };
    let outcome = AssertUnwindSafe(performance).catch_unwind().await;
    drop(conductor);
    platform.remove(engine_was_lost).await;
    let Some(record) = outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))? else {
        return Ok(None);
    };
    let history = dir.read_history(plan, Some(record))?;
    for (node, log) in plan
        .all()
        .iter()
        .filter_map(|node| Some((node, history.log(node).filter(|log| log.other_lines > 0)?)))
    {
        tracing::warn!(
            "warning: node {node} printed {} lines that are no JSON events; they are kept and ignored, and belong on stderr",
            log.other_lines
        );
    }
    Ok(Some(history))
}
