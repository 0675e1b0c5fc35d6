//! What was kept of the time around a violation, and its files in a run directory.

pub mod excerpt;
pub mod experiment;
pub mod inventory;
pub mod lines;
mod nearest;
pub mod states;
pub mod whole_trace;

use pulse_history::{History, RunDir};
use pulse_node::{Interval, RealTime};
use pulse_scenario::Plan;
use pulse_trace::{TraceWriter, TracedMessage};

use self::excerpt::{Excerpt, Kept};
use self::experiment::Trial;
use self::inventory::{Inventory, Subject};
use self::lines::{Line, Lines};
use self::states::Change;
use self::whole_trace::WholeTrace;
use crate::focus::Focus;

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
        let mut inventory = Inventory::new([head].into_iter().chain(tail), &[]);
        inventory.thinned = self.is_thinned && tail.is_some();
        inventory.violation = Some(Subject::of(focus));
        inventory.window = Some(self.window);
        inventory.replays = self.replays.clone();
        inventory.replays_cut = self.is_search_cut;
        inventory.save(dir)
    }
}
