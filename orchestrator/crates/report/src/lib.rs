//! Puts the checker's judgement into words, pictures and files.
//!
//! Start reading at [`Report`], which is one run's. Its fields are those of `report.json`, and
//! `text.rs`, `html.rs` and `junit.rs` make the other forms. [`Summary`] does the same for a batch,
//! and [`HuntSummary`] for several hunts. `study` has the table and the plots that those two share.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod bounds;
mod chart;
mod charts;
mod figures;
mod html;
mod hunt_page;
mod hunt_summary;
mod junit;
mod notes;
mod picture;
mod repeats;
mod scale;
mod setting;
mod study;
mod summary;
mod templates;
mod text;
mod topology_summary;
mod words;

use std::collections::BTreeMap;
use std::path::Path;

pub use figures::Readings;
pub use hunt_page::save_hunt_page;
pub use hunt_summary::{HuntOutcome, HuntRecord, HuntSummary};
use pulse_check::{Judgement, Ms, Verdict};
use pulse_explain::{Account, JudgedRun};
use pulse_history::{RunDir, Shaper, write_files};
use pulse_node::{NodeId, Ppm, Span};
use pulse_property::{BoundRow, Table};
use pulse_scenario::Spec;
use pulse_topology::{Backend, Expect};
use serde::Serialize;
pub use study::Varied;
pub use summary::Summary;
pub use topology_summary::{RunDigest, TopologySummary, UnexpectedRun};
pub use words::reason;

/// The version of `report.json`.
const FORMAT: u32 = 1;
/// A run that fails throughout has a violation for each pulse; the first ones are enough.
const MAX_VIOLATIONS_LISTED: usize = 200;

/// After this many cycles without a violation, the next one does not count as a repeat.
const CALM_CYCLES: i64 = 3;

/// The verdict on one run, with its figures and reasons.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    format: u32,
    name: String,
    seed: u64,
    /// `None` for logs made elsewhere.
    backend: Option<Backend>,
    shaper: Option<Shaper>,
    expect: Expect,
    as_expected: bool,
    reason: String,
    nodes: usize,
    f: usize,
    d_ms: Ms,
    cycle_ms: Ms,
    drift_ppm: Ppm,
    #[serde(flatten)]
    setting: setting::Setting,
    protocol: String,
    adversaries: BTreeMap<NodeId, String>,
    corrupted: BTreeMap<NodeId, String>,
    bounds: ReportedBounds,
    #[serde(flatten)]
    judgement: Judgement,
    after_deadline: FiguresAfterDeadline,
    violation_count: usize,
    /// Why it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    account: Option<Account>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notes: Vec<notes::Note>,
    extensions: u32,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    hosts: Vec<HostFigures>,
    /// The command that repeats the run, when it is typed in the run directory.
    reproduce: String,
    /// What the properties give for the table of bounds, and their own tables.
    #[serde(skip)]
    bound_rows: Vec<BoundRow>,
    #[serde(skip)]
    tables: Vec<Table>,
    #[serde(skip)]
    promises_pulses: bool,
    #[serde(skip)]
    picture: String,
    #[serde(skip)]
    repeats: Vec<repeats::Repeats>,
    #[serde(skip)]
    excused: Vec<repeats::Repeats>,
    /// How long a stall may be, before it takes a datagram past d.
    #[serde(skip)]
    headroom: Span,
    #[serde(skip)]
    timers: Option<words::TimerOffsets>,
}

/// The bounds, widened by the drift.
#[derive(Clone, Copy, Debug, Serialize)]
struct ReportedBounds {
    converge_within_ms: Ms,
    skew_ms: Ms,
    cycle_min_ms: Ms,
    cycle_max_ms: Ms,
    rejoin_within_ms: Ms,
}

impl From<Spec> for ReportedBounds {
    fn from(spec: Spec) -> Self {
        Self {
            converge_within_ms: Ms(spec.converge_within),
            skew_ms: Ms(spec.skew),
            cycle_min_ms: Ms(spec.cycle_min),
            cycle_max_ms: Ms(spec.cycle_max),
            rejoin_within_ms: Ms(spec.rejoin_within),
        }
    }
}

/// The worst pulses of those that came after a deadline for convergence.
#[derive(Clone, Copy, Debug, Serialize)]
struct FiguresAfterDeadline {
    max_skew_ms: Option<Ms>,
    min_cycle_ms: Option<Ms>,
    max_cycle_ms: Option<Ms>,
}

