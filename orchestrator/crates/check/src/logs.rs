//! Whether the logs are whole.

use pulse_history::{History, NodeLog, Unusable};
use pulse_node::NodeId;
use pulse_property::Ms;
use pulse_scenario::Plan;

use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;
use crate::observed::ObservedRun;

/// Checks that each correct node has a log, with a start and no gap.
pub(crate) fn readable(plan: &Plan, history: &History) -> CheckResult {
    let mut result = CheckResult::default();
    for node in plan.correct().iter() {
        let (cause, flaw) = match history.log(node) {
            None => (Cause::MissingLog, "is missing".to_owned()),
            Some(NodeLog { gap: Some(gap), .. }) => (Cause::LogGap, format!("has a gap: {gap}")),
            Some(log) if log.starts.is_empty() => (Cause::LogGap, "has no `start` line".to_owned()),
            Some(_) => continue,
        };
        result.doubt(cause, format!("logs/{node}.jsonl {flaw}"));
    }
    result
}

/// Lists the optional lines that lack a field which the checker needs. This changes no verdict.
pub(crate) fn unusable_lines(plan: &Plan, history: &History) -> Vec<String> {
    let logs = plan.correct().iter().filter_map(|node| Some((node, history.log(node)?)));
    let mut flaws: Vec<(NodeId, &Unusable, u64)> = Vec::new();
    for (node, lines) in
        logs.flat_map(|(node, log)| log.unusable.iter().map(move |lines| (node, lines)))
    {
        match flaws.iter_mut().find(|(_, first, _)| first.flaw == lines.flaw) {
            Some((.., count)) => *count += lines.count,
            None => flaws.push((node, lines, lines.count)),
        }
    }
    let words = |(node, Unusable { flaw, first_line, .. }, count): (NodeId, &Unusable, u64)| {
        let more = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
        format!("logs/{node}.jsonl:{first_line}{more}: `{}` needs {}", flaw.event, flaw.needs)
    };
    flaws.into_iter().map(words).collect()
}

/// Checks that the logs go on to the end of the run, and the run to its planned end, within a cycle.
pub(crate) fn reach_the_end(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    let a_cycle = run.plan.bounds().cycle_max;
    let end = run.asked_to_stop();
    for (node, log) in run.logs_cut_off() {
        let unseen = end - log.last;
        if unseen > a_cycle {
            let flaw = format!("has no `stop` line, and ends {} before the others", Ms(unseen));
            result.doubt(Cause::LogGap, format!("logs/{node}.jsonl {flaw}"));
        } else {
            let what = format!("what node {node} did after its last line: its log has no `stop`");
            result.unverified.push(what);
        }
    }
    let has_incidents = run.record().is_some_and(|record| !record.incidents.is_empty());
    if !has_incidents && run.planned_end().is_some_and(|planned| planned - end > a_cycle) {
        let covered = run.since_zero(end);
        let planned = Ms(run.plan.duration);
        let finding = format!("the logs end after {covered} of the planned {planned}");
        result.doubt(Cause::TooShort, Diagnosis::new(finding, Cure::RunToTheEnd));
    }
    result
}
