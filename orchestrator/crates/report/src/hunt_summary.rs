//! The summary of a study in which each combination is one hunt.

use std::path::{Path, PathBuf};

use pulse_history::write_files;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind, Margin};
use pulse_scenario::Plan;
use pulse_text::{counted, name_of, printable};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::figures::{FigureTallies, Reading, Readings};
use crate::study::{Row, Study, Varied};
use crate::{FORMAT, Summary, templates};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum HuntOutcome {
    NothingFound,
    Counterexample,
    Inconclusive,
    /// The hunt could not be made.
    Error,
}

/// The part of `hunt.json` that a summary needs.
#[derive(Deserialize)]
struct HuntJson {
    runs: u64,
    judged_runs: u64,
    closest: Vec<Closest>,
}

/// Its figures are milliseconds, or the plain numbers of a user's checker.
#[derive(Deserialize)]
struct Closest {
    bound: String,
    #[serde(alias = "worst_ms")]
    worst: f64,
    #[serde(alias = "limit_ms")]
    limit: f64,
}

impl Closest {
    fn reading(&self, known: &[Bound]) -> Reading {
        let span = |number: f64| Span((number * 1e6).round() as i64);
        let limit = span(self.limit);
        let bound = known.iter().find(|bound| bound.name == self.bound).copied();
        // A user's checker names its margins only as it runs. A hunt has few, so the names may stay.
        let of_a_checker = || {
            let bound = Bound::at_most(self.bound.clone().leak(), BoundKind::Custom, limit);
            Bound { is_floor: true, ..bound }
        };
        let bound = Bound { limit, ..bound.unwrap_or_else(of_a_checker) };
        Reading { margin: Margin { bound, worst: Some(span(self.worst)) }, is_missed: false }
    }
}

/// The hunt of one combination.
#[derive(Clone, Debug, Serialize)]
pub struct HuntRecord {
    name: String,
    varied: Varied,
    pub outcome: HuntOutcome,
    runs: u64,
    judged_runs: u64,
    /// Its folder, inside the study's.
    folder: Option<PathBuf>,
    /// The command that runs its counterexample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(flatten)]
    tallies: FigureTallies,
    #[serde(skip)]
    file: PathBuf,
}

impl HuntRecord {
    /// A hunt that has nothing to show yet.
    pub fn new(plan: &Plan, file: &Path, varied: Varied) -> Self {
        Self {
            name: plan.name.clone(),
            varied,
            outcome: HuntOutcome::Inconclusive,
            runs: 0,
            judged_runs: 0,
            folder: None,
            replay: None,
            error: None,
            tallies: FigureTallies::default(),
            file: file.to_owned(),
        }
    }

    /// Takes the counts and the closest approaches from the text of `hunt.json`.
    pub fn count_findings(&mut self, plan: &Plan, json: &str, folder: &Path) -> anyhow::Result<()> {
        let HuntJson { runs, judged_runs, closest } = serde_json::from_str(json)?;
        let properties = pulse_check::properties(plan);
        let known: Vec<Bound> = properties.iter().flat_map(|property| property.bounds()).collect();
        let by_bound = closest.iter().map(|closest| closest.reading(&known)).collect();
        self.runs = runs;
        self.judged_runs = judged_runs;
        self.folder = Some(folder.to_owned());
        self.count(Readings { by_bound, ..Readings::default() });
        Ok(())
    }

    /// Adds the figures of one run, such as the counterexample.
    pub fn count(&mut self, readings: Readings) {
        self.tallies.count(readings);
        self.tallies.finish();
    }

    pub fn end_with(&mut self, error: String) {
        self.outcome = HuntOutcome::Error;
        self.error = Some(error);
    }

