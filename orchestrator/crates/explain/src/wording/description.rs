//! Describes a message or a log line.

use std::collections::HashMap;
use std::rc::Rc;

use pulse_node::{Fields, OwnEvent, RealTime, Span};
use pulse_protocols::checks;
use pulse_scenario::Plan;
use pulse_trace::TracedMessage;
use serde_json::Value;

use super::values::{Clock, Time, cut, written};
use crate::evidence::lines::Line;
use crate::focus::Focus;

/// A key for grouping, which is never shown. It is equal for two messages or events that differ only
/// in their moments, or in their spans by less than `d`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signature(String);

/// What a message or a line says.
#[derive(Clone, Debug, PartialEq)]
pub struct Saying {
    pub kind: String,
    pub label: String,
    pub likeness: Signature,
    /// The node that a built-in message or event is about.
    pub about: Option<u64>,
}

impl Saying {
    pub fn new(kind: &str, fields: &Value, clock: Clock, d: Span) -> Self {
        let roughly = |number: &serde_json::Number| match clock.time(number) {
            Time::Length(span) => (span.0 / d.0).to_string(),
            Time::Moment(_) | Time::Other => String::new(),
        };
        let whole = |time: &dyn Fn(&serde_json::Number) -> String| match fields.as_object() {
            Some(fields) if fields.is_empty() => kind.to_owned(),
            _ => format!("{kind} {}", written(fields, false, time)).trim_start().to_owned(),
        };
        Self {
            kind: cut(if kind.is_empty() { "JSON" } else { kind }),
            label: cut(&whole(&|number| clock.in_words(number))),
            likeness: Signature(whole(&roughly)),
            about: fields["about"].as_u64().or(fields["general"].as_u64()),
        }
    }

    pub fn plain(kind: &str, label: String) -> Self {
        Self { kind: kind.to_owned(), label: cut(&label), likeness: Signature(label), about: None }
    }

    pub fn of_message(message: &TracedMessage, zero: RealTime, d: Span) -> Self {
        let json = message.message.as_ref().and_then(|it| serde_json::from_str(it.get()).ok());
        let Some::<Fields>(mut fields) = json else {
            return match &message.text {
                Some(text) => Self::plain("text", Value::from(&**text).to_string()),
                None => Self::plain("bytes", format!("{} bytes", message.bytes)),
            };
        };
        let kind = fields.get("type").and_then(Value::as_str).unwrap_or_default().to_owned();
        fields.retain(|name, _| kind.is_empty() || name != "type");
        Self::new(&kind, &fields.into(), Clock { zero, at: message.sent_ns, reading: None }, d)
    }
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

    /// Describes a pulse in capitals, so that it stands out among the rows of a timeline.
    pub fn prominent_pulse(&self, pulse: &Line) -> Saying {
        let clock = Clock { zero: self.zero, at: pulse.at, reading: None };
        Saying::new("PULSE", &pulse.fields.clone().into(), clock, self.plan.d)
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
            let likeness = Signature(format!("{event} {about}"));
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
        Some(Saying { kind: cut(event), ..Saying::new(kind, &fields, clock, self.plan.d) })
    }
}
