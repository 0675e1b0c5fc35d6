//! One topology that is ready to run, and one run of it from plan to report.

use std::path::Path;

use tokio_util::sync::CancellationToken;

use crate::backend::Site;
use crate::history::RunDir;
use crate::plan::Plan;
use crate::report::Report;
use crate::sim::Study;
use crate::text::printable;
use crate::topology::Scenario;

pub struct Job {
    pub scenario: Scenario,
    /// The plan for its first seed.
    pub plan: Plan,
    pub study: Study,
    pub site: Site,
}

impl Job {
    pub fn plan_for(&self, seed: u64) -> anyhow::Result<Plan> {
        self.scenario.plan_knowing(seed, self.study.known())
    }

    /// Runs one seed into a run directory. `None` if it was interrupted with nothing to judge.
    pub async fn run(
        &self,
        seed: u64,
        out: Option<&Path>,
        cancel: &CancellationToken,
    ) -> anyhow::Result<Option<(Report, RunDir)>> {
        let plan = self.plan_for(seed)?;
        let dir = RunDir::create(out, &plan, &self.scenario.topology)?;
        tracing::info!(
            "{}: {} nodes for {}, seed {seed}",
            printable(&plan.name),
            plan.n,
            plan.duration
        );
        let history = match self.site.run(&plan, &self.study, &dir, cancel).await {
            Ok(Some(history)) => history,
            nothing => {
                dir.discard_if_unused();
                return nothing.map(|_| None);
            }
        };
        let report = Report::new(&plan, &history);
        let saved = history
            .record
            .iter()
            .try_for_each(|record| dir.write_record(record))
            .and_then(|()| report.save(&dir, &plan, &history));
        match saved {
            // A full disk may be what ended the run, and then the report that says so must still be printed.
            Err(error) if report.verdict() == crate::Verdict::Inconclusive => {
                tracing::warn!("warning: {error:#}")
            }
            saved => saved?,
        }
        Ok(Some((report, dir)))
    }
}
