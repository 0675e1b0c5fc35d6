//! `evidence.json`, the index of a run directory's evidence. Its format is released.

use pulse_history::RunDir;
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_text::name_of;
use serde::{Deserialize, Serialize};

use super::experiment::Trial;
use crate::focus::Focus;

const FORMAT: u32 = 1;

/// Tells one violation from another. After a change of `spec`, `check` may find a new one first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subject {
    kind: String,
    at_ns: RealTime,
    nodes: Vec<NodeId>,
}

impl Subject {
    pub fn of(Focus { violation, at, .. }: &Focus) -> Self {
        Self { kind: name_of(violation.kind), at_ns: *at, nodes: violation.nodes.clone() }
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
    /// What the rest is about.
    pub violation: Option<Subject>,
    pub window: Option<Interval>,
    pub replays: Vec<Trial>,
    /// Whether the budget for replays ended before all was tried.
    pub replays_cut: bool,
}

impl Inventory {
    /// The times that were `covered` are in order.
    pub fn new(covered: impl IntoIterator<Item = Interval>, gaps: &[Interval]) -> Self {
        let mut traced: Vec<Interval> = covered.into_iter().filter(|it| it.from <= it.to).collect();
        traced.dedup_by(|next, kept| {
            let joins = next.from <= kept.to + Span::TICK;
            kept.to = if joins { kept.to.max(next.to) } else { kept.to };
            joins
        });
        for gap in gaps {
            let around = |it: Interval| {
                let before = Interval::new(it.from, it.to.min(gap.from - Span::TICK));
                [before, Interval::new(it.from.max(gap.to + Span::TICK), it.to)]
            };
            traced = traced.into_iter().flat_map(around).filter(|it| it.from <= it.to).collect();
        }
        Self {
            format: FORMAT,
            traced,
            thinned: false,
            violation: None,
            window: None,
            replays: Vec::new(),
            replays_cut: false,
        }
    }

    pub fn save(&self, dir: &RunDir) -> anyhow::Result<()> {
        dir.write(RunDir::INVENTORY_FILE, &(serde_json::to_string_pretty(self)? + "\n"))
    }

    pub(super) fn load(dir: &RunDir) -> anyhow::Result<Option<Self>> {
        let cure = "restore the file, or remove it";
        dir.read_json(RunDir::INVENTORY_FILE, FORMAT, |it: &Self| it.format, cure)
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
