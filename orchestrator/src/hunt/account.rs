//! Tells what happened before a violation.

use pulse_node::log::Entry;
use pulse_node::{NodeId, NodeSet, RealTime, Span, Vocabulary};

use crate::backend::sim::Witness;
use crate::check::Violation;
use crate::history::Interval;
use crate::plan::Plan;
use crate::report::{describe_violation, in_d};
use crate::text::table;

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
    window: Interval,
    moments: Vec<Moment>,
}

impl<'a> Narrator<'a> {
    pub fn new(plan: &'a Plan, violation: &'a Violation) -> Self {
        let at = RealTime(0) + violation.at_ms.0;
        let window = Interval::new(at - plan.bounds().cycle_max - plan.d * 8, at + plan.d * 4);
        Self { plan, violation, window, moments: Vec::new() }
    }

    /// Agreements on correct generals run the same way each cycle, and would bury the rest.
    fn is_of_interest(&self, general: NodeId) -> bool {
        self.violation
            .general
            .map_or(self.plan.adversaries.contains(general), |culprit| culprit == general)
    }

    fn note(&mut self, at: RealTime, node: NodeId, what: String) {
        if !self.window.contains(at) {
            return;
        }
        let is_faulty = |nodes: NodeSet| !(nodes & self.plan.adversaries).is_empty();
        let recent =
            self.moments.iter_mut().rev().take_while(|moment| at - moment.at < self.plan.d / 2);
        match recent.into_iter().find(|moment| {
            moment.what == what && is_faulty(moment.nodes) == is_faulty(NodeSet::only(node))
        }) {
            Some(moment) => moment.nodes.insert(node),
            None => self.moments.push(Moment { at, nodes: NodeSet::only(node), what }),
        }
    }

    pub fn finish(self) -> String {
        let line = |moment: &Moment| {
            let role =
                if (moment.nodes & self.plan.adversaries).is_empty() { "" } else { "faulty " };
            let offset = moment.at - (RealTime(0) + self.violation.at_ms.0);
            vec![
                format!("{:>8}", in_d(offset, self.plan.d)),
                format!("{role}{}", moment.nodes),
                moment.what.clone(),
            ]
        };
        let mut lines: Vec<_> = self.moments.iter().map(line).collect();
        if lines.len() > MAX_LINES {
            let left_out = lines.len() - MAX_LINES;
            let gap = vec![format!("{:>8}", "..."), String::new(), format!("{left_out} more")];
            lines.splice(MAX_LINES / 2..MAX_LINES / 2 + left_out, [gap]);
        }
        format!(
            "Violation of {}.\nWhat led to it, timed from the violation:\n{}",
            describe_violation(self.violation),
            table(&lines, "")
        )
    }
}

impl<M: Vocabulary> Witness<M> for Narrator<'_> {
    fn line(&mut self, node: NodeId, _: bool, at: RealTime, entry: &Entry) {
        let ago = |span: Span| format!("{:.1}d", span.in_units_of(self.plan.d));
        match *entry {
            Entry::Pulse => self.note(at, node, "PULSE".to_owned()),
            Entry::Decide { general, recorded_ns, .. } if self.is_of_interest(general) => {
                self.note(
                    at,
                    node,
                    format!("decide on {general}, recorded {} before", ago(at - recorded_ns)),
                );
            }
            _ => {}
        }
    }

    fn sent(&mut self, at: RealTime, from: NodeId, to: NodeSet, message: &M) {
        let parts = message.to_parts();
        let kind = M::KINDS[parts.kind];
        let fields = match (kind.has_about(), kind.has_claimant()) {
            (true, _)
                if !self.plan.adversaries.contains(from) && !self.is_of_interest(parts.about) =>
            {
                return;
            }
            (true, true) => format!("({}, {})", parts.about, parts.claimant),
            (true, false) => format!("({})", parts.about),
            _ => String::new(),
        };
        let receivers =
            if (self.plan.correct() - to).is_empty() { String::new() } else { format!(" to {to}") };
        self.note(at, from, format!("send {}{fields}{receivers}", kind.name()));
    }
}
