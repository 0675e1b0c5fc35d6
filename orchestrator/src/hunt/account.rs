//! Tells what happened before a violation.

use pulse_node::language::Language;
use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime, Span};
use pulse_protocols::checks;

use crate::check::Violation;
use crate::history::Interval;
use crate::plan::Plan;
use crate::report::{describe_violation, in_d};
use crate::sim::Observer;
use crate::text::{printable, table};

const MAX_LINES: usize = 60;

/// One thing that some nodes did at about the same time.
struct Moment {
    at: RealTime,
    nodes: NodeSet,
    what: String,
}

/// Watches a replay, and keeps what bears on the violation.
pub struct Narrator<'a> {
    plan: &'a Plan,
    violation: &'a Violation,
    at: RealTime,
    window: Interval,
    moments: Vec<Moment>,
    /// The last lines of a core that failed.
    stderr: Vec<String>,
}

impl<'a> Narrator<'a> {
    pub fn new(plan: &'a Plan, violation: &'a Violation) -> Self {
        let at = RealTime(0) + plan.start_within + violation.at_ms.0;
        let window = Interval::new(at - plan.bounds().cycle_max - plan.d * 8, at + plan.d * 4);
        Self { plan, violation, at, window, moments: Vec::new(), stderr: Vec::new() }
    }

    /// What is about a correct node runs the same way each cycle, and would bury the rest.
    fn is_of_interest(&self, subject: NodeId) -> bool {
        let culprit = self.violation.about.values().next();
        culprit.map_or(self.plan.adversaries.contains(subject), |&culprit| culprit == subject)
    }

    fn note(&mut self, at: RealTime, node: NodeId, what: String) {
        if !self.window.contains(at) {
            return;
        }
        let is_faulty = |nodes: NodeSet| !(nodes & self.plan.adversaries).is_empty();
        let same_time = (self.plan.d / 2).min(self.plan.spec.skew / 4).max(Span::TICK);
        let recent = self.moments.iter_mut().rev().take_while(|moment| at - moment.at < same_time);
        match recent.into_iter().find(|moment| {
            moment.what == what && is_faulty(moment.nodes) == is_faulty(NodeSet::only(node))
        }) {
            Some(moment) => moment.nodes.insert(node),
            None => self.moments.push(Moment { at, nodes: NodeSet::only(node), what }),
        }
    }

    pub fn finish(self) -> String {
        let is_fine = self.plan.spec.skew < self.plan.d;
        let width = if is_fine { 12 } else { 8 };
        let line = |moment: &Moment| {
            let role =
                if (moment.nodes & self.plan.adversaries).is_empty() { "" } else { "faulty " };
            let offset = moment.at - self.at;
            let offset = if is_fine { offset.to_string() } else { in_d(offset, self.plan.d) };
            vec![
                format!("{offset:>width$}"),
                format!("{role}{}", moment.nodes),
                printable(&moment.what),
            ]
        };
        let mut lines: Vec<_> = self.moments.iter().map(line).collect();
        if lines.len() > MAX_LINES {
            let left_out = lines.len() - MAX_LINES;
            let gap = vec![format!("{:>width$}", "..."), String::new(), format!("{left_out} more")];
            lines.splice(MAX_LINES / 2..MAX_LINES / 2 + left_out, [gap]);
        }
        let mut stderr: String =
            self.stderr.iter().map(|line| format!("  {}\n", printable(line))).collect();
        if !stderr.is_empty() {
            stderr.insert_str(0, "Its last lines on stderr:\n");
        }
        format!(
            "Violation of {}.\n{stderr}What led to it, timed from the violation:\n{}",
            describe_violation(self.violation),
            table(&lines, "")
        )
    }
}

impl Observer for Narrator<'_> {
    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        let what = match entry {
            Entry::Pulse(values) if values.is_empty() => Some("PULSE".to_owned()),
            Entry::Pulse(values) => Some(format!("PULSE {}", serde_json::json!(values))),
            Entry::Own(event) => checks::all()
                .filter(|checks| checks.events.contains(&event.kind))
                .find_map(|checks| (checks.tell)(event, at, self.plan.d))
                .and_then(|(subject, words)| self.is_of_interest(subject).then_some(words)),
            Entry::Failed(failure) => return self.stderr.clone_from(&failure.stderr),
            _ => None,
        };
        what.into_iter().for_each(|what| self.note(at, node, what));
    }

    fn sent<L: Language>(
        &mut self,
        language: &L,
        at: RealTime,
        from: NodeId,
        to: NodeSet,
        message: &L::Message,
    ) {
        let subject = language.parts(message).and_then(|parts| language.subject(&parts));
        let is_faulty = self.plan.adversaries.contains(from);
        let to = to & self.plan.correct();
        if !to.is_empty() && (is_faulty || subject.is_none_or(|it| self.is_of_interest(it))) {
            let is_to_all = (self.plan.correct() - to - NodeSet::only(from)).is_empty();
            let receivers = if is_to_all { String::new() } else { format!(" to {to}") };
            self.note(at, from, format!("send {}{receivers}", language.show(message)));
        }
    }
}
