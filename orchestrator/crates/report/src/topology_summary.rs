//! The counts and figures of all runs of one topology.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use pulse_check::{Cure, Figures, Judgement, Ms, Verdict};
use pulse_history::History;
use pulse_node::Span;
use pulse_property::{Bound, BoundKind};
use pulse_scenario::Plan;
use pulse_text::{counted, name_of, printable, table};
use pulse_topology::{Backend, Expect};
use serde::Serialize;

use crate::figures::{FigureTallies, FigureTally, Readings};
use crate::study::{Row, Varied};
use crate::{Report, ReportedBounds};

/// Under `chaos`, what is left unverified differs from seed to seed.
const MAX_UNVERIFIED_LISTED: usize = 10;
/// The bounds on pulses, whose figures have keys of their own in `summary.json`.
const PULSE_BOUNDS: [&str; 5] =
    ["skew", "longest-cycle", "shortest-cycle", "stabilization", "rejoin"];

/// Whether a figure gets a row after those on pulses.
fn has_a_further_row(bound: &Bound) -> bool {
    !PULSE_BOUNDS.contains(&bound.name) && bound.kind != BoundKind::Internal
}

/// What a summary keeps of one run.
pub struct RunDigest {
    pub verdict: Verdict,
    figures: Figures,
    observed: Span,
    unverified: Vec<String>,
    readings: Readings,
}

impl RunDigest {
    pub fn of(judgement: &Judgement, plan: &Plan, history: &History) -> Self {
        Self::new(judgement, Readings::of(judgement, plan, history))
    }

    fn new(judgement: &Judgement, readings: Readings) -> Self {
        let unverified = judgement.left_unverified().to_vec();
        Self {
            verdict: judgement.verdict,
            figures: judgement.figures,
            observed: judgement.observed_ms.0,
            unverified,
            readings,
        }
    }
}

/// A run that did not go as expected.
#[derive(Clone, Debug, Serialize)]
pub struct UnexpectedRun {
    pub seed: u64,
    pub verdict: Verdict,
    pub reason: String,
    /// The command that runs it again.
    pub repeat: String,
    /// Its run directory, inside the batch's.
    pub folder: Option<PathBuf>,
    /// Whether it got another verdict when it was run again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    nondeterministic: bool,
}

impl UnexpectedRun {
    pub fn of(report: &Report, repeat: String, folder: Option<PathBuf>) -> Self {
        Self { folder, ..Self::new(report.seed, report.verdict(), &report.reason, repeat) }
    }

    /// A run that has no directory yet.
    pub fn new(seed: u64, verdict: Verdict, reason: &str, repeat: String) -> Self {
        let prefix = if verdict == Verdict::Pass { "A failure was expected. " } else { "" };
        let reason = format!("{prefix}{reason}");
        Self { seed, verdict, reason, repeat, folder: None, nondeterministic: false }
    }

