//! Searches the simulator for the worst adversary, and shrinks what it finds.

mod account;
mod arena;
mod behaviour;
mod candidate;
mod findings;
mod margin;
mod mutation;
mod oddities;
mod races;
mod records;
mod search;
mod shrink;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use pulse_node::{Dice, Span};

pub use findings::Findings;

use crate::check::{self, Ms, Property, Verdict, Violation};
use crate::plan::Plan;
use crate::sim::Simulate;
use crate::topology::Scenario;
use account::Narrator;
use arena::Arena;
use behaviour::Behaviour;
use candidate::Candidate;
use findings::{Closest, Counterexample};
use margin::{Approach, Approaches};
use search::{Board, Climber};

const SHRINK_WALK_STEPS: u32 = 3000;
/// Shrinking takes a second or two at n = 4. This bounds it for large systems.
const SHRINK_TIME: Duration = Duration::from_secs(20);
/// For all of the closest approaches together, and for a counterexample after Ctrl-C.
const TIDY_TIME: Duration = Duration::from_secs(2);

pub struct Options<'a> {
    pub time: Duration,
    pub max_runs: u64,
    pub seed: u64,
    /// False for the baseline of benchmarks.
    pub guided: bool,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
    /// Called often, with the count of runs and the least margins so far.
    pub on_progress: &'a (dyn Fn(u64, String) + Sync),
}

/// What one run of a candidate showed.
struct Trial {
    d: Span,
    cycle: Span,
    approaches: Approaches,
    behaviour: Behaviour,
    violation: Option<Violation>,
}

impl Trial {
    fn stabilization(&self) -> Option<Span> {
        margin::stabilization(self.approaches.iter().flatten().copied())
    }
}

/// How to run a candidate. The default is just what `run` does with its topology.
#[derive(Clone, Copy, Default)]
struct Terms {
    watches_races: bool,
    /// A deadline for convergence before the topology's. The run is shorter by the difference.
    early_deadline: Option<Span>,
}

type Referee<'a> = dyn Fn(&Candidate, Terms) -> anyhow::Result<Trial> + Sync + 'a;

pub fn hunt(
    scenario: &Scenario,
    options: &Options<'_>,
    simulator: &impl Simulate,
) -> anyhow::Result<Findings> {
    let known = simulator.known();
    let given = scenario.plan_knowing(options.seed, known)?;
    let arena = Arena::new(&scenario.topology, &given, known);
    ensure!(
        !arena.kinds.is_empty(),
        "an honest run of this core sends no message\n  cure: see what `orchestrator run --backend sim` makes of it"
    );
    // Every run goes through a topology, so that the file that is saved replays exactly.
    let plan_of = |candidate: &Candidate| {
        Plan::new(&arena.topology(candidate), candidate.seed, known)
            .map_err(|problem| scenario.explain(&problem))
    };
    let referee = |candidate: &Candidate, terms: Terms| {
        let mut plan = plan_of(candidate)?;
        let bounds = plan.bounds();
        if let Some(deadline) = terms.early_deadline {
            plan.duration = plan.duration - (plan.spec.converge_within - deadline);
            plan.spec.converge_within = deadline;
        }
        let mut behaviour = Behaviour::new(&plan, arena.kinds.len(), terms.watches_races);
        let judgement = check::judge(&plan, &simulator.run(&plan, &mut behaviour)?);
        let approaches = margin::approaches(&arena.bounds, &bounds, &judgement);
        // A crash ends the run, and what else is amiss may follow from that.
        let mut violations = judgement.violations.into_iter();
        let crash = violations.as_slice().iter().position(|it| it.property == Property::Liveness);
        let violation =
            violations.nth(crash.unwrap_or(0)).filter(|_| judgement.verdict == Verdict::Fail);
        Ok(Trial { d: plan.d, cycle: plan.cycle, approaches, behaviour, violation })
    };
    let began = Instant::now();
    let board = search(&arena, &referee, options);
    let mut findings = Findings {
        format: 1,
        name: given.name.clone(),
        seed: options.seed,
        d_ms: Ms(given.d),
        cycle_ms: Ms(given.cycle),
        runs: board.runs.into_inner(),
        search_seconds: began.elapsed().as_secs_f64(),
        counterexample: None,
        closest: Vec::new(),
    };
    let Some(failure) = board.failure.into_inner().transpose()? else {
        let records =
            board.records.into_inner().map_err(|_| anyhow!("a search thread panicked"))?;
        findings.closest = records
            .0
            .into_iter()
            .enumerate()
            .filter_map(|(index, it)| Some(tidy(&arena, &referee, index, it?)))
            .collect();
        return Ok(findings);
    };
    let violation_of = |candidate: &Candidate| referee(candidate, Terms::default()).ok()?.violation;
    let unrepeatable = "the failure did not repeat; a protocol must depend on its inputs alone";
    let found = violation_of(&failure).context(unrepeatable)?;
    let is_of_pulses =
        |it: &Violation| !matches!(it.property, Property::Own(_) | Property::Liveness);
    let is_alike =
        |it: Violation| it.kind == found.kind || (is_of_pulses(&it) && is_of_pulses(&found));
    let deadline = Instant::now() + if (options.is_cancelled)() { TIDY_TIME } else { SHRINK_TIME };
    let shrunk = shrink::shrink(
        &arena,
        failure,
        &|it| violation_of(it).is_some_and(is_alike),
        SHRINK_WALK_STEPS,
        deadline,
    );

    let (plan, violation) = (plan_of(&shrunk)?, violation_of(&shrunk).context(unrepeatable)?);
    let mut narrator = Narrator::new(&plan, &violation);
    simulator.run(&plan, &mut narrator)?;
    let account = narrator.finish();
    let comment: String = account.lines().map(|line| format!("# {line}\n")).collect();
    findings.counterexample = Some(Counterexample {
        yaml: format!("{}\n{comment}", arena.topology(&shrunk).to_yaml()),
        rules: shrunk.rules.len(),
        needs_simulator: plan.needs_simulator(),
        violation,
        account,
    });
    Ok(findings)
}

