//! What a hunt found, as text and files.

use std::path::Path;

use anyhow::Context;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind, Ms, Violation};
use pulse_text::{in_d, printable, table};
use serde::Serialize;

use crate::margin::Approach;

const COUNTEREXAMPLE_FILE: &str = "counterexample.yaml";

#[derive(Clone, Debug, Serialize)]
pub(super) struct Counterexample {
    pub violation: Violation,
    pub rules: usize,
    /// Whether the attack controls single messages or has an oracle, as only the simulator can. If
    /// not, a real backend can run it, which is no promise that it fails there.
    pub needs_simulator: bool,
    pub account: String,
    #[serde(skip)]
    pub yaml: String,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct ClosestApproach {
    #[serde(flatten)]
    pub approach: Approach,
    pub file: String,
    #[serde(skip)]
    pub yaml: String,
}

/// A run that the hunt gave up, because the correct nodes' messages kept triggering each other.
#[derive(Clone, Debug, Serialize)]
pub(super) struct UnjudgedStorm {
    file: &'static str,
    #[serde(skip)]
    yaml: String,
}

impl UnjudgedStorm {
    pub(crate) fn new(yaml: String) -> Self {
        Self { file: "storm.yaml", yaml }
    }
}

/// The outcome of a hunt: a counterexample, or the closest approach to each bound.
#[derive(Clone, Debug, Serialize)]
pub struct Findings {
    pub(super) format: u32,
    pub(super) name: String,
    pub(super) seed: u64,
    pub(super) d_ms: Ms,
    pub(super) cycle_ms: Ms,
    pub(super) runs: u64,
    /// The time of the search, without the shrinking.
    pub(super) search_seconds: f64,
    pub(super) counterexample: Option<Counterexample>,
    pub(super) closest: Vec<ClosestApproach>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) storm: Option<UnjudgedStorm>,
}

impl Findings {
    #[doc(hidden)]
    pub const JSON_FILE: &str = "hunt.json";

    /// The shrunk topology that fails, as YAML, if one was found.
    pub fn counterexample(&self) -> Option<&str> {
        self.counterexample.as_ref().map(|found| found.yaml.as_str())
    }

    /// A topology in which the correct nodes' messages kept triggering each other before any bound
    /// broke, as YAML. The hunt gives up such runs, so if there is one, the lack of a
    /// counterexample is no evidence.
    pub fn storm(&self) -> Option<&str> {
        self.storm.as_ref().map(|storm| storm.yaml.as_str())
    }

    /// What `orchestrator hunt` prints.
    pub fn to_text(&self) -> String {
        let name = printable(&self.name);
        let effort =
            format!("{} runs and {:.1} s, with seed {}", self.runs, self.search_seconds, self.seed);
        if let Some(found) = &self.counterexample {
            return format!("{name}: COUNTEREXAMPLE after {effort}\n\n{}", found.yaml);
        }
        let d = self.d_ms.0;
        let cycle = self.cycle_ms.0;
        // Hundredths of d would hide a skew that is a small part of it.
        let is_fine = |bound: Bound| bound.kind == BoundKind::Spread && bound.limit < d;
        let is_fine = self.closest.iter().any(|closest| is_fine(closest.approach.bound));
        let short = |span: Span| if is_fine { span.to_string() } else { in_d(span, d) };
        let row = |ClosestApproach { approach, file, .. }: &ClosestApproach| {
            let shown = |span: Span| match approach.bound.kind {
                BoundKind::Stabilization | BoundKind::Rejoin => {
                    format!("{:.2} cycles", span.in_units_of(cycle))
                }
                BoundKind::Recurrence => {
                    format!("Cycle{}{}", if span < cycle { "" } else { "+" }, short(span - cycle))
                }
                BoundKind::Spread | BoundKind::Internal => short(span),
            };
            vec![
                approach.bound.name.to_owned(),
                shown(approach.worst),
                shown(approach.bound.limit),
                short(approach.margin().max(Span::ZERO)),
                file.clone(),
            ]
        };
        let head = ["bound", "closest", "limit", "margin", "topology"].map(String::from).into();
        let rows: Vec<Vec<String>> =
            [head].into_iter().chain(self.closest.iter().map(row)).collect();
        let storm = self.storm.as_ref().map(|UnjudgedStorm { file, .. }| {
            format!(
                "\nINCONCLUSIVE: some runs were given up, because the correct nodes' messages set each other off.\n  \
                 cure: run {file} for its verdict, which may take minutes\n"
            )
        });
        format!(
            "{name}: no violation in {effort}\n\n{}{}",
            table(&rows, "  "),
            storm.unwrap_or_default()
        )
    }

    #[doc(hidden)]
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("findings are plain data") + "\n"
    }

    #[doc(hidden)]
    pub fn save(&self, folder: &Path) -> anyhow::Result<()> {
        let json = self.to_json();
        let closest =
            self.closest.iter().map(|closest| (closest.file.as_str(), closest.yaml.as_str()));
        let files = self
            .counterexample()
            .map(|yaml| (COUNTEREXAMPLE_FILE, yaml))
            .into_iter()
            .chain(self.storm.iter().map(|storm| (storm.file, storm.yaml.as_str())))
            .chain(closest);
        files.chain([(Self::JSON_FILE, json.as_str())]).try_for_each(|(file, text)| {
            std::fs::write(folder.join(file), text)
                .with_context(|| format!("cannot write {}", folder.join(file).display()))
        })
    }
}
