//! Backends turn a plan into a history. Nothing after them knows which one ran.

mod choose;
mod trace_source;

pub(crate) use choose::BackendChooser;
use pulse_history::{History, RunDir, Shaper, flags};
use pulse_scenario::Plan;
use pulse_sim::{Learning, LogWriter, Simulator};
use pulse_topology::Backend;
use pulse_trace::Tracing;
use tokio_util::sync::CancellationToken;
pub(crate) use trace_source::TraceSource;

use crate::commands::live::{self, LiveBackend};
use crate::commands::{progress, warn_if_unsaved};

/// The backend that a plan will run on, with its connections open.
#[derive(Clone)]
pub(crate) enum ChosenBackend {
    Sim,
    Live(LiveBackend),
}

impl ChosenBackend {
    pub(crate) fn kind(&self) -> Backend {
        if let Self::Live(backend) = self { backend.kind() } else { Backend::Sim }
    }

    /// The flags that choose this backend and shaper again.
    pub(crate) fn flags(&self) -> String {
        flags(
            self.kind(),
            if let Self::Live(backend) = self { backend.shaper() } else { Shaper::Model },
        )
    }

    /// Runs `plan`, and writes its logs to `dir`. `None` if it was interrupted with nothing to judge.
    pub(crate) async fn run(
        &self,
        plan: &Plan,
        learning: &Learning,
        dir: &RunDir,
        tracing: Tracing,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<(History, TraceSource)>> {
        if let Self::Live(backend) = self {
            let ran =
                live::run(backend, plan, &learning.schema, dir, tracing, progress::start, cancel)
                    .await?;
            return Ok(ran.map(|(history, capture)| {
                (history, capture.map_or(TraceSource::None, TraceSource::Captured))
            }));
        }
        let simulator = Simulator::new(learning, plan)?;
        let plan = plan.clone();
        let dir = dir.clone();
        let span = tracing::Span::current();
        let simulation = tokio::task::spawn_blocking(move || {
            let _run = span.enter();
            tracing::debug!("simulating");
            if tracing == Tracing::All {
                let (history, whole) = pulse_explain::trace_all(&simulator, &plan, &dir)?;
                return Ok((history, TraceSource::Simulated(simulator, Some(whole))));
            }
            let mut logs = LogWriter::new(&dir);
            let history = simulator.run_and_repeat(&plan, &mut logs)?;
            // The simulator has the whole history in memory, so the verdict needs no file.
            warn_if_unsaved(logs.finish());
            let trace_source = if tracing == Tracing::Off {
                TraceSource::None
            } else {
                TraceSource::Simulated(simulator, None)
            };
            Ok((history, trace_source))
        });
        cancel.run_until_cancelled(simulation).await.transpose()?.transpose()
    }
}
