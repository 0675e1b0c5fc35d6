//! `report.txt`, and the tables that `report.html` shares with it.

use pulse_check::{Judgement, Verdict};
use pulse_property::{Ms, Origin};
use pulse_text::{Section, counted, name_of, printable, table};
use pulse_topology::{Expect, Fraction};

use super::Report;
use super::repeats::Repeats;
use super::words::NodeGroups;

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

/// The first `most` entries, each of one or more lines, and a count of the rest.
fn list_of_entries(
    title: &str,
    entries: impl ExactSizeIterator<Item = Vec<String>>,
    most: usize,
) -> Option<Section> {
    let more = (entries.len() > most).then(|| format!("and {} more", entries.len() - most));
    section(title, &[], entries.take(most).flatten().chain(more).map(|line| vec![line]))
}

/// The same for sentences. One that quotes the topology may have line breaks.
fn list(title: &str, texts: impl ExactSizeIterator<Item = String>, most: usize) -> Option<Section> {
    list_of_entries(title, texts.map(|text| text.lines().map(String::from).collect()), most)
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
        let caveat = match self.left_unverified().len() {
            0 => String::new(),
            count => format!(", with {} unverified", counted(count, "thing")),
        };
        format!("{}{note}{caveat}", name_of(self.verdict()).to_uppercase())
    }

    /// What a pass leaves unverified, which goes wherever its verdict does.
    pub(super) fn left_unverified(&self) -> &[String] {
        self.judgement.left_unverified()
    }

    /// Every table, with at most `most` rows in the lists that can grow long.
    pub(super) fn sections(&self, most: usize) -> Vec<Section> {
        let judgement = &self.judgement;
        let violations = self.repeats.iter().map(Repeats::lines);
        let excused = self.excused.iter().map(Repeats::lines);
        // The account shows the stderr of the violation that it is about.
        let in_account = judgement.leading_violation().filter(|_| self.account.is_some());
        let stderr = judgement
            .violations
            .iter()
            .filter(|violation| Some(*violation) != in_account)
            .flat_map(|violation| {
                violation
                    .stderr
                    .iter()
                    .map(|line| vec![format!("node {}: {}", violation.nodes[0], printable(line))])
            });
        let notes =
            self.notes.iter().filter(|_| self.account.is_none()).map(|note| {
                vec![note.node.to_string(), note.at_ms.to_string(), printable(&note.log)]
            });
        let doubts =
            judgement.inconclusive.iter().map(|doubt| printable(&doubt.detail.to_string()));
        let broken = judgement.broken_assumptions.iter().map(|broken| match broken.planned {
            true => format!("by design, so it excuses nothing: {}", broken.detail),
            false => {
                format!(
                    "from {} to {}, at nodes {}: {}",
                    broken.from_ms, broken.to_ms, broken.nodes, broken.detail
                )
            }
        });
        let faults = judgement.faults.iter().map(|fault| {
            let evidence =
                format!("{}: {}", name_of(fault.effect), printable(&fault.evidence.to_string()));
            vec![
                fault.what.clone(),
                or_else(fault.began_ms, "never"),
                or_else(fault.ended_ms, "never"),
                evidence,
            ]
        });
        let hosts = self.hosts.iter().map(|host| {
            let drift = host
                .drift_ppm
                .zip(host.drift_error_ppm)
                .map(|(drift, error)| format!("{drift:.0} ± {error:.0} ppm"));
            vec![
                host.nodes.to_string(),
                format!("{} ± {}", host.offset_ms, host.error_ms),
                drift.unwrap_or_default(),
            ]
        });
        // What a pass leaves unverified stands beside its verdict instead.
        let unverified = &judgement.unverified[self.left_unverified().len()..];
        let unconfirmed = &judgement.unconfirmed;
        let ignored = judgement.ignored.iter();
        [
            section("Bounds", &["", "measured", "bound", ""], self.bounds_table()),
            list_of_entries("Violations", violations, most),
            section("Last lines on stderr", &[], stderr),
            section("Last logged under `log`", &["node", "at", "log"], notes),
            list("Inconclusive because", doubts, most),
            list_of_entries("Missed after trouble on the host", excused, most),
            list("Outside the model", broken, most),
            list("Logged by nodes, but not confirmed", unconfirmed.iter().cloned(), most),
            list("Logged, but of no use to the checker", ignored.cloned(), most),
            section("Faults", &["fault", "began", "ended", "evidence"], faults),
            self.deadlines_section(),
        ]
        .into_iter()
        .chain(self.tables.iter().map(|table| section(table.title, table.head, table.rows.clone())))
        .chain([
            section("Clocks of the hosts", &["nodes", "offset", "drift"], hosts),
            list("Not verified", unverified.iter().cloned(), most),
            Some(self.setting_section()),
        ])
        .flatten()
        .collect()
    }

    /// Where there are pulses, their own table has the periods.
    fn deadlines_section(&self) -> Option<Section> {
        let Judgement { periods, faults, .. } = &self.judgement;
        let rows = periods.iter().filter(|_| !self.promises_pulses).map(|period| {
            let origin = match period.origin {
                Origin::Start => "start",
                Origin::Fault(index) => &faults[index].what,
                Origin::Breach => "an unplanned breach",
            };
            let times = [period.from_ms, period.to_ms, period.deadline_ms].map(|at| at.to_string());
            [origin.to_owned()].into_iter().chain(times).chain([name_of(period.closure)]).collect()
        });
        section("Periods", &["after", "from", "to", "deadline", "after the deadline"], rows)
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
            ("model", self.setting.model()),
            ("graph", self.setting.graph()),
            ("wall clocks", self.setting.wall_clocks()),
            ("protocol", self.protocol.clone()),
            ("timers", self.timers.map(|offsets| offsets.to_string()).unwrap_or_default()),
            ("adversaries", NodeGroups::new(self.adversaries.clone()).to_string()),
            ("corrupted", NodeGroups::new(self.corrupted.clone()).to_string()),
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

pub(crate) fn render(report: &Report) -> String {
    let mut blocks: Vec<String> = report.sections(MAX_ROWS).iter().map(Section::to_text).collect();
    // The account follows the bounds and the violations.
    let account = report.account.iter().flat_map(|account| &account.sections);
    let place = blocks.len().min(2);
    blocks.splice(place..place, account.map(Section::to_text));
    if !report.picture.is_empty() {
        blocks.insert(1, format!("{}\n", report.picture.trim_end()));
    }
    let unverified = report.left_unverified();
    let caveats = list("", unverified.iter().map(|what| format!("Not verified: {what}")), MAX_ROWS);
    format!(
        "{}: {}\n{}\n{}\n{}",
        printable(&report.name),
        report.headline(),
        report.reason,
        caveats.map(|section| table(&section.rows, "")).unwrap_or_default(),
        blocks.join("\n")
    )
}
