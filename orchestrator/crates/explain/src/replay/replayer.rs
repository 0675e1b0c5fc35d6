//! Runs a failed simulation again and again, within one budget of steps.

use std::time::{Duration, Instant};

use pulse_check::{HANG, Judgement, LIVENESS};
use pulse_node::{Interval, RealTime, Span};
use pulse_property::{Measurements, Ms, Violation};
use pulse_scenario::{Messages, Plan, SHORT_ANSWER_TIME};

use super::draws::{RecordedDraws, RepeatedDraws};
use super::filter::{DeliveredMessage, FilterMatches, MessageFilter};
use super::tracer::Tracer;
use super::window::WindowRecorder;
use crate::evidence::ViolationEvidence;
use crate::evidence::experiment::Omission;
use crate::evidence::inventory::ViolationKey;
use crate::focus::Focus;

/// The budget of all replays together. It counts steps and not time, so that a seed always gives the
/// same account.
const STEPS: u64 = 3_000_000;
const STEPS_OF_CORES: u64 = 60_000;
/// Starting a replay has a cost too, so each is charged at least one such share of the budget.
const MOST_REPLAYS: u64 = 60;
/// A replay that takes so many times the steps of the run has set off a flood of messages, and is given up.
const MOST_GROWTH: u64 = 4;
/// A core that hangs does so again in each replay.
const MOST_REPLAYS_OF_A_HUNG_CORE: u64 = 8;
/// The user's checker takes no steps, so the replays that ask it have a limit in time as well.
const TIME_WITH_A_CHECKER: Duration = Duration::from_secs(20);

/// What one replay showed.
pub(crate) struct ReplayResult {
    pub violations: Vec<Violation>,
    /// The moments at which a promise was put to the test.
    pub judged_at: Vec<Ms>,
    /// Up to when the replay was judged.
    pub until: RealTime,
    pub is_whole_run: bool,
    pub matches: FilterMatches,
}

/// Simulates a plan under a tracer, and judges the run. `None` if the run broke down.
type SimulateAndJudge<'a> = dyn Fn(&Plan, &mut Tracer<'_>) -> Option<Judgement> + 'a;

/// Replays one run, and charges each replay to a budget.
pub(crate) struct Replayer<'a> {
    pub plan: &'a Plan,
    pub focus: &'a Focus,
    run: &'a SimulateAndJudge<'a>,
    may_go_on: &'a dyn Fn() -> bool,
    /// Those of the unchanged run, which every replay repeats.
    draws: RecordedDraws,
    /// How long a replay runs: enough to see the violation, and whether it only comes a little later.
    length: Span,
    /// The steps of a replay of that length.
    cost: u64,
    budget: u64,
    least_charge: u64,
    /// Whether a replay was left undone for want of budget.
    pub is_out_of_budget: bool,
    /// Until when replays ask the user's checker. `None` if the violation comes without it.
    asks_checker_until: Option<Instant>,
    /// Whether a replay was left undone since that time had passed.
    pub has_waited_too_long: bool,
}

impl<'a> Replayer<'a> {
    pub(crate) fn new(
        plan: &'a Plan,
        focus: &'a Focus,
        run: &'a SimulateAndJudge<'a>,
        may_go_on: &'a dyn Fn() -> bool,
    ) -> Self {
        let last = (focus.window.to - focus.zero).max(focus.violation.at_ms.0);
        // A violation may come before time zero, from which a run's length counts.
        let last = if focus.violation.property == LIVENESS { last } else { last.max(Span::ZERO) };
        let budget = if plan.messages == Messages::Cores { STEPS_OF_CORES } else { STEPS };
        let is_hang = focus.violation.kind == HANG;
        Self {
            plan,
            focus,
            run,
            may_go_on,
            draws: RecordedDraws::default(),
            length: plan.duration.min(last + plan.bounds().cycle_max),
            cost: 0,
            budget,
            is_out_of_budget: false,
            asks_checker_until: None,
            has_waited_too_long: false,
            least_charge: budget / if is_hang { MOST_REPLAYS_OF_A_HUNG_CORE } else { MOST_REPLAYS },
        }
    }

    /// The first replay, which records the focus's window. `None` if the violation does not recur.
    pub(crate) fn reproduce(&mut self) -> Option<(ViolationEvidence, Vec<DeliveredMessage>)> {
        self.record_window(self.focus.window).or_else(|| {
            // A protocol's own checks may look further ahead, and the user's checker reads a whole run.
            let has_checker = self.plan.promises.checker.is_some();
            (has_checker || self.length < self.plan.duration).then_some(())?;
            self.length = self.plan.duration;
            self.asks_checker_until = has_checker.then(|| Instant::now() + TIME_WITH_A_CHECKER);
            self.record_window(self.focus.window)
        })
    }

