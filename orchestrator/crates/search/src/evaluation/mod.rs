//! Runs one candidate, and judges it.

pub(crate) mod behaviour;
pub(crate) mod gaps;
pub(crate) mod moments;
pub(crate) mod round_seen;
pub(crate) mod slice;
pub(crate) mod states;
pub(crate) mod storm;

use pulse_check::{Cause, Cure, Doubt, HANG, Judgement, Verdict};
use pulse_node::claim::Assertions;
use pulse_node::step::AnswerReuse;
use pulse_node::{NodeSet, RealTime, Span};
use pulse_property::Violation;
use pulse_scenario::{Plan, SHORT_ANSWER_TIME, Scenario};
use pulse_sim::{Observer, Simulate};
use pulse_topology::Problem;

use self::behaviour::BehaviourObserver;
use self::gaps::GapLog;
use self::moments::{Moment, MomentLog};
use self::states::{EarlyEnd, StateLog};
use self::storm::{Storm, StormDetector};
use crate::candidate::{ActiveWindow, Candidate, Tactic};
use crate::margin::{self, Approach, Approaches};
use crate::space::SearchSpace;
use crate::time_limit::TimeLimit;

/// What one run of a candidate showed.
pub(crate) struct Evaluation {
    pub approaches: Approaches,
    pub behaviour: BehaviourObserver,
    /// How many more cycles a figure needs to break its bound, if it was still growing at the end.
    pub cycles_to_a_bound: Option<i64>,
    pub duration: Span,
    pub violation: Option<Violation>,
    pub worth: Worth,
    /// Whether each `sometimes` assertion was reached.
    pub sometimes: Assertions,
    /// A mistake in the topology or its programs that left the run without a verdict.
    pub problem: Option<Problem>,
    pub has_checker_failed: bool,
}

/// What a run is worth as evidence that the protocol is sound.
pub(crate) enum Worth {
    /// It could have broken each bound, and all of its attack took effect.
    Judged,
    /// The same, but this part of its attack did nothing, as is common when attacks are drawn.
    JudgedInPart(Box<Doubt>),
    /// Only safety is promised, and that held until the run was ended early.
    SafeSoFar,
    /// It met its bounds, but could not have broken this one.
    Unbreakable(String),
    Inconclusive(Box<Doubt>),
    GivenUp,
}

impl Worth {
    fn of(judgement: Judgement) -> Self {
        let Judgement { verdict, unbreakable, inconclusive: mut doubts, .. } = judgement;
        let is_of_the_attack = |doubt: &Doubt| {
            doubt.cause == Cause::NoEffect && doubt.detail.cure != Some(Cure::GivePulseValue)
        };
        doubts.sort_by_key(is_of_the_attack);
        match (verdict, doubts.into_iter().next(), unbreakable.into_iter().next()) {
            (Verdict::Fail, ..) | (Verdict::Pass, _, None) => Self::Judged,
            (_, Some(doubt), _) if !is_of_the_attack(&doubt) => Self::Inconclusive(doubt.into()),
            (_, _, Some(bound)) => Self::Unbreakable(bound),
            (_, Some(doubt), None) => Self::JudgedInPart(doubt.into()),
            (Verdict::Inconclusive, None, None) => Self::GivenUp,
        }
    }
}

impl Evaluation {
    /// When the run was given up, if the correct nodes' messages kept triggering each other.
    pub(crate) fn storm(&self) -> Option<Span> {
        match self.behaviour.storm_detector.storm? {
            Storm::OfCorrectNodes(at) => Some(at),
            Storm::OfRules => None,
        }
    }

    /// The approach to the bound with this index, if the run gave a figure for it.
    pub(crate) fn approach(&self, index: usize) -> Option<Approach> {
        *self.approaches.get(index)?
    }

    pub(crate) fn into_moments(self) -> Vec<Moment> {
        self.behaviour.moment_log.map(|log| log.moments).unwrap_or_default()
    }

    pub(crate) fn stabilization(&self) -> Option<Span> {
        margin::stabilization(self.approaches.iter().flatten().copied())
    }
}