    fn row(&self) -> Row<'_> {
        let has_failed = self.outcome == HuntOutcome::Counterexample;
        let file = if has_failed { "counterexample.yaml" } else { "hunt.json" };
        Row {
            topology: self.file.display().to_string(),
            varied: &self.varied,
            outcome: vec![
                ("outcome", name_of(self.outcome)),
                ("runs", self.runs.to_string()),
                ("judged_runs", self.judged_runs.to_string()),
            ],
            has_failed,
            tallies: &self.tallies,
            link: self.folder.as_ref().map(|folder| folder.join(file)),
        }
    }

    /// What it broke or what stopped it, and the command that shows the former.
    fn note(&self) -> Option<(String, Option<&str>)> {
        let broken: Vec<_> = self.tallies.broken.keys().map(String::as_str).collect();
        let what = match &self.error {
            Some(error) => error.clone(),
            None if broken.is_empty() => self.replay.as_ref().map(|_| "a counterexample".into())?,
            None => format!("violation of {}", broken.join(", ")),
        };
        let title = self.varied.title(&self.name);
        Some((printable(&format!("{title}: {what}")), self.replay.as_deref()))
    }
}

/// All hunts of a study. This is also the shape of its `summary.json`.
#[derive(Clone, Debug, Serialize)]
pub struct HuntSummary {
    format: u32,
    seed: u64,
    /// Why the study ended before its last hunt did.
    cut_short: Option<String>,
    hunts: Vec<HuntRecord>,
}

impl HuntSummary {
    pub fn new(seed: u64, hunts: Vec<HuntRecord>, cut_short: Option<String>) -> Self {
        Self { format: FORMAT, seed, cut_short, hunts }
    }

    /// What the study says as a whole. As in a batch, an error goes before a failure, and that
    /// before a doubt.
    pub fn outcome(&self) -> HuntOutcome {
        use HuntOutcome::{Counterexample, Error, Inconclusive, NothingFound};
        let otherwise = if self.cut_short.is_some() { Inconclusive } else { NothingFound };
        let mut by_weight = [Error, Counterexample, Inconclusive].into_iter();
        by_weight.find(|&outcome| self.count(outcome) > 0).unwrap_or(otherwise)
    }

    fn count(&self, outcome: HuntOutcome) -> usize {
        self.hunts.iter().filter(|hunt| hunt.outcome == outcome).count()
    }

    fn study(&self) -> Study<'_> {
        Study(self.hunts.iter().map(HuntRecord::row).collect())
    }

    fn headline(&self) -> String {
        let found = self.count(HuntOutcome::Counterexample);
        let all = counted(self.hunts.len(), "hunt");
        let mut text = format!("{found} of {all} found a counterexample.");
        for (outcome, words) in [
            (HuntOutcome::Inconclusive, "showed too little"),
            (HuntOutcome::Error, "could not be made"),
        ] {
            if let count @ 1.. = self.count(outcome) {
                text += &format!(" {count} {words}.");
            }
        }
        text.extend(self.cut_short.iter().map(|why| format!(" Cut short: {why}")));
        text
    }

    pub fn to_text(&self) -> String {
        let note = |(what, replay): (String, Option<&str>)| {
            let replay = replay.map(|command| format!("  {command}\n")).unwrap_or_default();
            format!("\n{what}\n{replay}")
        };
        let notes: String = self.hunts.iter().filter_map(HuntRecord::note).map(note).collect();
        format!("{}{notes}\n{}\n", self.study().to_text(), self.headline())
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary is plain data") + "\n"
    }

    pub fn save(&self, folder: &Path) -> anyhow::Result<()> {
        let study = self.study();
        let view = json!({
            "headline": self.headline(),
            "outcome": self.outcome(),
            "study": study.view(),
            "notes": self.hunts.iter().filter_map(HuntRecord::note).collect::<Vec<_>>(),
        });
        let files = [
            (Study::CSV_FILE, study.to_csv()?),
            (Summary::JSON_FILE, self.to_json()),
            ("summary.html", templates::fill("hunts.html", &view)?),
        ];
        write_files(folder, files)
    }
}
