//! The sentences that every form of report shares. Users' text is made printable here.

use std::fmt;

use pulse_check::{Judgement, Ms, Verdict};
use pulse_node::{NodeId, NodeSet, Span};
use pulse_property::Measurements;
use pulse_scenario::Plan;
use pulse_text::printable;

/// Nodes, grouped by their description. Settings that a description leaves out split no group,
/// since a reader could not tell the groups apart.
pub(crate) struct NodeGroups(Vec<(NodeSet, String)>);

impl NodeGroups {
    pub(crate) fn new(described: impl IntoIterator<Item = (NodeId, String)>) -> Self {
        let mut groups: Vec<(NodeSet, String)> = Vec::new();
        for (node, description) in described {
            match groups.iter_mut().find(|(_, known)| *known == description) {
                Some((nodes, _)) => nodes.insert(node),
                None => groups.push((NodeSet::only(node), description)),
            }
        }
        Self(groups)
    }
}

/// As in `[0, 1] this; [2] that`.
impl fmt::Display for NodeGroups {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (nodes, description)) in self.0.iter().enumerate() {
            let separator = if index == 0 { "" } else { "; " };
            write!(f, "{separator}{nodes} {description}")?;
        }
        Ok(())
    }
}

/// The protocol of the correct nodes, or each protocol with its nodes if they differ.
pub(crate) fn protocols(plan: &Plan) -> String {
    let described = |node: NodeId| (node, plan.nodes[node.index()].protocol.to_string());
    let groups = NodeGroups::new(plan.correct().iter().map(described));
    match &groups.0[..] {
        [(_, only)] => only.clone(),
        _ => groups.to_string(),
    }
}

/// The range of first readings that whole nodes were told to give their timers. The report shows
/// it because a first reading of weeks breaks many programs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimerOffsets {
    least: Span,
    most: Span,
}

impl TimerOffsets {
    /// `None` if the plan has no whole nodes, or only daemons, which are told nothing.
    pub(crate) fn of(plan: &Plan) -> Option<Self> {
        let offsets =
            plan.whole_nodes().iter().map(|node| plan.nodes[node.index()].clock.offset_ns);
        Some(Self { least: offsets.clone().min()?, most: offsets.max()? })
            .filter(|_| !plan.has_daemons())
    }
}

impl fmt::Display for TimerOffsets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const DAY: Span = Span::from_millis(24 * 60 * 60 * 1000);
        write!(f, "`clock.offset_ns` from {:.1} to {:.1}", Ms(self.least), Ms(self.most))?;
        if self.most >= DAY {
            write!(f, " ({:.0} days)", self.most.in_units_of(DAY))?;
        }
        Ok(())
    }
}

/// The verdict's reason, in one sentence.
pub fn reason(judgement: &Judgement) -> String {
    match (judgement.verdict, judgement.leading_violation(), judgement.inconclusive.first()) {
        (Verdict::Fail, Some(first), _) => format!("Violation of {first}."),
        (Verdict::Inconclusive, _, Some(doubt)) => {
            format!("No verdict: {}.", printable(&doubt.detail.to_string()))
        }
        _ => {
            let summaries = judgement.measurements.iter().filter_map(Measurements::summary);
            summaries
                .reduce(|all, next| format!("{all} {next}"))
                .unwrap_or("No promise was broken.".to_owned())
        }
    }
}
