//! Whether the logs are whole.

use super::Cause;
use super::observed::Observed;
use super::verdict::Stage;
use crate::history::{History, NodeLog};
use crate::plan::Plan;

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

/// The logs go on to the end of the run, and the run to its planned end, within a cycle.
pub fn reach_the_end(run: &Observed<'_>) -> Stage {
    let (mut stage, a_cycle) = (Stage::default(), run.plan.bounds().cycle_max);
    let end = run.asked_to_stop();
    for (node, log) in run.logs_cut_off() {
        let unseen = end - log.last;
        if unseen > a_cycle {
            let flaw = format!("has no `stop` line, and ends {unseen} before the others");
            stage.doubt(Cause::LogGap, format!("logs/{node}.jsonl {flaw}"));
        } else {
            let what = format!("what node {node} did after its last line: its log has no `stop`");
            stage.unverified.push(what);
        }
    }
    let has_incidents = run.record().is_some_and(|record| !record.incidents.is_empty());
    if !has_incidents && run.planned_end().is_some_and(|planned| planned - end > a_cycle) {
        let (covered, planned) = (run.since_zero(end), run.plan.duration);
        let detail = format!(
            "the logs end after {covered} of the planned {planned}; run the nodes to the end, or correct `duration`"
        );
        stage.doubt(Cause::TooShort, detail);
    }
    stage
}