    /// Notes that the same seed has since got another verdict.
    pub fn note_other_verdict(&mut self, again: Verdict) {
        self.nondeterministic = true;
        self.reason = format!(
            "This seed is nondeterministic: its verdict was `{}`, and `{}` when it was run again. {} A core must {}.",
            name_of(self.verdict),
            name_of(again),
            self.reason,
            Cure::BeDeterministic
        );
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Quantiles {
    min: Ms,
    median: Ms,
    p99: Ms,
    max: Ms,
}

impl Quantiles {
    fn of_sorted(values: &[Span]) -> Option<Self> {
        let last = values.len().checked_sub(1)?;
        Some(Self {
            min: Ms(values[0]),
            median: Ms(values[last / 2]),
            p99: Ms(values[(last * 99).div_ceil(100)]),
            max: Ms(values[last]),
        })
    }
}

/// A row of the table that shows how a figure is spread.
fn spread_row(
    what: &str,
    quantiles: Option<Quantiles>,
    shown: impl Fn(Ms) -> String,
    bound: String,
) -> Vec<String> {
    let values = quantiles.map_or(["-"; 4].map(String::from), |quantiles| {
        [quantiles.min, quantiles.median, quantiles.p99, quantiles.max].map(shown)
    });
    [printable(what)].into_iter().chain(values).chain([bound]).collect()
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
struct QuantilesByFigure {
    stabilized_after_ms: Option<Quantiles>,
    max_skew_ms: Option<Quantiles>,
    min_cycle_ms: Option<Quantiles>,
    max_cycle_ms: Option<Quantiles>,
}

/// All runs of one topology.
#[derive(Clone, Debug, Serialize)]
pub struct TopologySummary {
    pub name: String,
    #[serde(skip_serializing_if = "Varied::is_empty")]
    pub(super) varied: Varied,
    backend: Backend,
    expect: Expect,
    pub runs: u64,
    pass: u64,
    fail: u64,
    pub inconclusive: u64,
    pub not_as_expected: u64,
    /// The passes that leave something unverified.
    pub(super) partly_verified: u64,
    /// The first such things, each with its count of runs.
    unverified: BTreeMap<String, usize>,
    d_ms: Ms,
    bounds: ReportedBounds,
    #[serde(flatten)]
    quantiles: QuantilesByFigure,
    /// In a study, every figure. Otherwise only those that the quantiles leave out.
    #[serde(flatten)]
    tallies: FigureTallies,
    #[serde(skip)]
    is_study: bool,
    #[serde(skip)]
    promises_pulses: bool,
    /// The first of the runs that did not go as expected.
    pub unexpected: Vec<UnexpectedRun>,
    /// The run directory, if there was one run.
    pub folder: Option<PathBuf>,
    /// The topology's own file.
    #[serde(skip)]
    pub(super) file: PathBuf,
    #[serde(skip)]
    figures: Vec<Figures>,
    /// The length of all runs together.
    #[serde(skip)]
    pub(super) observed: Span,
}

impl TopologySummary {
    /// `study` is `None` unless the command line changed the topology.
    pub fn new(plan: &Plan, file: &Path, backend: Backend, study: Option<Varied>) -> Self {
        Self {
            name: plan.name.clone(),
            is_study: study.is_some(),
            varied: study.unwrap_or_default(),
            tallies: FigureTallies::default(),
            promises_pulses: plan.promises.pulses,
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
            quantiles: QuantilesByFigure::default(),
            unexpected: Vec::new(),
            folder: None,
            file: file.to_owned(),
            figures: Vec::new(),
            observed: Span::ZERO,
        }
    }

    pub fn count(&mut self, digest: RunDigest) {
        let RunDigest { verdict, figures, observed, unverified, mut readings } = digest;
        if !self.is_study {
            readings.by_bound.retain(|reading| has_a_further_row(&reading.margin.bound));
            readings.broken.clear();
        }
        self.tallies.count(readings);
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
        let readings = Readings::with_rows(&report.judgement, &report.bound_rows);
        self.count(RunDigest::new(&report.judgement, readings));
    }

    /// The name, with the values that were varied.
    pub(super) fn title(&self) -> String {
        self.varied.title(&self.name)
    }

    pub(super) fn row(&self) -> Row<'_> {
        let counts =
            [("pass", self.pass), ("fail", self.fail), ("inconclusive", self.inconclusive)];
        let mut kept = self.unexpected.iter().filter_map(|run| run.folder.as_ref());
        Row {
            topology: self.file.display().to_string(),
            varied: &self.varied,
            outcome: counts.map(|(verdict, count)| (verdict, count.to_string())).into(),
            has_failed: self.fail > 0,
            tallies: &self.tallies,
            link: kept.next().or(self.folder.as_ref()).map(|folder| folder.join("report.html")),
        }
    }

    pub(super) fn left_unverified(&self) -> Vec<String> {
        let line = |(what, &runs)| format!("Not verified in {}: {what}", counted(runs, "run"));
        self.unverified.iter().map(line).collect()
    }

    pub(super) fn finish(mut self) -> Self {
        let figures = std::mem::take(&mut self.figures);
        let quantiles = |figure: fn(&Figures) -> Option<Ms>| {
            let mut values: Vec<Span> = figures.iter().filter_map(figure).map(|ms| ms.0).collect();
            values.sort_unstable();
            Quantiles::of_sorted(&values)
        };
        self.tallies.finish();
        self.quantiles = QuantilesByFigure {
            stabilized_after_ms: quantiles(|run| run.stabilized_after_ms),
            max_skew_ms: quantiles(|run| run.max_skew_ms),
            min_cycle_ms: quantiles(|run| run.min_cycle_ms),
            max_cycle_ms: quantiles(|run| run.max_cycle_ms),
        };
        self.unexpected.sort_by_key(|sample| sample.seed);
        self
    }

    pub(super) fn distribution(&self) -> Vec<Vec<String>> {
        let row = |what: &str, quantiles: Option<Quantiles>, sign: &str, bound: Ms| {
            spread_row(what, quantiles, |value| value.to_string(), format!("{sign} {bound}"))
        };
        let further_row = |figure: &FigureTally| {
            let bound = format!("{} {}", figure.sign(), figure.with_unit(figure.bound.limit));
            let quantiles = Quantiles::of_sorted(&figure.values);
            spread_row(figure.name(), quantiles, |value| figure.with_unit(value.0), bound)
        };
        let on_pulses = [
            row(
                "stable after",
                self.quantiles.stabilized_after_ms,
                "<=",
                self.bounds.converge_within_ms,
            ),
            row("skew", self.quantiles.max_skew_ms, "<=", self.bounds.skew_ms),
            row("shortest cycle", self.quantiles.min_cycle_ms, ">=", self.bounds.cycle_min_ms),
            row("longest cycle", self.quantiles.max_cycle_ms, "<=", self.bounds.cycle_max_ms),
        ];
        // A study has one set of figures, so that its tables and its plots agree.
        let has_released_rows = self.promises_pulses && self.varied.is_empty();
        let further = self.tallies.figures.iter().filter(|figure| match has_released_rows {
            true => has_a_further_row(&figure.bound),
            false => !figure.is_internal(),
        });
        let mut rows: Vec<_> = on_pulses.into_iter().filter(|_| has_released_rows).collect();
        rows.extend(further.map(further_row));
        if !rows.is_empty() {
            rows.insert(
                0,
                ["figure", "min", "median", "p99", "max", "bound"].map(String::from).into(),
            );
        }
        rows
    }

    pub(super) fn counts(&self) -> String {
        let Self { runs, pass, fail, inconclusive, .. } = self;
        let backend = name_of(self.backend);
        let expect = name_of(self.expect);
        let caveat = match self.partly_verified {
            0 => String::new(),
            count => format!(" ({count} with something unverified)"),
        };
        format!(
            "{runs} on {backend}, expected to {expect}: {pass} pass{caveat}, {fail} fail, {inconclusive} inconclusive"
        )
    }

    pub(super) fn to_text(&self, most: usize) -> String {
        let mut text = format!("{}: {}\n", printable(&self.title()), self.counts());
        if self.runs > 1 {
            text += &table(&self.distribution(), "  ");
        }
        text + &self.details(most)
    }

    /// It names up to `most` unexpected runs, and beyond those each that is nondeterministic.
    pub(super) fn details(&self, most: usize) -> String {
        let mut text: String =
            self.left_unverified().iter().map(|line| format!("  {line}\n")).collect();
        let mut named = 0;
        for sample in &self.unexpected {
            if named < most || sample.nondeterministic {
                named += 1;
                text +=
                    &format!("  seed {}: {}\n    {}\n", sample.seed, sample.reason, sample.repeat);
            }
        }
        if self.not_as_expected > named as u64 {
            text += &format!("  and {} more\n", self.not_as_expected - named as u64);
        }
        text
    }
}
