//! Backends turn a plan into a history. Nothing after them knows which one ran.

mod choose;
mod leads;

pub use choose::Chooser;
pub use leads::Leads;
use pulse_history::{History, RunDir, Shaper, flags};
use pulse_scenario::Plan;
use pulse_sim::{Learning, Simulator};
use pulse_topology::Backend;
use pulse_trace::Tracing;
use tokio_util::sync::CancellationToken;

use crate::commands::progress;
use crate::commands::real::{self, Venue};

/// Where a plan will run.
#[derive(Clone)]
pub enum Site {
    Sim,
    Real(Venue),
}

impl Site {
    pub fn backend(&self) -> Backend {
        if let Self::Real(venue) = self { venue.backend() } else { Backend::Sim }
    }

    /// The flags that choose this site again.
    pub fn flags(&self) -> String {
        flags(
            self.backend(),
            if let Self::Real(venue) = self { venue.shaper() } else { Shaper::Model },
        )
    }

    /// Runs `plan`, and writes its logs to `dir`. `None` if it was interrupted with nothing to judge.
    pub async fn run(
        &self,
        plan: &Plan,
        learning: &Learning,
        dir: &RunDir,
        tracing: Tracing,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<(History, Leads)>> {
        if let Self::Real(venue) = self {
            let ran =
                real::run(venue, plan, &learning.schema, dir, tracing, progress::start, cancel)
                    .await?;
            return Ok(ran.map(|(history, capture)| {
                (history, capture.map_or(Leads::None, Leads::Captured))
            }));
        }
        let (simulator, plan, dir) = (Simulator::new(learning, plan)?, plan.clone(), dir.clone());
        let span = tracing::Span::current();
        let simulation = tokio::task::spawn_blocking(move || {
            let _run = span.enter();
            tracing::debug!("simulating");
            if tracing == Tracing::All {
                let (history, whole) = pulse_explain::trace_all(&simulator, &plan, &dir)?;
                return Ok((history, Leads::Replays(simulator, Some(whole))));
            }
            let history = simulator.run_into(&plan, &dir)?;
            let leads =
                if tracing == Tracing::Off { Leads::None } else { Leads::Replays(simulator, None) };
            Ok((history, leads))
        });
        cancel.run_until_cancelled(simulation).await.transpose()?.transpose()
    }
}