/// Whether a run's states are recorded, which slows it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum StateWatch {
    #[default]
    Off,
    WholeRun,
    /// The run may end with no verdict once the nodes have got over its attack.
    UntilSettled,
    /// The same, and also as soon as safety seems broken.
    UntilSettledOrUnsafe,
}

/// How to run a candidate. The default is what `orchestrator run` does with its topology, except
/// that a storm is given up.
#[derive(Clone, Copy, Default)]
pub(crate) struct EvaluationSettings {
    /// Whether to record races, which slows the run.
    pub watches_races: bool,
    /// The same for gaps.
    pub watches_gaps: bool,
    /// A deadline for convergence before the topology's. The run's end and the attack's times move
    /// with it.
    pub early_deadline: Option<Span>,
    /// Whether a core counts as hung long before the contract says so.
    pub shortens_answer_time: bool,
    /// Whether a storm may go on for seconds.
    pub raises_storm_limit: bool,
    pub states: StateWatch,
    /// Whether a core gets each request, also those whose answers are known.
    pub asks_every_request: bool,
}

impl EvaluationSettings {
    /// The settings for a run that should show `violation` again. A hang need not be waited out.
    pub(crate) fn to_repeat(violation: &Violation) -> Self {
        Self { shortens_answer_time: violation.kind == HANG, ..Self::default() }
    }
}

/// [`Evaluator::evaluate`] without the simulator's type. Tests put their own function in its place.
pub(crate) type EvaluateFn<'a> =
    dyn Fn(&Candidate, EvaluationSettings) -> anyhow::Result<Evaluation> + Sync + 'a;

/// Turns candidates into plans, simulates them, and judges the runs.
pub(crate) struct Evaluator<'a, S> {
    scenario: &'a Scenario,
    space: &'a SearchSpace,
    simulator: &'a S,
    /// The most that the correct nodes send in a cycle with no attack.
    baseline: Option<usize>,
}

impl<'a, S: Simulate> Evaluator<'a, S> {
    /// Runs the protocol once with no attack, to learn how many messages are normal. A promise that
    /// nothing feeds in that run is an error, and so is a checker that fails.
    pub(crate) fn new(
        scenario: &'a Scenario,
        space: &'a SearchSpace,
        simulator: &'a S,
        time_limit: &TimeLimit,
    ) -> anyhow::Result<Self> {
        let evaluator = Self { scenario, space, simulator, baseline: None };
        let no_attack = Candidate::plain(Tactic::Timing, space.all.len(), NodeSet::EMPTY);
        let honest = evaluator.evaluate(&no_attack, EvaluationSettings::default(), time_limit)?;
        if let Some(problem) = &honest.problem {
            return Err(scenario.explain(problem));
        }
        let storm_detector = honest.behaviour.storm_detector;
        let baseline = if storm_detector.storm.is_some() { 0 } else { storm_detector.busiest };
        Ok(Self { baseline: Some(baseline), ..evaluator })
    }

    /// Every run goes through a topology, so that the file that is saved replays exactly.
    pub(crate) fn plan(
        &self,
        candidate: &Candidate,
        settings: EvaluationSettings,
    ) -> anyhow::Result<Plan> {
        let deadline = settings.early_deadline.unwrap_or(self.space.lengths.deadline);
        let topology = self.space.topology_around(candidate, deadline);
        let mut plan = Plan::new(&topology, candidate.seed, self.simulator.known())
            .map_err(|problem| self.scenario.explain(&problem))?;
        if settings.early_deadline.is_some() {
            plan.spec.converge_within = deadline;
        }
        plan.answer_time = settings.shortens_answer_time.then_some(SHORT_ANSWER_TIME);
        if !settings.asks_every_request {
            plan.answer_reuse = AnswerReuse::Exact;
        }
        Ok(plan)
    }

