//! What was kept of the time around a violation, and its files in a run directory.

use pulse_history::{History, RunDir};
use pulse_node::{Interval, NodeId, RealTime, Span};
use pulse_scenario::Plan;
use pulse_text::name_of;
use pulse_trace::{TraceWriter, TracedMessage};
use serde::{Deserialize, Serialize};

use super::causes::Trial;
use super::excerpt::{Excerpt, Kept};
use super::lines::{Line, Lines};
use super::states::Change;
use super::{Focus, WholeTrace};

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

    fn load(dir: &RunDir) -> anyhow::Result<Option<Self>> {
        let cure = "restore the file, or remove it";
        dir.read_json(RunDir::INVENTORY_FILE, FORMAT, |it: &Self| it.format, cure)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// The time of the lines and the states.
    pub window: Interval,
    /// The part of it for which `messages` has all of the culprit and its peers.
    pub traced: Option<Interval>,
    /// Whether it lacks some of other nodes.
    pub is_thinned: bool,
    pub messages: Vec<TracedMessage>,
    pub lines: Vec<Line>,
    pub states: Vec<Change>,
    pub replays: Vec<Trial>,
    pub is_search_cut: bool,
}

impl Evidence {
    pub(super) fn new(
        window: Interval,
        kept: Option<Kept>,
        lines: Lines,
        states: Vec<Change>,
    ) -> Self {
        let (lines, logged_states) = lines.finish();
        Self {
            window,
            traced: kept.as_ref().map(|kept| kept.complete),
            is_thinned: kept.as_ref().is_some_and(|kept| kept.is_thinned),
            messages: kept.map(|kept| kept.messages).unwrap_or_default(),
            lines,
            states: if states.is_empty() { logged_states } else { states },
            is_search_cut: false,
            replays: Vec::new(),
        }
    }

    /// The messages that a replay proved to matter, in order of arrival.
    pub fn causes(&self) -> impl Iterator<Item = &TracedMessage> {
        self.replays.iter().flat_map(Trial::few_causes)
    }

    /// Whatever a run directory has on `focus`. That may be its logs alone.
    pub fn load(
        dir: &RunDir,
        plan: &Plan,
        history: &History,
        focus: &Focus,
    ) -> anyhow::Result<Self> {
        let always = Interval::new(RealTime(i64::MIN), RealTime::NEVER);
        let inventory = Inventory::load(dir)?.unwrap_or_else(|| Inventory::new([always], &[]));
        let is_on_it = inventory.violation == Some(Subject::of(focus));
        let window = inventory.window.filter(|_| is_on_it).unwrap_or(focus.window);
        let is_of_the_plan = |node| plan.all().contains(node);

        let mut kept = None;
        if let Some(traced) = inventory.traced.iter().find(|it| it.contains(focus.at)) {
            // Nothing happens before the clock's zero.
            let from = if traced.from > RealTime(0) { traced.from } else { always.from };
            let mut excerpt = Excerpt::new(focus, window.within(Interval { from, ..*traced }));
            let take = |it: TracedMessage| {
                if is_of_the_plan(it.from) && is_of_the_plan(it.to) {
                    excerpt.offer((it.from, it.to), it.at(), || it);
                }
            };
            kept = pulse_trace::read(&dir.trace(), take)?.then(|| excerpt.finish());
        }
        let (mut lines, mut states) = (Lines::new(plan, focus, window), Vec::new());
        lines.read(dir, plan, history)?;
        if is_on_it {
            let take = |it: Change| states.extend(is_of_the_plan(it.node).then_some(it));
            pulse_trace::read(&dir.states(), take)?;
        }
        let evidence = Self::new(window, kept, lines, states);
        let replays = if is_on_it { inventory.replays } else { Vec::new() };
        Ok(Self {
            is_thinned: evidence.is_thinned || inventory.thinned,
            replays,
            is_search_cut: is_on_it && inventory.replays_cut,
            ..evidence
        })
    }

    /// Writes what replays found. Its messages go where `whole` has none.
    pub fn save(
        &self,
        dir: &RunDir,
        focus: &Focus,
        whole: Option<WholeTrace>,
    ) -> anyhow::Result<()> {
        let (until, mut file) = match whole {
            Some(whole) => (whole.until(), whole.file),
            None => (RealTime(i64::MIN), TraceWriter::create(dir.trace())?),
        };
        let head = Interval::new(RealTime(0), until);
        let tail = self.traced.filter(|traced| traced.to > until);
        self.messages.iter().filter(|it| it.at() > until).try_for_each(|it| file.write(it))?;
        file.finish()?;
        if !self.states.is_empty() {
            let mut file = TraceWriter::create(dir.states())?;
            self.states.iter().try_for_each(|it| file.write(it))?;
            file.finish()?;
        }
        let inventory = Inventory {
            thinned: self.is_thinned && tail.is_some(),
            violation: Some(Subject::of(focus)),
            window: Some(self.window),
            replays: self.replays.clone(),
            replays_cut: self.is_search_cut,
            ..Inventory::new([head].into_iter().chain(tail), &[])
        };
        inventory.save(dir)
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
