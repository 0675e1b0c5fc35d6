//! Searches the simulator for the worst adversary, and shrinks what it finds.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod arena;
mod behaviour;
mod board;
mod candidate;
mod climber;
mod findings;
mod margin;
mod mutation;
mod names;
mod oddities;
mod prober;
mod races;
mod records;
mod referee;
mod rounding;
mod search;
mod shrink;
mod simulator;
mod staging;
mod storm;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use arena::Arena;
use candidate::Candidate;
pub use findings::Findings;
use findings::{Closest, Counterexample, Unjudged};
use margin::Approach;
use pulse_check::HANG;
use pulse_explain::JudgedRun;
use pulse_property::{Ms, Violation};
use pulse_scenario::Scenario;
use pulse_sim::{NoObserver, Simulate};
use referee::{Court, Referee, Terms, Trial};
use shrink::Shrinker;
pub use simulator::simulator_for;

/// Shrinking takes less than a second at n = 4. This bounds it for large systems.
const SHRINK_TIME: Duration = Duration::from_secs(20);
/// Where runs are slow, or each that fails has to wait for a hung core.
const SHRINK_TIME_OF_CORES: Duration = Duration::from_secs(8);
/// For all of the closest approaches together, and for a counterexample after Ctrl-C.
const TIDY_TIME: Duration = Duration::from_secs(2);
/// A violation is certain only once the run has gone on for a while.
const CYCLES_AFTER_VIOLATION: i64 = 2;

const UNREPEATABLE: &str = "the failure did not repeat; a protocol must depend on its inputs alone";

pub struct Options<'a> {
    pub time: Duration,
    pub max_runs: u64,
    pub seed: u64,
    /// False for the baseline of benchmarks.
    pub guided: bool,
    /// Where the topologies will be saved. Their paths then start from there.
    pub folder: Option<&'a Path>,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
    /// Called often, with the count of runs and the least margins so far.
    pub on_progress: &'a (dyn Fn(u64, String) + Sync),
}

impl Options<'_> {
    fn yaml(&self, arena: &Arena, candidate: &Candidate) -> String {
        let topology = arena.topology(candidate);
        self.folder.into_iter().fold(topology, |it, folder| it.with_paths_from(folder)).to_yaml()
    }
}

pub fn hunt(
    scenario: &Scenario,
    options: &Options<'_>,
    simulator: &impl Simulate,
) -> anyhow::Result<Findings> {
    let known = simulator.known();
    let given = scenario.plan_knowing(options.seed, known)?;
    let arena =
        Arena::new(&scenario.topology, &given, known).map_err(|it| scenario.explain(&it))?;
    ensure!(
        !arena.names.kinds.is_empty(),
        "an honest run of this core sends no message\n  cure: see what `orchestrator run --backend sim` makes of it"
    );
    let court = Court::new(scenario, &arena, simulator)?;
    let referee = |candidate: &Candidate, terms: Terms| court.judge(candidate, terms);
    let began = Instant::now();
    let board = search::search(&arena, &referee, options);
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
        storm: None,
    };
    if let Some((failure, found)) = board.failure.into_inner().transpose()? {
        let (shrunk, violation) = shrink_failure(&arena, &referee, options, failure, &found)?;
        let terms = Terms { is_impatient: violation.kind == HANG, ..Terms::default() };
        let plan = court.plan(&shrunk, terms)?;
        let history = simulator.run(&plan, &mut NoObserver)?;
        let mut case = JudgedRun::judge(&plan, &history);
        case.replay(simulator);
        let account = case.account().context(UNREPEATABLE)?.to_text();
        let comment = |line: &str| format!("{}\n", format!("# {line}").trim_end());
        let comment: String = account.lines().map(comment).collect();
        findings.counterexample = Some(Counterexample {
            yaml: format!("{}\n{comment}", options.yaml(&arena, &shrunk)),
            rules: shrunk.script_len(),
            needs_simulator: plan.needs_simulator(),
            violation,
            account,
        });
        return Ok(findings);
    }
    findings.storm = board.storm.into_inner().map(|candidate| {
        let holds = |it: &Candidate| storms(&referee, it, Terms::default());
        let shrinker =
            Shrinker { arena: &arena, holds: &holds, deadline: Instant::now() + TIDY_TIME };
        Unjudged::new(options.yaml(&arena, &shrinker.simplify(candidate)))
    });
    let records = board.records.into_inner().map_err(|_| anyhow!("a search thread panicked"))?;
    let closest = |(index, record): (usize, Option<(Approach, Candidate)>)| {
        let (approach, candidate) = record?;
        let plain = tidy(&arena, &referee, index, approach, candidate);
        let file = format!("closest-{}.yaml", approach.bound.name);
        Some(Closest { approach, file, yaml: options.yaml(&arena, &plain) })
    };
    findings.closest = records.0.into_iter().enumerate().filter_map(closest).collect();
    Ok(findings)
}

