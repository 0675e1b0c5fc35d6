//! The account of a violation. What says most about its cause comes first.

mod activity;
mod acts;
mod contrast;
mod memory;
mod timeline;

use pulse_check::{Judgement, describe_violation};
use pulse_history::History;
use pulse_scenario::Plan;
use pulse_text::{Section, nodes, printable};
use serde::Serialize;

use crate::evidence::Evidence;
use crate::focus::Focus;

#[derive(Clone, Debug)]
pub struct Account {
    headline: String,
    pub sections: Vec<Section>,
}

impl Account {
    pub(super) fn new(
        plan: &Plan,
        history: &History,
        judgement: &Judgement,
        focus: &Focus,
        evidence: &Evidence,
    ) -> Self {
        let (culprit, all) = (focus.culprit, activity::gather(plan, focus, evidence));
        let stderr = focus.violation.stderr.iter().map(|line| vec![printable(line)]);
        let mut differences = contrast::differences(plan, focus, evidence, &all);
        if differences.is_empty() && evidence.traced.is_some() && !focus.peers.is_empty() {
            differences
                .push(vec![String::new(), "its messages and events look like theirs".to_owned()]);
        }
        let against = match focus.peers.is_empty() {
            true => format!("Node {culprit}, which has no peer"),
            false => format!("Node {culprit} against its peers, {}", nodes(focus.peers)),
        };
        let gap = match evidence.traced {
            None => Some("No messages were kept of this time. `orchestrator run` keeps them, unless it has --no-trace.".to_owned()),
            Some(traced) if traced.from > focus.lead_up.from => {
                Some(format!("There were too many messages to keep those before {}.", focus.ms(traced.from)))
            }
            Some(_) => None,
        };
        let untried = evidence.is_search_cut.then(|| "The run is too large to replay for every cause. Fewer nodes or cycles would narrow it down.".to_owned());
        let sections = [
            Section::new("What mattered", acts::proven(plan, focus, &evidence.replays)),
            Section::new(format!("Last lines on stderr of node {culprit}"), stderr.collect()),
            Section::new(against, [contrast::pulses(plan, history, focus), differences].concat()),
            memory::before_and_after(plan, focus, evidence),
            Section::new(
                "Faults and adversaries before it",
                acts::recent(plan, judgement, focus, evidence),
            ),
            Section::new(format!("At node {culprit}"), timeline::rows(plan, focus, &all)),
            Section::new("Not known", gap.into_iter().chain(untried).map(|it| vec![it]).collect()),
        ];
        let headline = format!("Violation of {}.", describe_violation(&focus.violation));
        Self { headline, sections: sections.into_iter().flatten().collect() }
    }

    pub fn to_text(&self) -> String {
        let sections: Vec<_> = self.sections.iter().map(Section::to_text).collect();
        format!("{}\n\n{}", self.headline, sections.join("\n"))
    }
}

impl Serialize for Account {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_text())
    }
}
