//! Writes JSON values, with their nanoseconds as times of the run.

use pulse_check::Ms;
use pulse_node::formula::is_time;
use pulse_node::{RealTime, Span, WallTime};
use pulse_text::printable;
use serde_json::Value;

/// A core's timer starts above twice this, and no span that a protocol works with comes near it.
const LONGEST_SPAN: Span = Span(1 << 44);
/// A number that lies this near to the time of its line, and far from zero, is such a time too.
const NEAR: Span = Span::from_millis(60_000);
const MOST_CHARS: usize = 72;

/// What it takes to turn the numbers under a name that ends in `_ns` into times of the run.
#[derive(Clone, Copy)]
pub(crate) struct TimeContext {
    /// The moment from which reports count time.
    pub zero: RealTime,
    /// True time at that moment, if numbers near to true time are readings of clocks.
    pub wall_at_zero: Option<WallTime>,
    /// When the numbers were sent or logged.
    pub at: RealTime,
    /// What the node's timer read at that time.
    pub reading: Option<i64>,
}

/// What a number of nanoseconds most likely stands for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimeValue {
    Moment(RealTime),
    Length(Span),
    /// A reading of a timer that is not known.
    Other,
}

impl TimeContext {
    /// When true time had the value `number`, if that is a reading of a clock.
    pub(crate) fn clock_reading(&self, number: &serde_json::Number) -> Option<RealTime> {
        let moment = self.zero + (WallTime(nanos_of(number).0) - self.wall_at_zero?);
        ((moment - self.at).abs() < NEAR).then_some(moment)
    }

    pub(crate) fn time(&self, number: &serde_json::Number) -> TimeValue {
        if let Some(moment) = self.clock_reading(number) {
            return TimeValue::Moment(moment);
        }
        let nanos = nanos_of(number);
        match self.reading.map(|now| nanos - Span(now)) {
            Some(ahead) if ahead.abs() < LONGEST_SPAN => TimeValue::Moment(self.at + ahead),
            _ if nanos > NEAR && (nanos - Span(self.at.0)).abs() < NEAR => {
                TimeValue::Moment(RealTime(nanos.0))
            }
            _ if nanos.abs() < LONGEST_SPAN => TimeValue::Length(nanos),
            _ => TimeValue::Other,
        }
    }

    pub(crate) fn in_words(&self, number: &serde_json::Number) -> String {
        match self.time(number) {
            TimeValue::Moment(at) => format!("at {}", Ms(at - self.zero)),
            TimeValue::Length(span) => Ms(span).to_string(),
            TimeValue::Other => number.to_string(),
        }
    }

    /// The value of a variable, shortened to fit a row.
    pub(crate) fn show(&self, path: &str, value: &Value) -> String {
        shorten(&self.show_whole(path, value))
    }

    pub(crate) fn show_whole(&self, path: &str, value: &Value) -> String {
        printable(&write_value(value, is_time(path), &|number| self.in_words(number)))
    }
}

fn nanos_of(number: &serde_json::Number) -> Span {
    Span(number.as_i64().unwrap_or(number.as_f64().unwrap_or_default() as i64))
}

/// The printable start of `text`.
pub(crate) fn shorten(text: &str) -> String {
    let start: String = text.chars().take(MOST_CHARS).collect();
    format!("{}{}", printable(&start), if start.len() < text.len() { "…" } else { "" })
}

/// Writes JSON with bare keys. `time` writes each number that lies under a name that ends in `_ns`.
pub(crate) fn write_value(
    value: &Value,
    is_a_time: bool,
    time: &dyn Fn(&serde_json::Number) -> String,
) -> String {
    let listed = |items: Vec<String>| items.join(", ");
    match value {
        Value::Number(number) if is_a_time => time(number),
        Value::Array(items) => {
            format!(
                "[{}]",
                listed(items.iter().map(|item| write_value(item, is_a_time, time)).collect())
            )
        }
        Value::Object(fields) => {
            let field = |(name, value): (&String, _)| {
                format!("{name}: {}", write_value(value, is_a_time || is_time(name), time))
            };
            // A long value is cut off, and what lies deeper in it mostly says least.
            let mut fields: Vec<_> = fields.iter().collect();
            fields.sort_by_key(|(_, value)| value.is_array() || value.is_object());
            format!("{{{}}}", listed(fields.into_iter().map(field).collect()))
        }
        plain => pulse_node::long_numbers::to_json(plain),
    }
}
