//! Describes a message or a log line.

use std::collections::HashMap;
use std::rc::Rc;

use pulse_node::{Fields, OwnEvent, Span};
use pulse_protocols::checks;
use pulse_scenario::Plan;
use pulse_trace::TracedMessage;
use serde_json::Value;

use super::values::{TimeContext, TimeValue, shorten, write_value};
use super::{claims, ntp};
use crate::evidence::lines::LoggedEvent;
use crate::focus::Focus;

/// A key for grouping, which is never shown. It is equal for two messages or events that differ only
/// in their moments, or in their spans by less than `d`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ContentKey(String);

/// What a message or a line says.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Description {
    pub kind: String,
    /// The words that a reader sees.
    pub label: String,
    pub content_key: ContentKey,
    /// Like `content_key`, but it tells readings of clocks apart. One row must not stand for two
    /// readings, since they are what a clock protocol's messages say.
    pub row_key: ContentKey,
    /// The node that a built-in message or event is about.
    pub about: Option<u64>,
}

impl Description {
    pub(crate) fn new(kind: &str, fields: &Value, times: TimeContext, d: Span) -> Self {
        let roughly = |number: &serde_json::Number| match times.time(number) {
            TimeValue::Length(span) => (span.0 / d.0).to_string(),
            TimeValue::Moment(_) | TimeValue::Other => String::new(),
        };
        let with_readings = |number: &serde_json::Number| match times.clock_reading(number) {
            Some(_) => times.in_words(number),
            None => roughly(number),
        };
        let whole = |time: &dyn Fn(&serde_json::Number) -> String| match fields.as_object() {
            Some(fields) if fields.is_empty() => kind.to_owned(),
            _ => format!("{kind} {}", write_value(fields, false, time)).trim_start().to_owned(),
        };
        Self {
            kind: shorten(if kind.is_empty() { "JSON" } else { kind }),
            label: shorten(&whole(&|number| times.in_words(number))),
            content_key: ContentKey(whole(&roughly)),
            row_key: ContentKey(whole(&with_readings)),
            about: fields["about"].as_u64().or(fields["general"].as_u64()),
        }
    }

    pub(crate) fn plain(kind: &str, label: String) -> Self {
        Self {
            kind: kind.to_owned(),
            label: shorten(&label),
            content_key: ContentKey(label.clone()),
            row_key: ContentKey(label),
            about: None,
        }
    }

    pub(crate) fn of_message(message: &TracedMessage, focus: &Focus, d: Span) -> Self {
        let json = message.message.as_ref().and_then(|json| serde_json::from_str(json.get()).ok());
        let Some::<Fields>(mut fields) = json else {
            return match &message.text {
                Some(text) => Self::plain("text", Value::from(&**text).to_string()),
                None => Self::plain("bytes", format!("{} bytes", message.bytes)),
            };
        };
        let kind = fields.get("type").and_then(Value::as_str).unwrap_or_default().to_owned();
        fields.retain(|name, _| kind.is_empty() || name != "type");
        let times = focus.times(message.sent_ns, None);
        let of_ntp = |time: &dyn Fn(Span) -> String| {
            Some(shorten(&kind) + &ntp::in_words(&fields, times, time)?)
        };
        match of_ntp(&ntp::exactly).zip(of_ntp(&|span| (span.0 / d.0).to_string())) {
            Some((label, roughly)) => Self { label, ..Self::plain(&shorten(&kind), roughly) },
            None => Self::new(&kind, &fields.into(), times, d),
        }
    }
}

/// Puts messages into words. Most are copies, so each content is read once.
pub(crate) struct Describer<'a> {
    plan: &'a Plan,
    focus: &'a Focus,
    known: HashMap<&'a str, Rc<Description>>,
}

impl<'a> Describer<'a> {
    pub(crate) fn new(plan: &'a Plan, focus: &'a Focus) -> Self {
        Self { plan, focus, known: HashMap::new() }
    }

    pub(crate) fn message(&mut self, message: &'a TracedMessage) -> Rc<Description> {
        let read = || Rc::new(Description::of_message(message, self.focus, self.plan.d));
        match &message.message {
            Some(json) => Rc::clone(self.known.entry(json.get()).or_insert_with(read)),
            None => read(),
        }
    }

    /// Describes a pulse in capitals, so that it stands out among the rows of a timeline.
    pub(crate) fn prominent_pulse(&self, pulse: &LoggedEvent) -> Description {
        self.pulse(pulse, "PULSE")
    }

    /// The values of a pulse, after `name`.
    pub(crate) fn pulse(&self, pulse: &LoggedEvent, name: &str) -> Description {
        let times = self.focus.times(pulse.at, None);
        Description::new(name, &pulse.fields.clone().into(), times, self.plan.d)
    }

    /// `None` for an event of a protocol's own checks that those checks leave out of accounts.
    pub(crate) fn line(
        &self,
        LoggedEvent { at, event, fields, claim, .. }: &LoggedEvent,
    ) -> Option<Description> {
        let number = |name: &str| fields.get(name)?.as_i64();
        let own = checks::all().find_map(|checks| {
            let kind = checks.events.iter().find(|kind| kind.name == event)?;
            Some((checks.describe_event)(&OwnEvent::read(kind, number)?, *at))
        });
        if let Some(described) = own {
            let (about, words) = described?;
            let content_key = ContentKey(format!("{event} {about}"));
            return Some(Description {
                row_key: content_key.clone(),
                content_key,
                about: Some(about.0.into()),
                ..Description::plain(event, words)
            });
        }
        let times = self.focus.times(*at, None);
        if let Some(claim) = claim {
            let label = claims::in_words(claim, times);
            let plain = Description::plain(event, label.clone());
            return Some(Description { label, ..plain });
        }
        let (kind, fields) = match fields.get("log") {
            Some(log) if event == "log" => ("", log.clone()),
            _ => (event.as_str(), fields.clone().into()),
        };
        Some(Description {
            kind: shorten(event),
            ..Description::new(kind, &fields, times, self.plan.d)
        })
    }
}
