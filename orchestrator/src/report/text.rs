//! `report.txt`, and the tables that `report.html` shares with it.

use pulse_node::Span;
use serde::Serialize;

use super::{Report, words};
use crate::check::{Ms, Verdict};
use crate::text::{name_of, printable, table};
use crate::topology::{Expect, Fraction};

/// A list longer than this ends with a count.
const MAX_ROWS: usize = 8;

/// A titled table, whose first row may be its head.
#[derive(Serialize)]
pub struct Section {
    title: String,
    has_head: bool,
    rows: Vec<Vec<String>>,
}

fn section(
    title: &str,
    head: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Option<Section> {
    let mut rows: Vec<_> = rows.into_iter().collect();
    if rows.is_empty() {
        return None;
    }
    if !head.is_empty() {
        rows.insert(0, head.iter().map(ToString::to_string).collect());
    }
    Some(Section { title: title.to_owned(), has_head: !head.is_empty(), rows })
}

fn list(
    title: &str,
    lines: impl Iterator<Item = String>,
    total: usize,
    most: usize,
) -> Option<Section> {
    let more = (total > most).then(|| format!("and {} more", total - most));
    section(title, &[], lines.take(most).chain(more).map(|line| vec![line]))
}

fn or_else(value: Option<Ms>, absent: &str) -> String {
    value.map_or(absent.to_owned(), |value| value.to_string())
}

impl Report {
    pub(super) fn headline(&self) -> String {
        let note = match (self.expect, self.verdict()) {
            (Expect::Fail, Verdict::Fail) => " (as expected)",
            (Expect::Fail, Verdict::Pass) => " (but a failure was expected)",
            _ => "",
        };
        let reserve = match self.left_unverified().len() {
            0 => String::new(),
            count => format!(", with {} unverified", words::counted(count, "thing")),
        };
        format!("{}{note}{reserve}", name_of(self.verdict()).to_uppercase())
    }

    /// What a pass leaves unverified, which goes wherever its verdict does.
    pub(super) fn left_unverified(&self) -> &[String] {
        self.judgement.left_unverified()
    }

    /// Every table, with at most `most` rows in the lists that can grow long.
    pub(super) fn sections(&self, most: usize) -> Vec<Section> {
        let judgement = &self.judgement;
        let violations = judgement.violations.iter().map(words::violation);
        let stderr = judgement.violations.iter().flat_map(|it| {
            it.stderr.iter().map(|line| vec![format!("node {}: {}", it.nodes[0], printable(line))])
        });
        let notes = self
            .notes
            .iter()
            .map(|it| vec![it.node.to_string(), it.at_ms.to_string(), printable(&it.log)]);
        let doubts = judgement.inconclusive.iter().map(|doubt| printable(&doubt.detail));
        let broken = judgement.broken_assumptions.iter().map(|it| match it.planned {
            true => format!("by design, so it excuses nothing: {}", it.detail),
            false => {
                format!("from {} to {}, at nodes {}: {}", it.from_ms, it.to_ms, it.nodes, it.detail)
            }
        });
        let faults = judgement.faults.iter().map(|it| {
            let evidence = format!("{}: {}", name_of(it.effect), printable(&it.evidence));
            vec![
                it.what.clone(),
                or_else(it.began_ms, "never"),
                or_else(it.ended_ms, "never"),
                evidence,
            ]
        });
        let periods = judgement.periods.iter().filter(|_| judgement.periods.len() > 1).map(|it| {
            let stable = or_else(it.figures.stabilized_after_ms, "never");
            vec![
                words::origin(it.origin, judgement),
                it.from_ms.to_string(),
                it.to_ms.to_string(),
                stable,
                name_of(it.convergence),
                name_of(it.closure),
            ]
        });
        let rejoins = judgement.rejoins.iter().map(|it| {
            let bound = format!("<= {}", it.deadline_ms.0 - it.recovered_ms.0);
            vec![
                it.node.to_string(),
                it.recovered_ms.to_string(),
                or_else(it.in_step_after_ms, "never"),
                bound,
                name_of(it.outcome),
            ]
        });
        let hosts = self.hosts.iter().map(|it| {
            let drift = it
                .drift_ppm
                .zip(it.drift_error_ppm)
                .map(|(drift, error)| format!("{drift:.0} ± {error:.0} ppm"));
            vec![
                it.nodes.to_string(),
                format!("{} ± {}", it.offset_ms, it.error_ms),
                drift.unwrap_or_default(),
            ]
        });
        // That of a pass stands beside the verdict instead.
        let unverified = &judgement.unverified[self.left_unverified().len()..];
        let unconfirmed = &judgement.unconfirmed;
        [
            Some(self.bounds_section()),
            list("Violations", violations, self.violation_count, most),
            section("Last lines on stderr", &[], stderr),
            section("Last logged under `log`", &["node", "at", "log"], notes),
            list("Inconclusive because", doubts, judgement.inconclusive.len(), most),
            list("Outside the model", broken, judgement.broken_assumptions.len(), most),
            list(
                "Logged by nodes, but not confirmed",
                unconfirmed.iter().cloned(),
                unconfirmed.len(),
                most,
            ),
            section("Faults", &["fault", "began", "ended", "evidence"], faults),
            section(
                "Periods",
                &["after", "from", "to", "stable after", "convergence", "closure"],
                periods,
            ),
            section(
                "Rejoins",
                &["node", "recovered", "in step after", "bound", "outcome"],
                rejoins,
            ),
        ]
        .into_iter()
        .chain(self.own_sections())
        .chain([
            section("Clocks of the hosts", &["nodes", "offset", "drift"], hosts),
            list("Not verified", unverified.iter().cloned(), unverified.len(), most),
            Some(self.setting_section()),
        ])
        .flatten()
        .collect()
    }

    fn bounds_section(&self) -> Section {
        let (d, cycle, bounds) = (self.d_ms.0, self.cycle_ms.0, self.bounds);
        let (figures, network) = (self.judgement.figures, self.judgement.network);
        let in_cycles = |span: Span| format!("{:.2} cycles", span.in_units_of(cycle));
        let in_d = |span: Span| words::in_d(span, d);
        let off_cycle = |span: Span| format!("Cycle{:+.2}d", (span - cycle).in_units_of(d));
        let row = |what: &str,
                   measured: Option<Ms>,
                   sign: &str,
                   bound: Ms,
                   relative: &dyn Fn(Span) -> String| {
            let measured = measured
                .map_or("none".to_owned(), |value| format!("{value} ({})", relative(value.0)));
            vec![what.to_owned(), measured, format!("{sign} {bound} ({})", relative(bound.0))]
        };
        let mut rows = vec![
            row(
                "stable after",
                figures.stabilized_after_ms,
                "<=",
                bounds.converge_within_ms,
                &in_cycles,
            ),
            row("skew", figures.max_skew_ms, "<=", bounds.skew_ms, &in_d),
            row("shortest cycle", figures.min_cycle_ms, ">=", bounds.cycle_min_ms, &off_cycle),
            row("longest cycle", figures.max_cycle_ms, "<=", bounds.cycle_max_ms, &off_cycle),
            row("longest delay", network.max_delay_ms, "<=", self.d_ms, &in_d),
        ];
        // A protocol that converges step by step is stable as soon as it is just within the bound.
        if let Some((settled, worst)) = self.after_deadline.max_skew_ms.zip(figures.max_skew_ms)
            && settled.0 * 2 < worst.0
            && worst.0 * 2 > bounds.skew_ms.0
        {
            rows.insert(
                2,
                row("skew after the deadline", Some(settled), "<=", bounds.skew_ms, &in_d),
            );
        }
        if self.shaper.is_some_and(|shaper| shaper != crate::history::Shaper::Model) {
            rows.push(row("longest stall", Some(network.longest_stall_ms), "<=", self.d_ms, &in_d));
            rows.push(vec![
                "unplanned loss".to_owned(),
                format!("{} datagrams", network.unplanned_loss),
                "none".to_owned(),
            ]);
        }
        section("Bounds", &["", "measured", "bound"], rows).expect("it has rows")
    }

    fn own_sections(&self) -> impl Iterator<Item = Option<Section>> {
        self.judgement.own.all().map(|findings| {
            let (title, rows) = findings.table(&|span| words::in_d(span, self.d_ms.0));
            section(title, &["", "worst", "bound"], rows)
        })
    }

    fn setting_section(&self) -> Section {
        let Self { nodes, f, d_ms, cycle_ms, .. } = self;
        let backend = self
            .backend
            .zip(self.shaper)
            .map(|(backend, shaper)| format!("{}, links by {}", name_of(backend), name_of(shaper)));
        let extended = (self.extensions > 0)
            .then(|| format!(", extended {} times after a stall", self.extensions));
        let network = self.judgement.network;
        let traffic = (network.datagrams_received > 0).then(|| {
            format!(
                "{} datagrams accepted, {} rejected",
                network.datagrams_received, network.datagrams_rejected
            )
        });
        let rows = [
            (
                "system",
                format!(
                    "{nodes} nodes, f = {f}, d = {d_ms}, Cycle = {cycle_ms}, drift {}",
                    Fraction(self.drift_ppm)
                ),
            ),
            ("protocol", self.protocol.clone()),
            ("adversaries", words::grouped(&self.adversaries)),
            ("corrupted", words::grouped(&self.corrupted)),
            ("backend", backend.unwrap_or("unknown: the logs have no record".to_owned())),
            ("observed", format!("{}{}", self.judgement.observed_ms, extended.unwrap_or_default())),
            ("traffic", traffic.unwrap_or_default()),
            ("seed", self.seed.to_string()),
        ];
        let rows = rows
            .into_iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(key, value)| vec![key.to_owned(), value]);
        section("Run", &[], rows).expect("it has rows")
    }
}

pub fn render(report: &Report) -> String {
    let mut blocks: Vec<String> = report
        .sections(MAX_ROWS)
        .iter()
        .map(|it| format!("{}\n{}", it.title, table(&it.rows, "  ")))
        .collect();
    if !report.picture.is_empty() {
        blocks.insert(1, format!("{}\n", report.picture.trim_end()));
    }
    let unverified = report.left_unverified();
    let reserves = list(
        "",
        unverified.iter().map(|it| format!("Not verified: {it}")),
        unverified.len(),
        MAX_ROWS,
    );
    format!(
        "{}: {}\n{}\n{}\n{}",
        printable(&report.name),
        report.headline(),
        report.reason,
        reserves.map(|it| table(&it.rows, "")).unwrap_or_default(),
        blocks.join("\n")
    )
}
