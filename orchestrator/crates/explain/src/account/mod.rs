//! The account of a violation. What says most about its cause comes first.

mod activity;
mod causes;
mod contrast;
mod proof;
mod state_table;
mod timeline;

use std::fmt;

use pulse_check::{Judgement, Ms};
use pulse_history::History;
use pulse_scenario::Plan;
use pulse_text::{Section, nodes, printable};
use serde::Serialize;

use crate::evidence::ViolationEvidence;
use crate::focus::Focus;

/// A violation explained in words: a headline, and sections of rows.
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
        evidence: &ViolationEvidence,
    ) -> Self {
        let culprit = focus.culprit;
        let all = activity::gather(plan, focus, evidence);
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
        let unknowns = EvidenceGap::all(focus, evidence);
        let sections = [
            Section::new("What mattered", causes::proven(plan, focus, &evidence.replays)),
            Section::new(format!("Last lines on stderr of node {culprit}"), stderr.collect()),
            Section::new(against, [contrast::pulses(plan, history, focus), differences].concat()),
            state_table::before_and_after(plan, focus, evidence),
            Section::new(
                "Faults and adversaries before it",
                causes::recent(plan, judgement, focus, evidence),
            ),
            Section::new(format!("At node {culprit}"), timeline::rows(plan, focus, &all)),
            Section::new("Not known", unknowns.map(|gap| vec![gap.to_string()]).collect()),
        ];
        let headline = format!("Violation of {}.", focus.violation);
        Self { headline, sections: sections.into_iter().flatten().collect() }
    }

    pub fn to_text(&self) -> String {
        let sections: Vec<_> = self.sections.iter().map(Section::to_text).collect();
        format!("{}\n\n{}", self.headline, sections.join("\n"))
    }
}

/// A reason why the account may lack something.
enum EvidenceGap {
    NoMessages,
    NoMessagesBefore(Ms),
    CausesUntried,
}

impl EvidenceGap {
    fn all(focus: &Focus, evidence: &ViolationEvidence) -> impl Iterator<Item = Self> {
        let in_messages = match evidence.traced {
            None => Some(Self::NoMessages),
            Some(traced) if traced.from > focus.lead_up.from => {
                Some(Self::NoMessagesBefore(focus.ms(traced.from)))
            }
            Some(_) => None,
        };
        in_messages.into_iter().chain(evidence.is_search_cut.then_some(Self::CausesUntried))
    }
}

impl fmt::Display for EvidenceGap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoMessages => f.write_str("No messages were kept of this time. `orchestrator run` keeps them, unless it has --no-trace."),
            Self::NoMessagesBefore(from) => write!(f, "There were too many messages to keep those before {from}."),
            Self::CausesUntried => f.write_str("The run is too large to replay for every cause. Fewer nodes or cycles would narrow it down."),
        }
    }
}

impl Serialize for Account {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_text())
    }
}
