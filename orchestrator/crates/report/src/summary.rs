//! The summary of many topologies or seeds.

use std::path::Path;

use pulse_history::write_files;
use pulse_text::printable;
use serde::Serialize;

use crate::study::{Study, StudyView};
use crate::topology_summary::TopologySummary;
use crate::{FORMAT, junit, templates};

/// Of the unexpected runs of one topology, the terminal shows so many.
const MAX_RUNS_PRINTED: usize = 3;
/// Below the table of a study, it says more of so many combinations.
const MAX_COMBINATIONS_PRINTED: usize = 5;

/// What the templates show of a batch.
#[derive(Serialize)]
struct SummaryView<'a> {
    headline: String,
    summary: &'a Summary,
    topologies: Vec<TopologyView<'a>>,
    study: Option<StudyView>,
}

#[derive(Serialize)]
struct TopologyView<'a> {
    name: String,
    counts: String,
    distribution: Vec<Vec<String>>,
    unverified: Vec<String>,
    tally: &'a TopologySummary,
}

impl<'a> From<&'a TopologySummary> for TopologyView<'a> {
    fn from(tally: &'a TopologySummary) -> Self {
        Self {
            name: printable(&tally.title()),
            counts: tally.counts(),
            distribution: tally.distribution(),
            unverified: tally.left_unverified(),
            tally,
        }
    }
}

/// All runs of a batch. This is also the shape of `summary.json`.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    format: u32,
    pub runs: u64,
    pub not_as_expected: u64,
    pub inconclusive: u64,
    /// The passes that leave something unverified.
    partly_verified: u64,
    /// Why the batch ended before its last run.
    pub cut_short: Option<String>,
    pub topologies: Vec<TopologySummary>,
    /// Whether the command line changed the topologies.
    #[serde(skip)]
    pub is_study: bool,
}

impl Summary {
    pub const JSON_FILE: &str = "summary.json";

    pub fn new(tallies: Vec<TopologySummary>, cut_short: Option<String>) -> Self {
        let sum = |count: fn(&TopologySummary) -> u64| tallies.iter().map(count).sum();
        let runs = sum(|tally| tally.runs);
        let not_as_expected = sum(|tally| tally.not_as_expected);
        let inconclusive = sum(|tally| tally.inconclusive);
        Self {
            format: FORMAT,
            runs,
            not_as_expected,
            inconclusive,
            partly_verified: sum(|tally| tally.partly_verified),
            cut_short,
            topologies: tallies.into_iter().map(TopologySummary::finish).collect(),
            is_study: false,
        }
    }

    fn headline(&self) -> String {
        let cut = self
            .cut_short
            .as_ref()
            .map(|why| format!(" Cut short: {}", printable(why)))
            .unwrap_or_default();
        let caveat = match self.partly_verified {
            0 => String::new(),
            1 => " 1 pass leaves something unverified.".to_owned(),
            count => format!(" {count} passes leave something unverified."),
        };
        format!(
            "{} of {} runs went as expected.{caveat}{cut}",
            self.runs - self.not_as_expected,
            self.runs
        )
    }

    fn study(&self) -> Study<'_> {
        Study(self.topologies.iter().map(TopologySummary::row).collect())
    }

    fn has_varied_keys(&self) -> bool {
        self.topologies.iter().any(|tally| !tally.varied.is_empty())
    }

    /// Those with a run that did not go as expected come first.
    fn by_urgency(&self) -> Vec<&TopologySummary> {
        let mut tallies: Vec<&TopologySummary> = self.topologies.iter().collect();
        tallies.sort_by_key(|tally| tally.not_as_expected == 0);
        tallies
    }

    fn study_text(&self) -> String {
        let details = |tally: &TopologySummary| {
            let details = Some(tally.details(1)).filter(|details| !details.is_empty())?;
            Some(format!("\n{}:\n{details}", printable(&tally.title())))
        };
        let mut notes: Vec<String> = self.by_urgency().into_iter().filter_map(details).collect();
        if let more @ 2.. = notes.len().saturating_sub(MAX_COMBINATIONS_PRINTED) {
            let rest = format!("\nsummary.html has the same for {more} more combinations.\n");
            notes.splice(MAX_COMBINATIONS_PRINTED.., [rest]);
        }
        format!("{}{}\n{}\n", self.study().to_text(), notes.concat(), self.headline())
    }

    pub fn to_text(&self) -> String {
        if self.has_varied_keys() {
            return self.study_text();
        }
        self.topologies
            .iter()
            .map(|tally| tally.to_text(MAX_RUNS_PRINTED))
            .chain([format!("\n{}\n", self.headline())])
            .collect()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary is plain data") + "\n"
    }

    pub fn save(&self, folder: &Path) -> anyhow::Result<()> {
        let topologies = self.by_urgency().into_iter().map(TopologyView::from).collect();
        let study = self.has_varied_keys().then(|| self.study().view());
        let view = SummaryView { headline: self.headline(), summary: self, topologies, study };
        let csv = self.is_study.then(|| self.study().to_csv()).transpose()?;
        let files = [
            ("junit.xml", junit::of_batch(&self.topologies, self.cut_short.as_deref())?),
            (Self::JSON_FILE, self.to_json()),
            ("summary.md", templates::fill("summary.md", &view)?),
            ("summary.html", templates::fill("summary.html", &view)?),
        ];
        write_files(folder, csv.map(|csv| (Study::CSV_FILE, csv)).into_iter().chain(files))
    }
}
