//! What a hunt found, as text and files.

use std::path::Path;
use std::time::Duration;

use pulse_history::write_files;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind, Ms, Violation};
use pulse_scenario::Plan;
use pulse_text::{counted, in_d, printable, slug, table};
use serde::Serialize;

use crate::coverage::{Item, ItemKind, too_few_runs};
use crate::margin::{Approach, plain_number};
use crate::search_record::SearchRecord;

const COUNTEREXAMPLE_FILE: &str = "counterexample.yaml";
/// The text names so many things in one row. `hunt.json` has them all.
const MAX_NAMED: usize = 12;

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

impl ClosestApproach {
    /// A checker's names are any text, so they are made safe, and the index keeps them apart.
    pub(crate) fn file_name(index: usize, bound: Bound) -> String {
        match bound.kind {
            BoundKind::Custom => format!("closest-{}-{index}.yaml", slug(bound.name)),
            _ => format!("closest-{}.yaml", bound.name),
        }
    }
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

/// A run on which the user's checker crashed, hung or answered nonsense.
#[derive(Clone, Debug, Serialize)]
pub(super) struct CheckerFailure {
    file: &'static str,
    error: String,
    #[serde(skip)]
    yaml: String,
}

impl CheckerFailure {
    pub(crate) fn new(error: &anyhow::Error, yaml: String) -> Self {
        Self { file: "checker-failure.yaml", error: error.to_string(), yaml }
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
    /// The runs that got a verdict, and could have failed.
    pub(super) judged_runs: u64,
    /// The time of the search, without the shrinking.
    pub(super) search_seconds: f64,
    pub(super) counterexample: Option<Counterexample>,
    pub(super) closest: Vec<ClosestApproach>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) storm: Option<UnjudgedStorm>,
    #[serde(skip_serializing_if = "Option::is_none")]
    checker_failure: Option<CheckerFailure>,
    /// Why a search that found nothing shows too little.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) inconclusive: Option<String>,
    /// Both are empty if there is a counterexample.
    pub(super) tried: Vec<Item>,
    pub(super) not_tried: Vec<Item>,
    #[serde(flatten)]
    pub(super) search: SearchRecord,
    #[serde(skip)]
    pub(super) archive_error: Option<String>,
}

/// One row for each kind of item and way to widen the search, under a heading.
fn listing(heading: &str, items: &[Item]) -> String {
    let mut groups: Vec<(&Item, Vec<String>)> = Vec::new();
    for item in items {
        let is_alike = |first: &Item| (first.kind, &first.widen) == (item.kind, &item.widen);
        match groups.iter_mut().find(|(first, _)| is_alike(first)) {
            Some((_, names)) => names.push(printable(&item.what)),
            None => groups.push((item, vec![printable(&item.what)])),
        }
    }
    let row = |(first, mut names): (&Item, Vec<String>)| {
        if names.len() > MAX_NAMED {
            let more = format!("and {} more", names.len() - MAX_NAMED);
            names.splice(MAX_NAMED.., [more]);
        }
        let kind = match first.kind {
            ItemKind::Fault => "faults",
            ItemKind::Field => "lies in",
            ItemKind::Message => "messages",
            ItemKind::Sometimes => "sometimes",
            ItemKind::Tactic => "tactics",
        };
        let widen = first.widen.as_ref().map(|widen| format!(" ({widen})")).unwrap_or_default();
        vec![kind.to_owned(), format!("{}{widen}", names.join(", "))]
    };
    let rows: Vec<_> = groups.into_iter().map(row).collect();
    if rows.is_empty() { String::new() } else { format!("\n{heading}\n{}", table(&rows, "  ")) }
}

impl Findings {
    #[doc(hidden)]
    pub const JSON_FILE: &str = "hunt.json";

    pub(crate) fn new(plan: &Plan, runs: u64, took: Duration) -> Self {
        Self {
            format: 1,
            name: plan.name.clone(),
            seed: plan.seed,
            d_ms: Ms(plan.d),
            cycle_ms: Ms(plan.cycle),
            runs,
            judged_runs: 0,
            search_seconds: took.as_secs_f64(),
            counterexample: None,
            closest: Vec::new(),
            storm: None,
            checker_failure: None,
            inconclusive: None,
            tried: Vec::new(),
            not_tried: Vec::new(),
            search: SearchRecord::default(),
            archive_error: None,
        }
    }

