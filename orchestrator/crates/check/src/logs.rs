//! Whether the logs are whole.

use pulse_history::{History, NodeLog, Unusable};
use pulse_node::NodeId;
use pulse_scenario::Plan;

use super::observed::Observed;
use super::verdict::Stage;
use super::{Cause, Ms};

/// Each correct node has a log, with a start and no gap.
pub fn readable(plan: &Plan, history: &History) -> Stage {
    let mut stage = Stage::default();
    for node in plan.correct().iter() {
        let (cause, flaw) = match history.log(node) {
            None => (Cause::MissingLog, "is missing".to_owned()),
            Some(log) if log.starts.is_empty() => (Cause::LogGap, "has no `start` line".to_owned()),
            Some(NodeLog { gap: Some(gap), .. }) => (Cause::LogGap, format!("has a gap: {gap}")),
            Some(_) => continue,
        };
        stage.doubt(cause, format!("logs/{node}.jsonl {flaw}"));
    }
    stage
}

/// Tells of the optional lines that counted for less than their authors meant. It changes no verdict.
pub fn unusable_lines(plan: &Plan, history: &History) -> Vec<String> {
    let logs = plan.correct().iter().filter_map(|node| Some((node, history.log(node)?)));
    let mut flaws: Vec<(NodeId, &Unusable, u64)> = Vec::new();
    for (node, lines) in logs.flat_map(|(node, log)| log.unusable.iter().map(move |it| (node, it)))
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

/// The logs go on to the end of the run, and the run to its planned end, within a cycle.
pub fn reach_the_end(run: &Observed<'_>) -> Stage {
    let (mut stage, a_cycle) = (Stage::default(), run.plan.bounds().cycle_max);
    let end = run.asked_to_stop();
    for (node, log) in run.logs_cut_off() {
        let unseen = end - log.last;
        if unseen > a_cycle {
            let flaw = format!("has no `stop` line, and ends {} before the others", Ms(unseen));
            stage.doubt(Cause::LogGap, format!("logs/{node}.jsonl {flaw}"));
        } else {
            let what = format!("what node {node} did after its last line: its log has no `stop`");
            stage.unverified.push(what);
        }
    }
    let has_incidents = run.record().is_some_and(|record| !record.incidents.is_empty());
    if !has_incidents && run.planned_end().is_some_and(|planned| planned - end > a_cycle) {
        let (covered, planned) = (run.since_zero(end), Ms(run.plan.duration));
        let detail = format!(
            "the logs end after {covered} of the planned {planned}; run the nodes to the end, or correct `duration`"
        );
        stage.doubt(Cause::TooShort, detail);
    }
    stage
}
