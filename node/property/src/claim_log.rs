//! What one node has claimed over a run, as properties read it.

use std::collections::BTreeMap;

use pulse_node::claim::{Assertions, Claim, Commit, MAX_ASSERTIONS};
use pulse_node::{Interval, RealTime, long_numbers};
use serde_json::Value;

use crate::ClockLog;

const MAX_NAME_CHARS: usize = 200;

/// The claims of all processes of one node.
#[derive(Clone, Debug, Default)]
pub struct ClaimLog {
    /// Its logical clock.
    pub clock: ClockLog,
    /// In the order of the log.
    pub commits: Vec<LoggedCommit>,
    /// For each `always`, when it was first false.
    pub always: FirstTimes,
    /// For each `sometimes`, when it was first true.
    pub sometimes: FirstTimes,
    /// When it first stored anything.
    pub first_store: Option<RealTime>,
}

/// By the name of an assertion. `None` if that never happened.
pub type FirstTimes = BTreeMap<String, Option<RealTime>>;

/// A commit. Its key and value are JSON in which equal values are equal texts.
#[derive(Clone, Debug)]
#[expect(missing_docs)]
pub struct LoggedCommit {
    pub at: RealTime,
    pub key: Box<str>,
    pub value: Box<str>,
}

impl ClaimLog {
    /// Takes in one claim.
    pub fn absorb(&mut self, at: RealTime, claim: &Claim) {
        match claim {
            Claim::LogicalClock(setting) => self.clock.set(at, Some(*setting)),
            Claim::NoClock { .. } => self.clock.set(at, None),
            Claim::Commit(Commit { key, value }) => {
                let [key, value] = [key, value]
                    .map(|json| long_numbers::to_json(&with_plain_numbers(json)).into());
                self.commits.push(LoggedCommit { at, key, value });
            }
            Claim::Always { always } => note_first(&mut self.always, at, always, false),
            Claim::Sometimes { sometimes } => note_first(&mut self.sometimes, at, sometimes, true),
            Claim::Store { .. } => drop(self.first_store.get_or_insert(at)),
        }
    }

    /// When it set its clock or committed, within a time.
    pub fn activity(&self, during: Interval) -> impl Iterator<Item = RealTime> {
        let settings =
            self.clock.times_from(during.from).take_while(move |&at| during.contains(at));
        settings.chain(self.commit_times(during))
    }

    /// When it committed, within a time.
    pub fn commit_times(&self, during: Interval) -> impl Iterator<Item = RealTime> {
        let first = self.commits.partition_point(|commit| commit.at < during.from);
        self.commits[first..]
            .iter()
            .map(|commit| commit.at)
            .take_while(move |&at| during.contains(at))
    }
}

/// Past the limit on names, only those that have the `awaited` value are added, up to as many again.
fn note_first(first_times: &mut FirstTimes, at: RealTime, assertions: &Assertions, awaited: bool) {
    for (name, &value) in assertions {
        let name =
            &name[..name.char_indices().nth(MAX_NAME_CHARS).map_or(name.len(), |(end, _)| end)];
        let time = (value == awaited).then_some(at);
        if let Some(first) = first_times.get_mut(name) {
            *first = first.or(time);
        } else if first_times.len() < MAX_ASSERTIONS * (1 + usize::from(time.is_some())) {
            first_times.insert(name.to_owned(), time);
        }
    }
}

/// Some languages write 7 as 7.0.
fn with_plain_numbers(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(with_plain_numbers).collect(),
        Value::Object(fields) => {
            fields.iter().map(|(name, field)| (name.clone(), with_plain_numbers(field))).collect()
        }
        _ => {
            let whole = value.as_f64().filter(|real| value.is_f64() && real.fract() == 0.0);
            let digits = whole.map(|real| format!("{:.0}", real + 0.0));
            let digits =
                digits.as_deref().or_else(|| long_numbers::digits(value)?.strip_suffix(".0"));
            digits
                .and_then(|digits| long_numbers::parse(digits).ok())
                .unwrap_or_else(|| value.clone())
        }
    }
}
