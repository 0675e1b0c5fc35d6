//! Whether the patterns under a daemon's `events` found anything in its output.

use pulse_history::DaemonOutput;
use pulse_property::Violation;
use pulse_scenario::daemon::{EventKind, EventRule};
use pulse_text::printable;
use pulse_topology::{PathStep, Problem};

use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;
use crate::feeding::is_undisturbed;
use crate::observed::ObservedRun;

const MEND_THE_PATTERN: &str =
    "change `match` until it fits a line that the daemon prints; logs/ID.stderr has them all";

/// The entries of `events` that are meant to match, each with whether it did at some correct node.
fn entries<'a>(run: &ObservedRun<'a>, output: &DaemonOutput) -> Vec<(&'a EventRule, bool)> {
    let mut entries: Vec<(&EventRule, bool)> = Vec::new();
    for node in run.plan.correct().iter() {
        let rules = run
            .plan
            .daemon_of(node)
            .into_iter()
            .flat_map(|daemon| daemon.events.iter().enumerate());
        for (index, rule) in rules.filter(|(_, rule)| !rule.only_forbids()) {
            let has_matched =
                output.matched.get(&node).is_some_and(|matched| matched.contains(&index));
            match entries.iter_mut().find(|(known, _)| *known == rule) {
                Some((_, anywhere)) => *anywhere |= has_matched,
                None => entries.push((rule, has_matched)),
            }
        }
    }
    entries
}

/// The first event that a promise rests on, and that no line gave.
fn missing_event(run: &ObservedRun<'_>, entries: &[(&EventRule, bool)]) -> Option<EventKind> {
    let promises = &run.plan.promises;
    let needed = [
        (EventKind::Commit, promises.demands_commits()),
        (EventKind::Pulse, promises.pulses),
        (EventKind::Clock, promises.clock.is_some()),
    ];
    let is_missing = |kind| {
        let mut giving = entries.iter().filter(|(rule, _)| rule.gives(kind)).peekable();
        giving.peek().is_some() && giving.all(|(_, has_matched)| !has_matched)
    };
    needed.into_iter().find_map(|(kind, is_needed)| (is_needed && is_missing(kind)).then_some(kind))
}

fn output_of<'a>(run: &ObservedRun<'a>) -> Option<&'a DaemonOutput> {
    run.record()?.daemons.as_ref()
}

fn finding(kind: EventKind) -> String {
    format!("no line of any daemon matched an entry of `events` that gives a {kind}")
}

pub(crate) fn of_events(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    let Some(output) = output_of(run) else { return result };
    let promises = &run.plan.promises;
    let entries = entries(run, output);
    if let Some(kind) = missing_event(run, &entries) {
        let what = format!("{}{}", finding(kind), output.quoted());
        let has_deadline = kind != EventKind::Commit || promises.commits_every.is_some();
        let diagnosis = Diagnosis::new(&what, Cure::Supplied(MEND_THE_PATTERN.to_owned()));
        if is_undisturbed(run.plan) {
            result.doubt(Cause::Unmatched, diagnosis);
            let path = ["events", "protocol"].map(PathStep::from).into();
            let problem = Problem { path, ..Problem::new(finding(kind), MEND_THE_PATTERN) };
            result.problems.push(problem.quoting(output.quoted()));
        } else if !has_deadline {
            // The faults may be why. Where there is a deadline, the nodes have then missed it.
            result.doubt(Cause::Unfed, diagnosis);
        }
    }
    let last_line = output.last_lines.as_ref().and_then(|(node, lines)| {
        Some(format!("; the last of node {node} was `{}`", printable(lines.last()?)))
    });
    for (rule, _) in entries.iter().filter(|(_, has_matched)| !has_matched) {
        let pattern = printable(&rule.pattern);
        let last_line = last_line.as_deref().unwrap_or("; the daemons printed none");
        result
            .unverified
            .push(format!("the entry `{pattern}` of `events`: it matched no line{last_line}"));
    }
    let is_promised = promises.have_deadlines()
        || promises.demands_commits()
        || promises.assertions == Some(true)
        || promises.checker.is_some();
    if !is_promised {
        result
            .unverified
            .push("anything but that the daemons kept running: `spec` promises nothing".to_owned());
    }
    result
}

/// Says so at the first violation, if it may come only of a pattern that fits no line.
pub(crate) fn note_missing_events(run: &ObservedRun<'_>, violations: &mut [Violation]) {
    let Some((output, first)) = output_of(run).zip(violations.first_mut()) else { return };
    if let Some(kind) =
        missing_event(run, &entries(run, output)).filter(|_| first.stderr.is_empty())
    {
        first.detail = Some(finding(kind));
        let lines = output.last_lines.iter().filter(|(node, _)| first.nodes.contains(node));
        first.stderr = lines.flat_map(|(_, lines)| lines.clone()).collect();
    }
}
