//! What the culprit and its peers heard, sent and logged, as one list.

use std::collections::HashMap;
use std::rc::Rc;

use pulse_node::{NodeId, OwnEvent, RealTime};
use pulse_protocols::checks;
use pulse_scenario::Plan;
use pulse_trace::TracedMessage;

use super::lines::Line;
use super::show::{Clock, Saying};
use super::{Evidence, Focus};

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

/// Puts messages into words. Most are copies, so each content is read once.
pub struct Reader<'a> {
    plan: &'a Plan,
    zero: RealTime,
    known: HashMap<&'a str, Rc<Saying>>,
}

impl<'a> Reader<'a> {
    pub fn new(plan: &'a Plan, focus: &Focus) -> Self {
        Self { plan, zero: focus.zero, known: HashMap::new() }
    }

    pub fn message(&mut self, message: &'a TracedMessage) -> Rc<Saying> {
        let read = || Rc::new(Saying::of_message(message, self.zero, self.plan.d));
        match &message.message {
            Some(json) => Rc::clone(self.known.entry(json.get()).or_insert_with(read)),
            None => read(),
        }
    }

    /// `None` for an event of a protocol's own checks that they do not find worth telling.
    pub fn line(&self, Line { at, event, fields, .. }: &Line) -> Option<Saying> {
        let number = |name: &str| fields.get(name)?.as_i64();
        let own = checks::all().find_map(|checks| {
            let kind = checks.events.iter().find(|kind| kind.name == event)?;
            Some((checks.tell)(&OwnEvent::read(kind, number)?, *at))
        });
        if let Some(told) = own {
            let (about, words) = told?;
            let likeness = format!("{event} {about}");
            return Some(Saying {
                likeness,
                about: Some(about.0.into()),
                ..Saying::plain(event, words)
            });
        }
        let clock = Clock { zero: self.zero, at: *at, reading: None };
        let (kind, fields) = match fields.get("log") {
            Some(log) if event == "log" => ("", log.clone()),
            _ => (event.as_str(), fields.clone().into()),
        };
        Some(Saying {
            kind: super::show::cut(event),
            ..Saying::new(kind, &fields, clock, self.plan.d)
        })
    }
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
        let verb = if line.event == "pulse" { Verb::Pulsed } else { Verb::Logged };
        if let Some(saying) = reader.line(line).map(Rc::new) {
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
