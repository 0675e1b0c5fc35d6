//! What a user's program says for its promises to be judged by, and what it stores.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Span, WallTime};

/// A store comes back in an environment variable, with much else.
pub const MAX_STORE_BYTES: usize = 32 << 10;
/// For the key and the value of one commit together.
pub const MAX_COMMIT_BYTES: usize = 4 << 10;
/// How many names one node's `always` may have, and as many its `sometimes`.
pub const MAX_ASSERTIONS: usize = 1000;

/// Whether each assertion holds, by its name.
pub type Assertions = BTreeMap<String, bool>;

/// One such statement. This is also its line in a log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Claim {
    LogicalClock(ClockSetting),
    #[serde(rename = "logical_clock")]
    NoClock {
        valid: bool,
    },
    Commit(Commit),
    Always {
        always: Assertions,
    },
    Sometimes {
        sometimes: Assertions,
    },
    Store {
        store: Value,
    },
}

/// From now on, the logical clock reads `value_ns` plus `rate` times what passes on the timer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct ClockSetting {
    pub value_ns: WallTime,
    pub rate: f64,
}

/// A decision that is final.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    pub key: Value,
    pub value: Value,
}

impl Claim {
    /// The node has no valid clock.
    pub const NO_CLOCK: Self = Self::NoClock { valid: false };

    /// The `event` of each kind of claim, and the fields that its line needs.
    pub const EVENTS: [(&str, &str); 5] = [
        ("logical_clock", "`value_ns` and perhaps a `rate`, or else `valid: false`"),
        ("commit", "`key` and `value`"),
        ("always", "`always`, with true or false for each name"),
        ("sometimes", "`sometimes`, with true or false for each name"),
        ("store", "`store`"),
    ];

    /// Reads a line of a log. `None` if it is no claim, or lacks what its event needs.
    pub fn from_line(line: &Value) -> Option<Self> {
        let assertions = |name| Assertions::deserialize(&line[name]).ok();
        Some(match line["event"].as_str()? {
            "logical_clock" if line["valid"] == false => Self::NO_CLOCK,
            "logical_clock" => Self::LogicalClock(ClockSetting::from_fields(line)?),
            "commit" => Self::Commit(Commit::deserialize(line).ok()?),
            "always" => Self::Always { always: assertions("always")? },
            "sometimes" => Self::Sometimes { sometimes: assertions("sometimes")? },
            "store" => Self::Store { store: line.get("store")?.clone() },
            _ => return None,
        })
    }
}

impl ClockSetting {
    /// The same clock, once its timer has advanced by `elapsed`. It is rounded down.
    pub fn after(self, elapsed: Span) -> Self {
        let gain = (self.rate * elapsed.0 as f64).floor();
        Self { value_ns: self.value_ns + Span(gain as i64), ..self }
    }

    /// Many languages print a time as `1.5e9` or `3.0`, and some put 64-bit numbers in quotes.
    pub(crate) fn from_fields(fields: &Value) -> Option<Self> {
        let value = &fields["value_ns"];
        let rounded = || {
            value
                .as_f64()
                .filter(|real| real.abs() < i64::MAX as f64)
                .map(|real| real.round() as i64)
        };
        let value_ns = value.as_i64().or_else(rounded).or_else(|| value.as_str()?.parse().ok())?;
        let rate = if fields["rate"].is_null() { 1.0 } else { fields["rate"].as_f64()? };
        Some(Self { value_ns: WallTime(value_ns), rate })
    }
}
