//! Messages, events and variables in a few words. Users' text is made printable here.

use pulse_check::Ms;
use pulse_node::{Fields, RealTime, Span};
use pulse_text::printable;
use pulse_trace::TracedMessage;
use serde_json::Value;

/// A core's timer starts above twice this, and no span that a protocol works with comes near it.
const LONGEST_SPAN: Span = Span(1 << 44);
/// A number that lies this near to the time of its line, and far from zero, is such a time too.
const NEAR: Span = Span::from_millis(60_000);
const MOST_CHARS: usize = 72;

/// What it takes to turn the numbers under a name that ends in `_ns` into times of the run.
#[derive(Clone, Copy)]
pub struct Clock {
    pub zero: RealTime,
    pub at: RealTime,
    /// What the node's timer read at that time.
    pub reading: Option<i64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Time {
    Moment(RealTime),
    Length(Span),
    /// A reading of a timer that is not known.
    Other,
}

impl Clock {
    pub fn time(&self, number: &serde_json::Number) -> Time {
        let nanos = Span(number.as_i64().unwrap_or(number.as_f64().unwrap_or_default() as i64));
        match self.reading.map(|now| nanos - Span(now)) {
            Some(ahead) if ahead.abs() < LONGEST_SPAN => Time::Moment(self.at + ahead),
            _ if nanos > NEAR && (nanos - Span(self.at.0)).abs() < NEAR => {
                Time::Moment(RealTime(nanos.0))
            }
            _ if nanos.abs() < LONGEST_SPAN => Time::Length(nanos),
            _ => Time::Other,
        }
    }

    fn in_words(&self, number: &serde_json::Number) -> String {
        match self.time(number) {
            Time::Moment(at) => format!("at {}", Ms(at - self.zero)),
            Time::Length(span) => Ms(span).to_string(),
            Time::Other => number.to_string(),
        }
    }

    /// The value of a variable.
    pub fn show(&self, path: &str, value: &Value) -> String {
        cut(&self.show_whole(path, value))
    }

    pub fn show_whole(&self, path: &str, value: &Value) -> String {
        printable(&written(value, is_time(path), &|number| self.in_words(number)))
    }
}

pub fn is_time(path: &str) -> bool {
    path.split('.').any(|name| name.ends_with("_ns"))
}

pub fn cut(text: &str) -> String {
    let start: String = text.chars().take(MOST_CHARS).collect();
    format!("{}{}", printable(&start), if start.len() < text.len() { "…" } else { "" })
}

fn written(value: &Value, is_a_time: bool, time: &dyn Fn(&serde_json::Number) -> String) -> String {
    let listed = |items: Vec<String>| items.join(", ");
    match value {
        Value::Number(number) if is_a_time => time(number),
        Value::Array(items) => {
            format!("[{}]", listed(items.iter().map(|it| written(it, is_a_time, time)).collect()))
        }
        Value::Object(fields) => {
            let field = |(name, it): (&String, _)| {
                format!("{name}: {}", written(it, is_a_time || is_time(name), time))
            };
            format!("{{{}}}", listed(fields.iter().map(field).collect()))
        }
        plain => plain.to_string(),
    }
}

/// What a message or a line says.
#[derive(Clone, Debug, PartialEq)]
pub struct Saying {
    pub kind: String,
    pub label: String,
    /// Equal for two that differ only in their moments, or in spans by less than `d`.
    pub likeness: String,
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
            likeness: whole(&roughly),
            about: fields["about"].as_u64().or(fields["general"].as_u64()),
        }
    }

    pub fn plain(kind: &str, label: String) -> Self {
        Self { kind: kind.to_owned(), label: cut(&label), likeness: label, about: None }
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
