//! Where a judged run's messages come from, and how they become its trace files.

use pulse_check::Ms;
use pulse_explain::{JudgedRun, WholeTrace};
use pulse_history::RunDir;
use pulse_node::RealTime;
use pulse_sim::Simulator;
use tokio_util::sync::CancellationToken;

use crate::commands::live::Capture;

pub(crate) enum TraceSource {
    None,
    /// A simulation can be run again, so it keeps nothing unless it is asked to.
    Simulated(Simulator, Option<anyhow::Result<WholeTrace>>),
    Captured(Capture),
}

impl TraceSource {
    /// Writes the trace, and what else explains the first violation.
    pub(crate) async fn save(
        self,
        judged: &JudgedRun<'_>,
        dir: &RunDir,
        cancel: &CancellationToken,
    ) -> anyhow::Result<()> {
        let zero = judged.judgement.time_zero_ns;
        let (simulator, whole) = match self {
            Self::None => return Ok(()),
            Self::Captured(capture) => {
                return capture.save(judged, dir).map(|cut| warn_if_cut(cut, zero));
            }
            Self::Simulated(simulator, whole) => (simulator, whole.transpose()?),
        };
        warn_if_cut(whole.as_ref().and_then(|whole| whole.cut_at), zero);
        if let Some(focus) = &judged.focus {
            let plan = judged.plan.clone();
            let replayed = focus.clone();
            let signal = cancel.clone();
            let span = tracing::Span::current();
            let replays = tokio::task::spawn_blocking(move || {
                let _run = span.enter();
                tracing::debug!("replaying, to find what led to the first violation");
                pulse_explain::replay(&simulator, &plan, &replayed, &|| !signal.is_cancelled())
            });
            match cancel.run_until_cancelled(replays).await.transpose()? {
                Some(Some(evidence)) => return evidence.save(dir, focus, whole),
                Some(None) => tracing::warn!(
                    "warning: the violation did not come again in a replay, so only the logs explain it"
                ),
                None => {}
            }
        }
        whole.map_or(Ok(()), |whole| whole.save(dir))
    }
}

fn warn_if_cut(cut_at: Option<RealTime>, zero: RealTime) {
    if let Some(cut) = cut_at {
        tracing::warn!(
            "warning: trace.jsonl has every message only up to {}; for the rest, trace a shorter run",
            Ms(cut - zero)
        );
    }
}