fn search(arena: &Arena, referee: &Referee<'_>, options: &Options<'_>) -> Board {
    let (board, began) = (Board::default(), Instant::now());
    let is_over = || {
        let runs = board.runs.load(Relaxed);
        // At least one run, so that there is always something to report.
        runs > 0
            && (runs >= options.max_runs
                || began.elapsed() >= options.time
                || (options.is_cancelled)())
    };
    std::thread::scope(|scope| {
        let climb = |worker: usize| {
            let mut climber = Climber::new(
                arena,
                referee,
                &board,
                &is_over,
                Dice::stream(options.seed, worker as u64),
            );
            scope.spawn(move || if options.guided { climber.climb_all() } else { climber.wander() })
        };
        let climbers: Vec<_> = (0..rayon::current_num_threads()).map(climb).collect();
        while !climbers.iter().all(|climber| climber.is_finished()) {
            std::thread::sleep(Duration::from_millis(20));
            let Ok(records) = board.records.lock() else { break };
            let shown = |(it, _): &(Approach, _)| {
                format!("{} {}", crate::text::name_of(it.bound), it.margin())
            };
            let margins: Vec<String> = records.0.iter().take(3).flatten().map(shown).collect();
            drop(records);
            (options.on_progress)(
                board.runs.load(Relaxed),
                format!("margins: {}", margins.join(", ")),
            );
        }
    });
    board
}

/// Strips a closest approach of what does not bring it closer.
fn tidy(
    arena: &Arena,
    referee: &Referee<'_>,
    index: usize,
    (approach, candidate): (Approach, Candidate),
) -> Closest {
    let holds = |it: &Candidate| {
        referee(it, Terms::default()).is_ok_and(|trial| {
            trial.violation.is_none() && trial.approaches[index] == Some(approach)
        })
    };
    let plain = shrink::shrink(
        arena,
        candidate,
        &holds,
        0,
        Instant::now() + TIDY_TIME / arena.bounds.len() as u32,
    );
    Closest {
        approach,
        file: format!("closest-{}.yaml", crate::text::name_of(approach.bound)),
        yaml: arena.topology(&plain).to_yaml(),
    }
}
