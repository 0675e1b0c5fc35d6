//! A stretch of real time.

use serde::{Deserialize, Serialize};

use crate::{RealTime, Span};

/// A stretch of time that includes its ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs)]
pub struct Interval {
    #[serde(rename = "from_ns")]
    pub from: RealTime,
    #[serde(rename = "to_ns")]
    pub to: RealTime,
}

#[expect(missing_docs)]
impl Interval {
    pub fn new(from: RealTime, to: RealTime) -> Self {
        Self { from, to }
    }

    pub fn length(self) -> Span {
        self.to - self.from
    }

    /// The part that lies in `other`. Its length is negative if there is none.
    pub fn within(self, other: Self) -> Self {
        Self::new(self.from.max(other.from), self.to.min(other.to))
    }

    /// The least stretch that holds both it and `other`, if there is one.
    pub fn spanning(self, other: Option<Self>) -> Self {
        other.map_or(self, |other| Self::new(self.from.min(other.from), self.to.max(other.to)))
    }

    /// How much of it `parts` cover between them.
    pub fn covered_by(self, parts: impl Iterator<Item = Self>) -> Span {
        let mut parts: Vec<Self> = parts.filter(|part| part.overlaps(self)).collect();
        parts.sort_by_key(|part| part.from);
        let mut rest = self;
        let mut covered = Span::ZERO;
        for part in parts {
            covered = covered + part.within(rest).length().max(Span::ZERO);
            rest.from = rest.from.max(part.to);
        }
        covered
    }

    pub fn contains(self, time: RealTime) -> bool {
        self.from <= time && time <= self.to
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.from <= other.to && other.from <= self.to
    }

    /// The part of the sorted `times` that lies inside.
    pub fn slice(self, times: &[RealTime]) -> &[RealTime] {
        let rest = &times[times.partition_point(|&time| time < self.from)..];
        &rest[..rest.partition_point(|&time| time <= self.to)]
    }
}