    fn plan_for(&self, duration: Span) -> Plan {
        let is_hang = self.focus.violation.kind == HANG;
        let mut plan = self.plan.clone();
        plan.duration = duration;
        plan.promises.checker.take_if(|_| self.asks_checker_until.is_none());
        plan.answer_time = plan.answer_time.or(is_hang.then_some(SHORT_ANSWER_TIME));
        plan
    }

    /// Replays the run unchanged. Returns the evidence of `window`, and the messages that may be causes.
    pub(crate) fn record_window(
        &mut self,
        window: Interval,
    ) -> Option<(ViolationEvidence, Vec<DeliveredMessage>)> {
        let plan = self.plan_for(self.length);
        let mut tracer = Tracer::new(&plan);
        tracer.recorder = Some(WindowRecorder::new(&plan, self.focus, window));
        tracer.recorded_draws = Some(RecordedDraws::default());
        tracer.may_go_on = self.asks_checker_until.map(|_| self.may_go_on);
        let judgement = (self.run)(&plan, &mut tracer)?;
        let again = ViolationKey::new(judgement.leading_violation()?, judgement.time_zero_ns);
        self.cost = tracer.steps;
        self.draws = tracer.recorded_draws.unwrap_or_default();
        let mut recorder = tracer.recorder.filter(|_| again == ViolationKey::of(self.focus))?;
        let suspects = std::mem::take(&mut recorder.suspects).into();
        Some((recorder.finish(), suspects))
    }

    /// Replays up to just past the violation. `None` if the budget is spent, or the run broke down.
    pub(crate) fn without(
        &mut self,
        what: Omission,
        filter: Option<MessageFilter>,
    ) -> Option<ReplayResult> {
        if self.has_waited_too_long {
            return None;
        }
        if !(self.may_go_on)() {
            self.budget = 0;
        }
        self.is_out_of_budget |= self.replays_left() == 0;
        self.run_for(self.length, what, filter)
    }

    pub(crate) fn replays_left(&self) -> u64 {
        self.budget / self.cost.max(self.least_charge)
    }

    /// Like [`Self::without`], but to the end of the run. `None` if that replay went so far already.
    pub(crate) fn whole_run_without(
        &mut self,
        what: Omission,
        filter: Option<MessageFilter>,
    ) -> Option<ReplayResult> {
        (self.length < self.plan.duration)
            .then(|| self.run_for(self.plan.duration, what, filter))?
    }

    fn run_for(
        &mut self,
        duration: Span,
        what: Omission,
        filter: Option<MessageFilter>,
    ) -> Option<ReplayResult> {
        let expected = (self.cost as f64 * duration.in_units_of(self.length)) as u64;
        self.budget = self.budget.checked_sub(expected.max(self.least_charge))?;
        let mut plan = self.plan_for(duration);
        what.remove_from(&mut plan);
        let deadline = self.asks_checker_until;
        let is_late = || deadline.is_some_and(|deadline| Instant::now() > deadline);
        let may_go_on = || (self.may_go_on)() && !is_late();
        let mut tracer = Tracer::new(&plan);
        tracer.may_go_on = deadline.map(|_| &may_go_on as _);
        tracer.filter = filter;
        tracer.repeated_draws = Some(RepeatedDraws::new(&self.draws, plan.cycle / 2));
        tracer.most_steps = expected.max(self.least_charge) * MOST_GROWTH;
        let judgement = (self.run)(&plan, &mut tracer);
        self.budget = self.budget.saturating_sub(tracer.steps.saturating_sub(expected));
        self.has_waited_too_long |= judgement.is_none() && is_late();
        let Judgement { violations, time_zero_ns, observed_ms, measurements, .. } = judgement?;
        let judged_at = measurements.iter().flat_map(Measurements::judged_at).collect();
        let is_whole_run = duration == self.plan.duration;
        // A pulse that the others have yet to follow is not judged.
        let unjudged = if is_whole_run { Span::ZERO } else { plan.bounds().skew };
        let until = time_zero_ns + observed_ms.0 - unjudged;
        Some(ReplayResult { violations, judged_at, until, is_whole_run, matches: tracer.matches })
    }
}
