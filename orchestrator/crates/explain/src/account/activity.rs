//! What the culprit and its peers heard, sent and logged, as one list.

use std::rc::Rc;

use pulse_node::{NodeId, RealTime};
use pulse_scenario::Plan;
use pulse_trace::TracedMessage;

use crate::evidence::ViolationEvidence;
use crate::evidence::lines::LoggedEvent;
use crate::focus::Focus;
use crate::wording::description::{Describer, Description};

/// What a node did. The variants are in order of how much a difference between nodes says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Verb {
    Pulsed,
    Logged,
    /// It committed, stored or asserted something. The description has the verb.
    Claimed,
    /// It reported its clock, which all nodes do at times of their own.
    SetClock,
    Sent,
    Heard,
    /// A message was sent to the node, and dropped.
    Missed,
}

impl Verb {
    /// The verb in the past tense, followed by `what`.
    pub(crate) fn with(self, what: &str) -> String {
        let past = match self {
            Self::Claimed | Self::SetClock => return what.to_owned(),
            Self::Pulsed => "pulsed",
            Self::Logged => "logged",
            Self::Sent => "sent",
            Self::Heard => "heard",
            Self::Missed => "lost",
        };
        format!("{past} {what}")
    }

    /// For a line of a log.
    pub(crate) fn of(line: &LoggedEvent) -> Self {
        match line.claim {
            _ if line.is_pulse() => Self::Pulsed,
            _ if line.sets_the_clock() => Self::SetClock,
            Some(_) => Self::Claimed,
            None => Self::Logged,
        }
    }

    pub(crate) fn towards(self) -> &'static str {
        if self == Self::Sent { "to" } else { "from" }
    }
}

/// One thing that one node did or met.
#[derive(Clone, Debug)]
pub(crate) struct Activity {
    pub node: NodeId,
    pub at: RealTime,
    pub verb: Verb,
    /// The other end of a message.
    pub other: Option<NodeId>,
    pub is_forged: bool,
    pub description: Rc<Description>,
}

/// The activities of the culprit and its peers, in order of time.
/// Where the violation is about one node's agreement, others' are left out.
pub(crate) fn gather(plan: &Plan, focus: &Focus, evidence: &ViolationEvidence) -> Vec<Activity> {
    let mut describer = Describer::new(plan, focus);
    let close = focus.close_nodes();
    let mut all = Vec::new();
    // Within an instant a node hears first, then logs, and then sends.
    let mut add = |rank: u8, activity: Activity| {
        all.extend(close.contains(activity.node).then_some((rank, activity)))
    };
    for message in &evidence.messages {
        let TracedMessage { from, to, forged: is_forged, .. } = *message;
        if !close.contains(from) && !close.contains(to) {
            continue;
        }
        let description = describer.message(message);
        let end = |node, at, verb, other| Activity {
            node,
            at,
            verb,
            other: Some(other),
            is_forged,
            description: Rc::clone(&description),
        };
        if !is_forged {
            add(2, end(from, message.sent_ns, Verb::Sent, to));
        }
        if message.dropped || message.arrived_ns.is_some() {
            let verb = if message.dropped { Verb::Missed } else { Verb::Heard };
            add(0, end(to, message.at(), verb, from));
        }
    }
    for line in &evidence.lines {
        let verb = Verb::of(line);
        let description = match verb {
            Verb::Pulsed => Some(describer.prominent_pulse(line)),
            _ => describer.line(line),
        };
        if let Some(description) = description.map(Rc::new) {
            add(
                1,
                Activity {
                    node: line.node,
                    at: line.at,
                    verb,
                    other: None,
                    is_forged: false,
                    description,
                },
            );
        }
    }
    all.sort_by_key(|(rank, activity)| (activity.at, *rank));
    let subject = focus.violation.about.values().next().map(|node| u64::from(node.0));
    let is_relevant = |activity: &Activity| {
        activity.description.about.zip(subject).is_none_or(|(about, subject)| about == subject)
    };
    all.into_iter().map(|(_, activity)| activity).filter(is_relevant).collect()
}
