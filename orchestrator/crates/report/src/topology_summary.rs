//! The counts and figures of all runs of one topology.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use pulse_check::{Cure, Figures, Judgement, Ms, Verdict};
use pulse_node::Span;
use pulse_scenario::Plan;
use pulse_text::{counted, name_of, printable, table};
use pulse_topology::{Backend, Expect};
use serde::Serialize;

use crate::{Report, ReportedBounds};

/// Under `chaos`, what is left unverified differs from seed to seed.
const MAX_UNVERIFIED_LISTED: usize = 10;

/// What a summary keeps of one run.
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
    pub fn new(plan: &Plan, file: &Path, backend: Backend) -> Self {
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
            quantiles: QuantilesByFigure::default(),
            unexpected: Vec::new(),
            folder: None,
            file: file.to_owned(),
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

    pub(super) fn finish(mut self) -> Self {
        let figures = std::mem::take(&mut self.figures);
        let quantiles = |figure: fn(&Figures) -> Option<Ms>| {
            let mut values: Vec<Ms> = figures.iter().filter_map(figure).collect();
            values.sort_unstable();
            let last = values.len().checked_sub(1)?;
            Some(Quantiles {
                min: values[0],
                median: values[last / 2],
                p99: values[(last * 99).div_ceil(100)],
                max: values[last],
            })
        };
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
            let values = quantiles.map_or(["-"; 4].map(String::from), |quantiles| {
                [quantiles.min, quantiles.median, quantiles.p99, quantiles.max]
                    .map(|value| value.to_string())
            });
            [what.to_owned()].into_iter().chain(values).chain([format!("{sign} {bound}")]).collect()
        };
        vec![
            ["figure", "min", "median", "p99", "max", "bound"].map(String::from).into(),
            row(
                "stable after",
                self.quantiles.stabilized_after_ms,
                "<=",
                self.bounds.converge_within_ms,
            ),
            row("skew", self.quantiles.max_skew_ms, "<=", self.bounds.skew_ms),
            row("shortest cycle", self.quantiles.min_cycle_ms, ">=", self.bounds.cycle_min_ms),
            row("longest cycle", self.quantiles.max_cycle_ms, "<=", self.bounds.cycle_max_ms),
        ]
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

    /// It names up to `most` unexpected runs, and beyond those each that is nondeterministic.
    pub(super) fn to_text(&self, most: usize) -> String {
        let mut text = format!("{}: {}\n", printable(&self.name), self.counts());
        if self.runs > 1 {
            text += &table(&self.distribution(), "  ");
        }
        text.extend(self.left_unverified().iter().map(|line| format!("  {line}\n")));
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