    pub(super) fn note_checker_failure(&mut self, failure: CheckerFailure) {
        self.inconclusive = Some(format!(
            "the checker failed on an attack, which ended the search; mend it until {} gets a verdict",
            failure.file
        ));
        self.checker_failure = Some(failure);
    }

    /// For a hunt that ended before it had learned the protocol's messages.
    #[doc(hidden)]
    pub fn of_no_search(plan: &Plan, took: Duration) -> Self {
        let why = ". The time was up during the honest runs that come first; raise `--time`, or make the core faster";
        let what = "any attack".to_owned();
        let everything =
            Item { kind: ItemKind::Fault, what, widen: Some("raise `--time`".to_owned()) };
        Self {
            inconclusive: Some(too_few_runs(0, why)),
            not_tried: vec![everything],
            ..Self::new(plan, 0, took)
        }
    }

    /// Whether the hunt found nothing, and judged enough runs for that to be evidence. If it did not,
    /// [`Self::to_text`] says why.
    pub fn spares_the_protocol(&self) -> bool {
        self.counterexample.is_none() && self.storm.is_none() && self.inconclusive.is_none()
    }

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
        let effort = format!(
            "{} and {:.1} s, with seed {}",
            counted(self.runs as usize, "run"),
            self.search_seconds,
            self.seed
        );
        let resumed =
            self.search.resumed_from.as_ref().map(|text| format!("{text}\n")).unwrap_or_default();
        if let Some(found) = &self.counterexample {
            return format!("{name}: COUNTEREXAMPLE after {effort}\n{resumed}\n{}", found.yaml);
        }
        let d = self.d_ms.0;
        let cycle = self.cycle_ms.0;
        // Hundredths of d would hide a skew that is a small part of it.
        let is_fine = |bound: Bound| bound.kind == BoundKind::Spread && bound.limit < d;
        let is_fine = self.closest.iter().any(|closest| is_fine(closest.approach.bound));
        let short = |span: Span| if is_fine { span.to_string() } else { in_d(span, d) };
        let row = |ClosestApproach { approach, file, .. }: &ClosestApproach| {
            let short = |span: Span| match approach.bound.is_time() {
                true => short(span),
                false => plain_number(span).to_string(),
            };
            let shown = |span: Span| match approach.bound.kind {
                BoundKind::Stabilization | BoundKind::Rejoin | BoundKind::Progress => {
                    format!("{:.2} cycles", span.in_units_of(cycle))
                }
                BoundKind::Recurrence => {
                    format!("Cycle{}{}", if span < cycle { "" } else { "+" }, short(span - cycle))
                }
                BoundKind::Spread
                | BoundKind::Accuracy
                | BoundKind::Custom
                | BoundKind::Internal => short(span),
            };
            vec![
                printable(approach.bound.name),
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
        let closest = (!self.closest.is_empty()).then(|| format!("\n{}", table(&rows, "  ")));
        let shortfall =
            self.inconclusive.as_ref().map(|why| format!("\nINCONCLUSIVE: {}.\n", printable(why)));
        let judged = format!(
            "Tried, in {} that could have failed",
            counted(self.judged_runs as usize, "judged run")
        );
        let parts = [
            closest,
            (self.runs > 0).then(|| format!("\n{}\n", self.search.conclusion)),
            Some(listing(&judged, &self.tried)),
            Some(listing("Not tried", &self.not_tried)),
            storm,
            shortfall,
            self.checker_failure.as_ref().map(|failure| format!("{}\n", failure.error)),
        ];
        format!(
            "{name}: no violation in {effort}\n{resumed}{}",
            parts.into_iter().flatten().collect::<String>()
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
            .chain(self.checker_failure.iter().map(|failure| (failure.file, failure.yaml.as_str())))
            .chain(closest);
        write_files(folder, files.chain([(Self::JSON_FILE, json.as_str())]))?;
        self.archive_error.clone().map_or(Ok(()), |error| Err(anyhow::Error::msg(error)))
    }
}