impl From<&Judgement> for FiguresAfterDeadline {
    fn from(judgement: &Judgement) -> Self {
        let worst = judgement.after_deadlines();
        Self {
            max_skew_ms: worst.max_skew_ms,
            min_cycle_ms: worst.min_cycle_ms,
            max_cycle_ms: worst.max_cycle_ms,
        }
    }
}

/// Another host's clock against the orchestrator's.
#[derive(Clone, Debug, Serialize)]
struct HostFigures {
    nodes: pulse_node::NodeSet,
    offset_ms: Ms,
    error_ms: Ms,
    drift_ppm: Option<f64>,
    drift_error_ppm: Option<f64>,
}

impl Report {
    #[doc(hidden)]
    pub fn new(run: &JudgedRun<'_>) -> Self {
        let JudgedRun { plan, history, .. } = *run;
        let violations = &run.judgement.violations;
        let judgement = run.judgement.abridged(MAX_VIOLATIONS_LISTED);
        let context = run.judgement.report_context(plan, history);
        let measurements = || run.judgement.measurements.iter();
        let calm = plan.bounds().cycle_max * CALM_CYCLES;
        let record = history.record.as_ref();
        let nodes = plan.all().iter().zip(&plan.nodes);
        let host = |clock: &pulse_history::HostClock| HostFigures {
            nodes: clock.nodes,
            offset_ms: Ms(clock.samples.first().map(|sample| sample.ahead_ns).unwrap_or_default()),
            error_ms: Ms(clock.error()),
            drift_ppm: clock.drift_ppm().map(|(drift, _)| drift),
            drift_error_ppm: clock.drift_ppm().map(|(_, error)| error),
        };
        Self {
            format: FORMAT,
            name: plan.name.clone(),
            seed: plan.seed,
            backend: record.map(|record| record.backend),
            shaper: record.map(|record| record.shaper),
            expect: plan.expect,
            as_expected: judgement.verdict.meets(plan.expect),
            reason: words::reason(&run.judgement),
            nodes: plan.n,
            f: plan.f,
            d_ms: Ms(plan.d),
            cycle_ms: Ms(plan.cycle),
            drift_ppm: plan.rho,
            setting: setting::Setting::of(plan),
            promises_pulses: plan.promises.pulses,
            protocol: words::protocols(plan),
            adversaries: nodes
                .clone()
                .filter_map(|(id, node)| Some((id, node.adversary.as_ref()?.to_string())))
                .collect(),
            corrupted: nodes
                .filter_map(|(id, node)| {
                    Some((id, pulse_text::tag(node.corrupt.as_ref()?, "mode")))
                })
                .collect(),
            bounds: plan.bounds().into(),
            after_deadline: FiguresAfterDeadline::from(&judgement),
            bound_rows: measurements().flat_map(|measured| measured.bound_rows(&context)).collect(),
            tables: measurements().flat_map(|measured| measured.tables(&context)).collect(),
            picture: picture::draw(plan, history, &judgement),
            notes: notes::pick(plan, history, &judgement),
            account: (judgement.verdict == Verdict::Fail).then(|| run.account()).flatten(),
            judgement,
            repeats: repeats::gather(violations, calm),
            excused: repeats::gather(&run.judgement.excused, calm),
            headroom: pulse_check::headroom(plan, record),
            timers: words::TimerOffsets::of(plan),
            violation_count: violations.len(),
            extensions: record.map_or(0, |record| record.extensions),
            hosts: record.iter().flat_map(|record| &record.hosts).map(host).collect(),
            reproduce: format!(
                "orchestrator run {}{}",
                RunDir::TOPOLOGY_FILE,
                record
                    .map(|record| pulse_history::flags(record.backend, record.shaper))
                    .unwrap_or_default()
            ),
        }
    }

    /// Pass, fail or inconclusive.
    pub fn verdict(&self) -> Verdict {
        self.judgement.verdict
    }

    /// The text of `report.txt`.
    pub fn to_text(&self) -> String {
        text::render(self)
    }

    /// The text of `report.json`.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report is plain data") + "\n"
    }

    /// Writes every form of the report, the smallest first. `topology` is the file that was run.
    #[doc(hidden)]
    pub fn save(&self, dir: &RunDir, run: &JudgedRun<'_>, topology: &Path) -> anyhow::Result<()> {
        let files = [
            ("report.txt", self.to_text()),
            ("junit.xml", junit::of_run(self, topology)?),
            ("report.json", self.to_json()),
            ("report.html", html::render(self, run, dir)?),
        ];
        write_files(dir.path(), files)
    }
}
