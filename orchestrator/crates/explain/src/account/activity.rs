//! What the culprit and its peers heard, sent and logged, as one list.

use std::rc::Rc;

use pulse_node::{NodeId, RealTime};
use pulse_scenario::Plan;
use pulse_trace::TracedMessage;

use crate::evidence::Evidence;
use crate::focus::Focus;
use crate::wording::description::{Reader, Saying};

/// In the order of how much a difference in them says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Verb {
    Pulsed,
    Logged,
    Sent,
    Heard,
    /// It was sent to the node, and dropped.
    Missed,
}

impl Verb {
    pub fn past(self) -> &'static str {
        match self {
            Self::Pulsed => "pulsed",
            Self::Logged => "logged",
            Self::Sent => "sent",
            Self::Heard => "heard",
            Self::Missed => "lost",
        }
    }

    pub fn towards(self) -> &'static str {
        if self == Self::Sent { "to" } else { "from" }
    }
}

#[derive(Clone, Debug)]
pub struct Happening {
    pub node: NodeId,
    pub at: RealTime,
    pub verb: Verb,
    /// The other end of a message.
    pub other: Option<NodeId>,
    pub is_forged: bool,
    pub saying: Rc<Saying>,
}

/// In order of time. Where the violation is about one node's agreement, others' are left out.
pub fn gather(plan: &Plan, focus: &Focus, evidence: &Evidence) -> Vec<Happening> {
    let (mut reader, close, mut all) = (Reader::new(plan, focus), focus.close_nodes(), Vec::new());
    // Within an instant a node hears first, then logs, and then sends.
    let mut add =
        |rank: u8, it: Happening| all.extend(close.contains(it.node).then_some((rank, it)));
    for message in &evidence.messages {
        let TracedMessage { from, to, forged: is_forged, .. } = *message;
        if !close.contains(from) && !close.contains(to) {
            continue;
        }
        let saying = reader.message(message);
        let end = |node, at, verb, other| Happening {
            node,
            at,
            verb,
            other: Some(other),
            is_forged,
            saying: Rc::clone(&saying),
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
        let (verb, saying) = match line.is_pulse() {
            true => (Verb::Pulsed, Some(reader.prominent_pulse(line))),
            false => (Verb::Logged, reader.line(line)),
        };
        if let Some(saying) = saying.map(Rc::new) {
            add(
                1,
                Happening {
                    node: line.node,
                    at: line.at,
                    verb,
                    other: None,
                    is_forged: false,
                    saying,
                },
            );
        }
    }
    all.sort_by_key(|(rank, it)| (it.at, *rank));
    let subject = focus.violation.about.values().next().map(|node| u64::from(node.0));
    let is_relevant = |it: &Happening| it.saying.about.zip(subject).is_none_or(|(a, b)| a == b);
    all.into_iter().map(|(_, it)| it).filter(is_relevant).collect()
}
