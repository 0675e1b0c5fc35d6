//! The unplanned events of a run. The first one ends it.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use futures_util::{StreamExt, stream};
use pulse_history::{Incident, IncidentKind};
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_text::{printable, quote};
use tokio_util::sync::CancellationToken;

/// More containers at once only make each of them slower.
const AT_ONCE: usize = 8;

#[derive(Clone)]
pub(crate) struct Incidents {
    list: Arc<Mutex<Vec<Incident>>>,
    /// Cancelled by the first incident, or by a signal.
    abort: CancellationToken,
    is_for_a_stand_in: bool,
}

impl Incidents {
    pub(crate) fn new(signal: &CancellationToken) -> Self {
        Self { list: Arc::default(), abort: signal.child_token(), is_for_a_stand_in: false }
    }

    /// For an adversary that a fault puts in a correct node's place. Its failure is not that node's.
    pub(crate) fn for_a_stand_in(&self) -> Self {
        Self { is_for_a_stand_in: true, ..self.clone() }
    }

    pub(crate) fn report(
        &self,
        kind: IncidentKind,
        nodes: NodeSet,
        detail: String,
        stderr: Vec<String>,
    ) {
        if self.is_for_a_stand_in && kind != IncidentKind::Testbed {
            let last_line = stderr.last().map(|line| format!(": {line}")).unwrap_or_default();
            return self.report_testbed(format!("the adversary {nodes} {detail}{last_line}"));
        }
        tracing::debug!("incident at nodes {nodes}: {}", printable(&detail));
        self.list.lock().unwrap_or_else(PoisonError::into_inner).push(Incident {
            kind,
            at_ns: RealTime::now(),
            nodes,
            detail,
            stderr,
        });
        self.abort.cancel();
    }

    pub(crate) fn report_testbed(&self, detail: String) {
        self.report(IncidentKind::Testbed, NodeSet::EMPTY, detail, Vec::new());
    }

    pub(crate) fn all(&self) -> Vec<Incident> {
        self.list.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Runs `wait` until an incident or a signal ends the run. Then the error tells the first incident.
    pub(crate) async fn guard<T>(&self, wait: impl Future<Output = T>) -> anyhow::Result<T> {
        if let Some(done) = self.abort.run_until_cancelled(wait).await {
            return Ok(done);
        }
        let Some(Incident { nodes, detail, stderr, .. }) = self.all().into_iter().next() else {
            anyhow::bail!("interrupted by a signal")
        };
        let who = nodes.iter().next().map(|node| format!("node {node} ")).unwrap_or_default();
        anyhow::bail!("{who}{}{}", printable(&detail), quote("its last lines on stderr", &stderr))
    }

    /// Does `work` for each node, a few at a time. After an error, an incident or a signal no more is begun,
    /// but what has begun is finished, so that clean-up finds all that was made.
    pub(crate) async fn for_each_node<T>(
        &self,
        nodes: NodeSet,
        work: impl AsyncFn(NodeId) -> anyhow::Result<T>,
    ) -> anyhow::Result<Vec<T>> {
        let has_failed = AtomicBool::new(false);
        let attempt = async |node| {
            if has_failed.load(Relaxed) || self.abort.is_cancelled() {
                return None;
            }
            Some((node, work(node).await.inspect_err(|_| has_failed.store(true, Relaxed))))
        };
        let attempts = stream::iter(nodes.iter()).map(attempt).buffer_unordered(AT_ONCE);
        let outcomes: BTreeMap<_, _> = attempts.filter_map(std::future::ready).collect().await;
        let done = outcomes.into_values().collect::<anyhow::Result<_>>()?;
        self.guard(async { done }).await
    }
}
