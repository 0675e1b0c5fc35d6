//! Runs one candidate, and judges it.

use pulse_check::Verdict;
use pulse_node::{NodeSet, Span};
use pulse_property::Violation;
use pulse_scenario::{Plan, SHORT_ANSWER_TIME, Scenario};
use pulse_sim::{Observer, Simulate};

use super::arena::Arena;
use super::behaviour::Behaviour;
use super::candidate::{Candidate, Tactic};
use super::margin::{self, Approaches};
use super::storm::{Storm, StormWatch};

/// What one run of a candidate showed.
pub struct Trial {
    pub approaches: Approaches,
    pub behaviour: Behaviour,
    /// If a figure was still creeping towards its bound at the end: how many more cycles it needs.
    pub cycles_to_a_bound: Option<i64>,
    pub duration: Span,
    pub violation: Option<Violation>,
}

impl Trial {
    /// When the run was given up, because the correct nodes' messages set each other off.
    pub fn storm(&self) -> Option<Span> {
        match self.behaviour.watch.storm? {
            Storm::OfCorrectNodes(at) => Some(at),
            Storm::OfRules => None,
        }
    }

    pub fn stabilization(&self) -> Option<Span> {
        margin::stabilization(self.approaches.iter().flatten().copied())
    }
}

/// How to run a candidate. The default is what `run` does with its topology, but gives up a storm.
#[derive(Clone, Copy, Default)]
pub struct Terms {
    pub watches_races: bool,
    /// A deadline for convergence before the topology's. The run and its moments move with it.
    pub early_deadline: Option<Span>,
    /// Whether a core counts as hung long before the contract says so.
    pub is_impatient: bool,
    /// Whether a storm may go on for seconds.
    pub bears_storms: bool,
}

pub type Referee<'a> = dyn Fn(&Candidate, Terms) -> anyhow::Result<Trial> + Sync + 'a;

pub struct Court<'a, S> {
    scenario: &'a Scenario,
    arena: &'a Arena,
    simulator: &'a S,
    /// The most that the correct nodes send in a cycle with no attack.
    calm: Option<usize>,
}

impl<'a, S: Simulate> Court<'a, S> {
    pub fn new(scenario: &'a Scenario, arena: &'a Arena, simulator: &'a S) -> anyhow::Result<Self> {
        let court = Self { scenario, arena, simulator, calm: None };
        let no_attack = Candidate::plain(Tactic::Timing, arena.all.len(), NodeSet::EMPTY);
        let watch = court.judge(&no_attack, Terms::default())?.behaviour.watch;
        let calm = if watch.storm.is_some() { 0 } else { watch.busiest };
        Ok(Self { calm: Some(calm), ..court })
    }

    /// Every run goes through a topology, so that the file that is saved replays exactly.
    pub fn plan(&self, candidate: &Candidate, terms: Terms) -> anyhow::Result<Plan> {
        let deadline = terms.early_deadline.unwrap_or(self.arena.spec.converge_within);
        let topology = self.arena.topology_around(candidate, deadline);
        let mut plan = Plan::new(&topology, candidate.seed, self.simulator.known())
            .map_err(|problem| self.scenario.explain(&problem))?;
        if terms.early_deadline.is_some() {
            plan.spec.converge_within = deadline;
        }
        plan.answer_time = terms.is_impatient.then_some(SHORT_ANSWER_TIME);
        Ok(plan)
    }

    pub fn judge(&self, candidate: &Candidate, terms: Terms) -> anyhow::Result<Trial> {
        let (arena, plan) = (self.arena, self.plan(candidate, terms)?);
        let (kinds, mut watch) = (arena.names.kinds.len(), StormWatch::new(&plan, self.calm));
        if terms.bears_storms {
            watch.bear_one_runaway();
        }
        let mut behaviour = Behaviour::new(&plan, kinds, terms.watches_races, watch);
        let judgement = match self.simulator.run(&plan, &mut behaviour) {
            Ok(history) => pulse_check::judge(&plan, &history),
            Err(_) if behaviour.has_seen_enough() => pulse_check::Judgement::default(),
            Err(error) => return Err(error),
        };
        let approaches = margin::approaches(&arena.bounds, &judgement);
        let cycles_to_a_bound = margin::cycles_to_a_bound(&approaches, &judgement);
        let violation =
            judgement.leading_violation().filter(|_| judgement.verdict == Verdict::Fail).cloned();
        Ok(Trial { approaches, behaviour, cycles_to_a_bound, duration: plan.duration, violation })
    }
}
