//! The summary of many topologies or seeds.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Context;
use pulse_check::{Figures, Judgement, Ms, Verdict};
use pulse_node::Span;
use pulse_scenario::Plan;
use pulse_text::{counted, name_of, printable, table};
use pulse_topology::{Backend, Expect};
use serde::Serialize;

use super::{Bounds, FORMAT, Report, html, junit};

/// Under `chaos`, what is left unverified differs from seed to seed.
const MAX_UNVERIFIED_LISTED: usize = 10;

/// What a tally keeps of one run.
pub struct RunDigest {
    pub verdict: Verdict,
    figures: Figures,
    observed: Span,
    unverified: Vec<String>,
}

impl From<&Judgement> for RunDigest {
    fn from(judgement: &Judgement) -> Self {
        let unverified = judgement.left_unverified().to_vec();
        Self {
            verdict: judgement.verdict,
            figures: judgement.figures,
            observed: judgement.observed_ms.0,
            unverified,
        }
    }
}

/// A run that did not go as expected.
#[derive(Clone, Debug, Serialize)]
pub struct Sample {
    pub seed: u64,
    pub verdict: Verdict,
    pub reason: String,
    /// The command that runs it again.
    pub repeat: String,
    /// Its run directory, inside the batch's.
    pub folder: Option<PathBuf>,
}

