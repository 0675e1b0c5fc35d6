//! `report.txt`, and the tables that `report.html` shares with it.

use pulse_check::Verdict;
use pulse_property::Ms;
use pulse_text::{Section, counted, name_of, printable, table};
use pulse_topology::{Expect, Fraction};

use super::repeats::Repeats;
use super::{Report, words};

/// A list longer than this ends with a count.
const MAX_ROWS: usize = 8;

fn section(
    title: &str,
    head: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Option<Section> {
    let rows = rows.into_iter().collect();
    match head {
        [] => Section::new(title, rows),
        head => Section::with_head(title, head.iter().map(ToString::to_string).collect(), rows),
    }
}

fn list(
    title: &str,
    lines: impl Iterator<Item = String>,
    total: usize,
    most: usize,
) -> Option<Section> {
    let more = (total > most).then(|| format!("and {} more", total - most));
    section(
        title,
        &[],
        lines
            .take(most)
            .chain(more)
            .flat_map(|text| text.lines().map(|line| vec![line.to_owned()]).collect::<Vec<_>>()),
    )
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
            count => format!(", with {} unverified", counted(count, "thing")),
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
        let violations = self.repeats.iter().map(Repeats::in_words);
        // The account has those of the violation that it is about.
        let told = judgement.leading_violation().filter(|_| self.account.is_some());
        let stderr = judgement.violations.iter().filter(|it| Some(*it) != told).flat_map(|it| {
            it.stderr.iter().map(|line| vec![format!("node {}: {}", it.nodes[0], printable(line))])
        });
        let notes = self
            .notes
            .iter()
            .filter(|_| self.account.is_none())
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
        let (unconfirmed, ignored) = (&judgement.unconfirmed, judgement.ignored.iter());
        [
            section("Bounds", &["", "measured", "bound", ""], self.bounds_table()),
            list("Violations", violations, self.repeats.len(), most),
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
            list(
                "Logged, but of no use to the checker",
                ignored.cloned(),
                judgement.ignored.len(),
                most,
            ),
            section("Faults", &["fault", "began", "ended", "evidence"], faults),
        ]
        .into_iter()
        .chain(self.tables.iter().map(|table| section(table.title, table.head, table.rows.clone())))
        .chain([
            section("Clocks of the hosts", &["nodes", "offset", "drift"], hosts),
            list("Not verified", unverified.iter().cloned(), unverified.len(), most),
            Some(self.setting_section()),
        ])
        .flatten()
        .collect()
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
            ("timers", self.timers.clone()),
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
    let mut blocks: Vec<String> = report.sections(MAX_ROWS).iter().map(Section::to_text).collect();
    // It follows the bounds and the violations.
    let account = report.account.iter().flat_map(|account| &account.sections);
    let place = blocks.len().min(2);
    blocks.splice(place..place, account.map(Section::to_text));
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
