//! `junit.xml`: one test case for each run, or for each topology of a batch.

use pulse_check::Verdict;
use pulse_node::Span;
use pulse_text::{name_of, printable};
use quick_junit::{NonSuccessKind, Property, TestCase, TestCaseStatus, TestSuite};

use crate::Report;
use crate::topology_summary::{TopologySummary, UnexpectedRun};

/// A wrong verdict is a failure. No verdict is an error, which CI tools show apart.
fn test_case(
    name: &str,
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
    case.set_classname("pulsebed").set_time(time.to_duration()).set_system_out(output);
    case.add_properties(unverified.iter().map(|what| Property::new("unverified", what.as_str())));
    case
}

fn document(cases: impl IntoIterator<Item = TestCase>) -> anyhow::Result<String> {
    let mut suite = TestSuite::new("pulsebed");
    suite.add_test_cases(cases);
    let time = suite.test_cases.iter().filter_map(|case| case.time).sum();
    suite.set_time(time);
    let mut report = quick_junit::Report::new("pulsebed");
    report.set_time(time).add_test_suite(suite);
    Ok(report.to_string()?)
}

pub(crate) fn of_run(report: &Report) -> anyhow::Result<String> {
    let sample = UnexpectedRun::of(report, report.reproduce.clone(), None);
    document([test_case(
        &report.name,
        report.judgement.observed_ms.0,
        (!report.as_expected).then_some(&sample),
        report.left_unverified(),
        report.to_text(),
    )])
}

pub(crate) fn of_batch(topologies: &[TopologySummary]) -> anyhow::Result<String> {
    document(topologies.iter().map(|tally| {
        let worst =
            tally.unexpected.iter().min_by_key(|sample| sample.verdict == Verdict::Inconclusive);
        test_case(&tally.name, tally.observed, worst, &tally.left_unverified(), tally.to_text())
    }))
}