impl Sample {
    pub fn of(report: &Report, repeat: String, folder: Option<PathBuf>) -> Self {
        let prefix =
            if report.verdict() == Verdict::Pass { "A failure was expected. " } else { "" };
        Self {
            seed: report.seed,
            verdict: report.verdict(),
            reason: format!("{prefix}{}", report.reason),
            repeat,
            folder,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Spread {
    min: Ms,
    median: Ms,
    p99: Ms,
    max: Ms,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
struct Spreads {
    stabilized_after_ms: Option<Spread>,
    max_skew_ms: Option<Spread>,
    min_cycle_ms: Option<Spread>,
    max_cycle_ms: Option<Spread>,
}

/// All runs of one topology.
#[derive(Clone, Debug, Serialize)]
pub struct Tally {
    pub name: String,
    backend: Backend,
    expect: Expect,
    pub runs: u64,
    pass: u64,
    fail: u64,
    pub inconclusive: u64,
    pub not_as_expected: u64,
    /// The passes that leave something unverified.
    partly_verified: u64,
    /// The first such things, each with its count of runs.
    unverified: BTreeMap<String, usize>,
    d_ms: Ms,
    bounds: Bounds,
    #[serde(flatten)]
    spreads: Spreads,
    /// The first of the runs that did not go as expected.
    pub unexpected: Vec<Sample>,
    /// The run directory, if there was one run.
    pub folder: Option<PathBuf>,
    #[serde(skip)]
    figures: Vec<Figures>,
    /// The length of all runs together.
    #[serde(skip)]
    pub(super) observed: Span,
}

impl Tally {
    pub fn new(plan: &Plan, backend: Backend) -> Self {
        Self {
            name: plan.name.clone(),
            backend,
            expect: plan.expect,
            runs: 0,
            pass: 0,
            fail: 0,
            inconclusive: 0,
            not_as_expected: 0,
            partly_verified: 0,
            unverified: BTreeMap::new(),
            d_ms: Ms(plan.d),
            bounds: plan.bounds().into(),
            spreads: Spreads::default(),
            unexpected: Vec::new(),
            folder: None,
            figures: Vec::new(),
            observed: Span::ZERO,
        }
    }

    pub fn count(&mut self, RunDigest { verdict, figures, observed, unverified }: RunDigest) {
        self.observed = self.observed + observed;
        self.runs += 1;
        self.not_as_expected += u64::from(!verdict.meets(self.expect));
        match verdict {
            Verdict::Pass => self.pass += 1,
            Verdict::Fail => self.fail += 1,
            Verdict::Inconclusive => self.inconclusive += 1,
        }
        self.figures.push(figures);
        self.partly_verified += u64::from(!unverified.is_empty());
        for what in unverified {
            if self.unverified.len() < MAX_UNVERIFIED_LISTED || self.unverified.contains_key(&what)
            {
                *self.unverified.entry(what).or_default() += 1;
            }
        }
    }

    pub fn count_report(&mut self, report: &Report) {
        self.count((&report.judgement).into());
    }

    pub(super) fn left_unverified(&self) -> Vec<String> {
        let line = |(what, &runs)| format!("Not verified in {}: {what}", counted(runs, "run"));
        self.unverified.iter().map(line).collect()
    }

    fn finish(mut self) -> Self {
        let figures = std::mem::take(&mut self.figures);
        let spread = |figure: fn(&Figures) -> Option<Ms>| {
            let mut values: Vec<Ms> = figures.iter().filter_map(figure).collect();
            values.sort_unstable();
            let last = values.len().checked_sub(1)?;
            Some(Spread {
                min: values[0],
                median: values[last / 2],
                p99: values[(last * 99).div_ceil(100)],
                max: values[last],
            })
        };
        self.spreads = Spreads {
            stabilized_after_ms: spread(|it| it.stabilized_after_ms),
            max_skew_ms: spread(|it| it.max_skew_ms),
            min_cycle_ms: spread(|it| it.min_cycle_ms),
            max_cycle_ms: spread(|it| it.max_cycle_ms),
        };
        self.unexpected.sort_by_key(|sample| sample.seed);
        self
    }

    fn distribution(&self) -> Vec<Vec<String>> {
        let row = |what: &str, spread: Option<Spread>, sign: &str, bound: Ms| {
            let values = spread.map_or(["-"; 4].map(String::from), |it| {
                [it.min, it.median, it.p99, it.max].map(|value| value.to_string())
            });
            [what.to_owned()].into_iter().chain(values).chain([format!("{sign} {bound}")]).collect()
        };
        vec![
            ["figure", "min", "median", "p99", "max", "bound"].map(String::from).into(),
            row(
                "stable after",
                self.spreads.stabilized_after_ms,
                "<=",
                self.bounds.converge_within_ms,
            ),
            row("skew", self.spreads.max_skew_ms, "<=", self.bounds.skew_ms),
            row("shortest cycle", self.spreads.min_cycle_ms, ">=", self.bounds.cycle_min_ms),
            row("longest cycle", self.spreads.max_cycle_ms, "<=", self.bounds.cycle_max_ms),
        ]
    }

    fn counts(&self) -> String {
        let Self { runs, pass, fail, inconclusive, .. } = self;
        let (backend, expect) = (name_of(self.backend), name_of(self.expect));
        let reserve = match self.partly_verified {
            0 => String::new(),
            count => format!(" ({count} with something unverified)"),
        };
        format!(
            "{runs} on {backend}, expected to {expect}: {pass} pass{reserve}, {fail} fail, {inconclusive} inconclusive"
        )
    }

    pub(super) fn to_text(&self) -> String {
        let mut text = format!("{}: {}\n", printable(&self.name), self.counts());
        if self.runs > 1 {
            text += &table(&self.distribution(), "  ");
        }
        text.extend(self.left_unverified().iter().map(|line| format!("  {line}\n")));
        for sample in self.unexpected.iter().take(3) {
            text += &format!("  seed {}: {}\n    {}\n", sample.seed, sample.reason, sample.repeat);
        }
        text
    }
}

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
    pub topologies: Vec<Tally>,
}

impl Summary {
    pub const JSON_FILE: &str = "summary.json";

    pub fn new(tallies: Vec<Tally>, cut_short: Option<String>) -> Self {
        let sum = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum();
        let (runs, not_as_expected, inconclusive) =
            (sum(|it| it.runs), sum(|it| it.not_as_expected), sum(|it| it.inconclusive));
        Self {
            format: FORMAT,
            runs,
            not_as_expected,
            inconclusive,
            partly_verified: sum(|it| it.partly_verified),
            cut_short,
            topologies: tallies.into_iter().map(Tally::finish).collect(),
        }
    }

    fn headline(&self) -> String {
        let cut = self
            .cut_short
            .as_ref()
            .map(|why| format!(" Cut short: {}", printable(why)))
            .unwrap_or_default();
        let reserve = match self.partly_verified {
            0 => String::new(),
            1 => " 1 pass leaves something unverified.".to_owned(),
            count => format!(" {count} passes leave something unverified."),
        };
        format!(
            "{} of {} runs went as expected.{reserve}{cut}",
            self.runs - self.not_as_expected,
            self.runs
        )
    }

    pub fn to_text(&self) -> String {
        self.topologies
            .iter()
            .map(Tally::to_text)
            .chain([format!("\n{}\n", self.headline())])
            .collect()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary is plain data") + "\n"
    }

    pub fn save(&self, folder: &Path) -> anyhow::Result<()> {
        let mut tallies: Vec<&Tally> = self.topologies.iter().collect();
        tallies.sort_by_key(|tally| tally.not_as_expected == 0);
        let view = |it: &&Tally| serde_json::json!({"name": printable(&it.name), "counts": it.counts(), "distribution": it.distribution(), "unverified": it.left_unverified(), "tally": it});
        let view = serde_json::json!({"headline": self.headline(), "summary": self, "topologies": tallies.iter().map(view).collect::<Vec<_>>()});
        let files = [
            (Self::JSON_FILE, self.to_json()),
            ("summary.md", html::fill("summary.md", &view)?),
            ("summary.html", html::fill("summary.html", &view)?),
            ("junit.xml", junit::of_batch(self)?),
        ];
        files.into_iter().try_for_each(|(file, text)| {
            std::fs::write(folder.join(file), text)
                .with_context(|| format!("cannot write {}", folder.join(file).display()))
        })
    }
}
