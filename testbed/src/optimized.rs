//! The commands' ways into the simulator. Generic code is compiled in the crate that names its
//! types, and theirs is not optimized. For the opposite effect, what reads or writes one JSON or
//! HTML file for each run is `#[inline]`, which also moves it to the caller's crate.

use anyhow::bail;

use crate::explain::{self, Case, Evidence, Focus, WholeTrace};
use crate::history::{History, IncidentKind, RunDir};
use crate::hunt::{self, Findings, Options};
use crate::local;
use crate::plan::{Messages, Plan};
use crate::sim::{LogWriter, Nobody, Observer, Simulate, Simulator, Study};
use crate::text::{nodes, printable};
use crate::topology::Scenario;

impl Simulator {
    /// A run that writes nothing. With `repeats`, cores must give the same answers again.
    pub fn history_of(&self, plan: &Plan, repeats: bool) -> anyhow::Result<History> {
        if repeats { self.run_and_repeat(plan, &mut Nobody) } else { self.run(plan, &mut Nobody) }
    }

    pub fn run_into(&self, plan: &Plan, dir: &RunDir) -> anyhow::Result<History> {
        let mut writer = LogWriter::new(dir, plan.n);
        let history = self.run_and_repeat(plan, &mut writer)?;
        writer.finish().map(|()| history)
    }

    pub fn trace_into(
        &self,
        plan: &Plan,
        dir: &RunDir,
    ) -> anyhow::Result<(History, anyhow::Result<WholeTrace>)> {
        explain::trace_all(self, plan, dir)
    }

    pub fn evidence_on(&self, plan: &Plan, focus: &Focus) -> Option<Evidence> {
        explain::replay(self, plan, focus)
    }

    pub fn replay(&self, case: &mut Case<'_>) {
        case.replay(self);
    }

    pub fn hunt(&self, scenario: &Scenario, options: &Options<'_>) -> anyhow::Result<Findings> {
        hunt::hunt(scenario, options, self)
    }

    /// The hunt brings its own adversaries, so only the protocol must fit the simulator.
    pub fn for_a_hunt(plan: &Plan) -> anyhow::Result<Self> {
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
                    nodes(it.nodes),
                    printable(&it.detail)
                );
            }
        }
        Ok(simulator)
    }
}
