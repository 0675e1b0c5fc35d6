//! `evidence.json`, the index of a run directory's evidence. Its format is released.

use pulse_history::RunDir;
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_property::Violation;
use serde::{Deserialize, Serialize};

use super::experiment::Experiment;
use crate::focus::Focus;

const FORMAT: u32 = 1;

/// Tells one violation from another. After a change of `spec`, `check` may find a new one first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViolationKey {
    kind: String,
    at_ns: RealTime,
    nodes: Vec<NodeId>,
}

impl ViolationKey {
    pub fn of(focus: &Focus) -> Self {
        Self::new(&focus.violation, focus.zero)
    }

    pub(crate) fn new(violation: &Violation, zero: RealTime) -> Self {
        let at_ns = zero + violation.seen_ms().0;
        Self { kind: violation.kind.name.to_owned(), at_ns, nodes: violation.nodes.clone() }
    }
}

/// `evidence.json`: what the trace covers, and what the replays showed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inventory {
    format: u32,
    /// The times for which `trace.jsonl` has every message.
    pub traced: Vec<Interval>,
    /// Whether that holds only for the messages of the culprit and its peers.
    pub thinned: bool,
    /// The violation that the fields below are about.
    pub violation: Option<ViolationKey>,
    pub window: Option<Interval>,
    pub replays: Vec<Experiment>,
    /// Whether the budget for replays ended before every cause was tried.
    pub replays_cut: bool,
    /// Whether the user's checker failed in some replay, or took too long.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub checker_failed: bool,
}

impl Inventory {
    /// An inventory of a trace that has the times `covered`, which must be in order, less the `gaps`.
    pub fn new(covered: impl IntoIterator<Item = Interval>, gaps: &[Interval]) -> Self {
        let mut traced: Vec<Interval> =
            covered.into_iter().filter(|interval| interval.from <= interval.to).collect();
        traced.dedup_by(|next, kept| {
            let joins = next.from <= kept.to + Span::TICK;
            kept.to = if joins { kept.to.max(next.to) } else { kept.to };
            joins
        });
        for gap in gaps {
            let around = |interval: Interval| {
                let before = Interval::new(interval.from, interval.to.min(gap.from - Span::TICK));
                [before, Interval::new(interval.from.max(gap.to + Span::TICK), interval.to)]
            };
            traced = traced
                .into_iter()
                .flat_map(around)
                .filter(|interval| interval.from <= interval.to)
                .collect();
        }
        Self {
            format: FORMAT,
            traced,
            thinned: false,
            violation: None,
            window: None,
            replays: Vec::new(),
            replays_cut: false,
            checker_failed: false,
        }
    }

    pub fn save(&self, dir: &RunDir) -> anyhow::Result<()> {
        dir.write(RunDir::INVENTORY_FILE, &(serde_json::to_string_pretty(self)? + "\n"))
    }

    pub(super) fn load(dir: &RunDir) -> anyhow::Result<Option<Self>> {
        let cure = "restore the file, or remove it";
        dir.read_json(RunDir::INVENTORY_FILE, FORMAT, |inventory: &Self| inventory.format, cure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_traced_times_are_joined_and_leave_out_each_gap() {
        let during = |(from, to)| Interval::new(RealTime(from), RealTime(to));
        let covered = [(0, 10), (11, 20), (30, 40), (9, 8)].map(during);
        let traced = Inventory::new(covered, &[(5, 6), (35, 50)].map(during)).traced;
        assert_eq!(traced, [(0, 4), (7, 20), (30, 34)].map(during));
    }
}