fn storms(referee: &Referee<'_>, candidate: &Candidate, terms: Terms) -> bool {
    referee(candidate, terms).is_ok_and(|trial| trial.storm().is_some())
}

/// The plainest candidate that fails in the same way, and the violation that `run` will find in it.
fn shrink_failure(
    arena: &Arena,
    referee: &Referee<'_>,
    options: &Options<'_>,
    failure: Candidate,
    found: &Violation,
) -> anyhow::Result<(Candidate, Violation)> {
    let is_alike = |violation: &Violation| violation.kind.family == found.kind.family;
    let terms = Terms { is_impatient: found.kind == HANG, ..Terms::default() };
    let trial = |it: &Candidate, terms| referee(it, terms).ok();
    let is_storm = storms(referee, &failure, terms);
    let holds = |it: &Candidate| match is_storm {
        true => storms(referee, it, terms),
        false => trial(it, terms).and_then(|it| it.violation).is_some_and(|it| is_alike(&it)),
    };
    let cut_short = |long: Candidate| {
        let can_be_shorter = long.extra_cycles > 0 || long.ends_at.is_some();
        let shorter = can_be_shorter.then(|| shortened(arena, &long, trial(&long, terms)?));
        shorter.flatten().filter(holds).unwrap_or(long)
    };
    let time = match arena.has_cores {
        _ if (options.is_cancelled)() => TIDY_TIME,
        true => SHRINK_TIME_OF_CORES,
        false => SHRINK_TIME,
    };
    let shrinker = Shrinker { arena, holds: &holds, deadline: Instant::now() + time };
    let mut shrunk = shrinker.simplify(cut_short(failure.clone()));
    if !terms.is_impatient {
        shrunk = shrinker.lessen_transients(shrinker.shake(shrunk));
    }
    let in_full = Terms { bears_storms: true, ..Terms::default() };
    let confirmed = |it: Candidate| Some((trial(&it, in_full)?.violation?, it));
    let (violation, candidate) =
        confirmed(cut_short(shrunk)).or_else(|| confirmed(failure)).context(UNREPEATABLE)?;
    Ok((candidate, violation))
}

/// The candidate with little left of its run after the violation.
fn shortened(arena: &Arena, long: &Candidate, trial: Trial) -> Option<Candidate> {
    let broken_at = trial.violation?.at_ms.0;
    let spare = (trial.duration - broken_at).0 / arena.cycle.0;
    let soon_after = rounding::to_step(broken_at + arena.spec.skew + arena.d * 2, arena.d);
    Some(Candidate {
        extra_cycles: (long.extra_cycles - spare + CYCLES_AFTER_VIOLATION)
            .clamp(0, long.extra_cycles),
        ends_at: long.ends_at.map(|end| end.min(soon_after)),
        ..long.clone()
    })
}

/// Strips a closest approach of what does not bring it closer.
fn tidy(
    arena: &Arena,
    referee: &Referee<'_>,
    index: usize,
    approach: Approach,
    candidate: Candidate,
) -> Candidate {
    let holds = |it: &Candidate| {
        referee(it, Terms::default()).is_ok_and(|trial| {
            trial.violation.is_none() && trial.approaches[index] == Some(approach)
        })
    };
    let deadline = Instant::now() + TIDY_TIME / arena.bounds.len() as u32;
    Shrinker { arena, holds: &holds, deadline }.simplify(candidate)
}
