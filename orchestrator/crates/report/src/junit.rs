//! `junit.xml`: one test case for each run, or for each topology of a batch.

use std::collections::HashMap;
use std::path::Path;

use pulse_check::Verdict;
use pulse_node::Span;
use pulse_text::{name_of, printable};
use quick_junit::{NonSuccessKind, Property, TestCase, TestCaseStatus, TestSuite};

use crate::Report;
use crate::topology_summary::{TopologySummary, UnexpectedRun};

const SUITE: &str = "pulsebed";

/// CI tools show cases of one class and name as one, also across files. So the class tells the folder
/// of the topology, as far as that lies below the working directory, and else its last part.
fn class_name(topology: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let folder = topology.parent().unwrap_or(Path::new(""));
    let folder = folder.strip_prefix(here).unwrap_or(folder);
    let mut parts: Vec<_> = folder.iter().filter(|&part| part != ".").collect();
    if folder.is_absolute() {
        parts.drain(..parts.len() - 1);
    }
    let parts = parts.iter().map(|part| printable(&part.to_string_lossy()));
    [SUITE.to_owned()].into_iter().chain(parts).collect::<Vec<_>>().join(".")
}

/// A wrong verdict is a failure. No verdict is an error, which CI tools show apart.
fn test_case(
    name: &str,
    topology: &Path,
    time: Span,
    unexpected: Option<&UnexpectedRun>,
    unverified: &[String],
    output: String,
) -> TestCase {
    let status = unexpected.map_or_else(TestCaseStatus::success, |sample| {
        let kind = if sample.verdict == Verdict::Inconclusive {
            NonSuccessKind::Error
        } else {
            NonSuccessKind::Failure
        };
        let mut status = TestCaseStatus::non_success(kind);
        status.set_type(name_of(sample.verdict)).set_message(sample.reason.as_str());
        status.set_description(sample.repeat.as_str());
        status
    });
    let mut case = TestCase::new(printable(name), status);
    case.set_classname(class_name(topology)).set_time(time.to_duration()).set_system_out(output);
    case.add_properties(unverified.iter().map(|what| Property::new("unverified", what.as_str())));
    case
}

fn document(cases: impl IntoIterator<Item = TestCase>) -> anyhow::Result<String> {
    let mut suite = TestSuite::new(SUITE);
    suite.add_test_cases(cases);
    let time = suite.test_cases.iter().filter_map(|case| case.time).sum();
    suite.set_time(time);
    let mut report = quick_junit::Report::new(SUITE);
    report.set_time(time).add_test_suite(suite);
    Ok(report.to_string()?)
}

pub(crate) fn of_run(report: &Report, topology: &Path) -> anyhow::Result<String> {
    let sample = UnexpectedRun::of(report, report.reproduce.clone(), None);
    document([test_case(
        &report.name,
        topology,
        report.judgement.observed_ms.0,
        (!report.as_expected).then_some(&sample),
        report.left_unverified(),
        report.to_text(),
    )])
}

/// `cut_short` says why the batch ended early. That is a case of its own, or the file could be green.
pub(crate) fn of_batch(
    topologies: &[TopologySummary],
    cut_short: Option<&str>,
) -> anyhow::Result<String> {
    let mut uses: HashMap<String, usize> = HashMap::new();
    let case = |tally: &TopologySummary| {
        let mut name = tally.title();
        if topologies
            .iter()
            .filter(|other| other.name == tally.name && other.varied == tally.varied)
            .count()
            > 1
        {
            name += &format!(" ({})", tally.file.display());
        }
        let count = uses.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1);
        if *count > 1 {
            name += &format!(" {count}");
        }
        let worst =
            tally.unexpected.iter().min_by_key(|sample| sample.verdict == Verdict::Inconclusive);
        let unverified = tally.left_unverified();
        test_case(&name, &tally.file, tally.observed, worst, &unverified, tally.to_text(usize::MAX))
    };
    let unfinished = cut_short.map(|why| {
        let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
        status.set_type("cut-short").set_message(printable(why));
        let mut case = TestCase::new("all runs were made", status);
        case.set_classname(SUITE);
        case
    });
    document(topologies.iter().map(case).chain(unfinished))
}