    pub(crate) fn evaluate(
        &self,
        candidate: &Candidate,
        settings: EvaluationSettings,
        time_limit: &TimeLimit,
    ) -> anyhow::Result<Evaluation> {
        let space = self.space;
        let plan = self.plan(candidate, settings)?;
        let kinds = space.shape.kinds.len();
        let mut storm_detector = StormDetector::new(&plan, self.baseline);
        if settings.raises_storm_limit {
            storm_detector.raise_limit();
        }
        let mut behaviour =
            BehaviourObserver::new(&plan, kinds, settings.watches_races, storm_detector);
        behaviour.time_limit = time_limit.clone();
        let zero = RealTime(0) + plan.start_within;
        behaviour.gap_log = settings.watches_gaps.then(|| GapLog::new(&plan, kinds));
        behaviour.moment_log = space.has_timed_faults().then(|| MomentLog::new(zero, candidate));
        behaviour.state_log = (settings.states != StateWatch::Off).then(|| {
            let end =
                early_end(&plan, candidate).filter(|_| settings.states != StateWatch::WholeRun);
            let mut log = StateLog::new(space.rounds.clone(), (plan.n, plan.correct()), zero, end);
            log.ends_if_unsafe = settings.states == StateWatch::UntilSettledOrUnsafe;
            log
        });
        let history = self.simulator.run(&plan, &mut behaviour);
        let is_outside = behaviour.moment_log.as_ref().is_some_and(|log| log.has_outlived_a_crash);
        let mut judgement = match history {
            Ok(_) if is_outside => Judgement::default(),
            Ok(history) => pulse_check::judge(&plan, &history),
            Err(_) if behaviour.has_seen_enough() => Judgement::default(),
            Err(error) => return Err(error),
        };
        // The time limit interrupts a checker, which is no fault of the checker's.
        if behaviour.has_seen_enough() && !judgement.problems.is_empty() {
            judgement = Judgement::default();
        }
        let mut is_safe_so_far = false;
        if let Some(log) = behaviour.state_log.as_mut().filter(|log| log.has_ended_early()) {
            is_safe_so_far = space.promises_only_safety && !is_outside;
            judgement.sometimes = std::mem::take(&mut log.sometimes);
        }
        let has_checker_failed =
            judgement.inconclusive.iter().any(|doubt| doubt.cause == Cause::Checker);
        let approaches = space.bounds.approaches(&judgement);
        let cycles_to_a_bound = margin::cycles_to_a_bound(&approaches, &judgement);
        let violation =
            judgement.leading_violation().filter(|_| judgement.verdict == Verdict::Fail).cloned();
        Ok(Evaluation {
            approaches,
            behaviour,
            cycles_to_a_bound,
            duration: plan.duration,
            violation,
            sometimes: std::mem::take(&mut judgement.sometimes),
            problem: judgement.problems.pop(),
            has_checker_failed,
            worth: if is_safe_so_far { Worth::SafeSoFar } else { Worth::of(judgement) },
        })
    }
}

/// When a run may end early. `None` if its promises can be judged only on the whole of it.
fn early_end(plan: &Plan, candidate: &Candidate) -> Option<EarlyEnd> {
    let structure = &candidate.structure;
    let has_windows =
        structure.forgeries.iter().any(|forgery| forgery.during != ActiveWindow::default());
    let is_excused = !plan.promises.pulses || !structure.cuts.is_empty();
    if has_windows
        || !is_excused
        || plan.promises.checker.is_some()
        || plan.promises.clock.is_some()
    {
        return None;
    }
    let faults = candidate.timed_faults.iter().map(|fault| fault.end());
    let holds = structure.cuts.iter().filter_map(|cut| cut.links.held_until);
    let copies = structure.copies.iter().map(|copy| copy.after.max(copy.at));
    // Without cuts, each node gets a few turns as the leader.
    let turns = if structure.cuts.is_empty() { 2 * plan.n } else { plan.n };
    Some(EarlyEnd {
        after: faults.chain(holds).chain(copies).max().unwrap_or_default(),
        cut_rounds: structure.rounds().collect(),
        gst: structure.gst,
        results: turns,
        rounds: (!plan.promises.have_deadlines()).then_some(turns + 1),
    })
}
