//! What was kept of the time around a violation, and its files in a run directory.

pub(crate) mod excerpt;
pub(crate) mod experiment;
pub(crate) mod inventory;
pub(crate) mod lines;
mod nearest;
pub(crate) mod states;
pub(crate) mod whole_trace;

use pulse_history::{History, RunDir};
use pulse_node::{Interval, RealTime};
use pulse_scenario::Plan;
use pulse_trace::{TraceWriter, TracedMessage};

use self::excerpt::{Excerpt, KeptMessages};
use self::experiment::Experiment;
use self::inventory::{Inventory, ViolationKey};
use self::lines::{KeptLines, LineCollector, LoggedEvent, Restart};
use self::states::StateChange;
use self::whole_trace::WholeTrace;
use crate::focus::Focus;

/// The messages, log lines and states around a violation, and what replays showed of its causes.
#[derive(Clone, Debug, Default)]
pub struct ViolationEvidence {
    /// The time that `lines` and `states` cover.
    pub window: Interval,
    /// The part of the window for which `messages` has every message of the culprit and its peers.
    pub traced: Option<Interval>,
    /// Whether `messages` lacks some messages of other nodes.
    pub is_thinned: bool,
    pub messages: Vec<TracedMessage>,
    pub lines: Vec<LoggedEvent>,
    pub states: Vec<StateChange>,
    pub restarts: Vec<Restart>,
    pub replays: Vec<Experiment>,
    /// Whether the budget for replays ended before every cause was tried.
    pub is_search_cut: bool,
    /// Whether some replay came to nothing, since the user's checker failed or took too long.
    pub has_checker_failed: bool,
}

impl ViolationEvidence {
    pub(super) fn new(
        window: Interval,
        kept: Option<KeptMessages>,
        lines: LineCollector,
        states: Vec<StateChange>,
    ) -> Self {
        let KeptLines { events: lines, states: logged_states, restarts } = lines.finish();
        Self {
            window,
            traced: kept.as_ref().map(|kept| kept.complete),
            is_thinned: kept.as_ref().is_some_and(|kept| kept.is_thinned),
            messages: kept.map(|kept| kept.messages).unwrap_or_default(),
            lines,
            states: if states.is_empty() { logged_states } else { states },
            restarts,
            is_search_cut: false,
            has_checker_failed: false,
            replays: Vec::new(),
        }
    }

    /// The messages that a replay proved to matter, in order of arrival.
    pub(crate) fn causes(&self) -> impl Iterator<Item = &TracedMessage> {
        self.replays.iter().flat_map(Experiment::few_causes)
    }

    /// Reads whatever a run directory has on `focus`. That may be its logs alone.
    pub fn load(
        dir: &RunDir,
        plan: &Plan,
        history: &History,
        focus: &Focus,
    ) -> anyhow::Result<Self> {
        let always = Interval::new(RealTime(i64::MIN), RealTime::NEVER);
        let inventory = Inventory::load(dir)?.unwrap_or_else(|| Inventory::new([always], &[]));
        let is_same_violation = inventory.violation == Some(ViolationKey::of(focus));
        let window = inventory.window.filter(|_| is_same_violation).unwrap_or(focus.window);
        let is_in_plan = |node| plan.all().contains(node);

        let mut kept = None;
        if let Some(traced) = inventory.traced.iter().find(|interval| interval.contains(focus.at)) {
            // Nothing happens before the clock's zero.
            let from = if traced.from > RealTime(0) { traced.from } else { always.from };
            let mut excerpt = Excerpt::new(focus, window.within(Interval { from, ..*traced }));
            let take = |message: TracedMessage| {
                if is_in_plan(message.from) && is_in_plan(message.to) {
                    excerpt.offer((message.from, message.to), message.at(), || message);
                }
            };
            kept = pulse_trace::read(&dir.trace(), take)?.then(|| excerpt.finish());
        }
        let mut lines = LineCollector::new(plan, focus, window);
        let mut states = Vec::new();
        lines.read(dir, plan, history)?;
        if is_same_violation {
            let take =
                |change: StateChange| states.extend(is_in_plan(change.node).then_some(change));
            pulse_trace::read(&dir.states(), take)?;
        }
        let evidence = Self::new(window, kept, lines, states);
        let replays = if is_same_violation { inventory.replays } else { Vec::new() };
        Ok(Self {
            is_thinned: evidence.is_thinned || inventory.thinned,
            replays,
            is_search_cut: is_same_violation && inventory.replays_cut,
            has_checker_failed: is_same_violation && inventory.checker_failed,
            ..evidence
        })
    }

    /// Writes what replays found. Messages are written only for the time that `whole` does not cover.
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
        self.messages
            .iter()
            .filter(|message| message.at() > until)
            .try_for_each(|message| file.write(message))?;
        file.finish()?;
        if !self.states.is_empty() {
            let mut file = TraceWriter::create(dir.states())?;
            self.states.iter().try_for_each(|change| file.write(change))?;
            file.finish()?;
        }
        let mut inventory = Inventory::new([head].into_iter().chain(tail), &[]);
        inventory.thinned = self.is_thinned && tail.is_some();
        inventory.violation = Some(ViolationKey::of(focus));
        inventory.window = Some(self.window);
        inventory.replays = self.replays.clone();
        inventory.replays_cut = self.is_search_cut;
        inventory.checker_failed = self.has_checker_failed;
        inventory.save(dir)
    }
}
