//! One thread for each CPU, which divides its runs between the two tactics.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pulse_node::Dice;

use super::Options;
use super::arena::Arena;
use super::board::{Board, Runner};
use super::candidate::Tactic;
use super::climber::Climber;
use super::margin::Approach;
use super::mutation::Mutator;
use super::prober::Prober;
use super::records::Records;
use super::referee::Referee;

/// Most flaws show within these, so timing has them to itself.
const FIRST_TIMING_RUNS: u64 = 300;
/// Races get one of these shares for each pair of message kinds, up to a limit.
const SHARES: u64 = 64;
const MOST_SHARES_OF_RACES: u64 = 60;

pub fn search(arena: &Arena, referee: &Referee<'_>, options: &Options<'_>) -> Board {
    let (board, began) = (Board::default(), Instant::now());
    let is_over = || {
        let runs = board.runs.load(Relaxed);
        // At least one run, so that there is always something to report.
        runs > 0
            && (runs >= options.max_runs
                || began.elapsed() >= options.time
                || (options.is_cancelled)())
    };
    let runner = Runner { referee, board: &board, is_over: &is_over };
    std::thread::scope(|scope| {
        let start = |thread: usize| {
            let dice = Dice::stream(options.seed, thread as u64);
            let work = if options.guided { take_turns } else { wander };
            scope.spawn(move || work(arena, runner, dice))
        };
        let threads: Vec<_> = (0..rayon::current_num_threads()).map(start).collect();
        while !threads.iter().all(|thread| thread.is_finished()) {
            std::thread::sleep(Duration::from_millis(20));
            let Ok(records) = board.records.lock() else { break };
            let shown = |(it, _): &(Approach, _)| format!("{} {}", it.bound.name, it.margin());
            let margins: Vec<String> = records.0.iter().take(3).flatten().map(shown).collect();
            drop(records);
            let margins = format!("margins: {}", margins.join(", "));
            (options.on_progress)(board.runs.load(Relaxed), margins);
        }
    });
    board
}

fn shares_of_races(arena: &Arena) -> u64 {
    // An oracle stands for many kinds of message.
    let pairs =
        if arena.oracle.is_some() { SHARES } else { (arena.names.kinds.len() as u64).pow(2) };
    pairs.min(MOST_SHARES_OF_RACES)
}

fn take_turns(arena: &Arena, runner: Runner<'_>, mut dice: Dice) -> Option<()> {
    let (mut prober, shares) =
        (Prober::new(arena, runner, Dice::new(dice.bits())), shares_of_races(arena));
    let mut probe = |runs_of_races: u64| {
        while prober.runs < FIRST_TIMING_RUNS + runs_of_races * (SHARES - shares) / shares {
            prober.step()?;
        }
        Some(())
    };
    Climber::new(arena, runner, &mut probe, dice).climb_all()
}

/// The baseline for benchmarks: fresh candidates in the same shares, with no memory.
fn wander(arena: &Arena, runner: Runner<'_>, dice: Dice) -> Option<()> {
    let (mut mutator, mut records) = (Mutator::new(arena, dice), Records::default());
    loop {
        let is_race = (mutator.dice.below(SHARES as usize) as u64) < shares_of_races(arena);
        let candidate = mutator.fresh(if is_race { Tactic::Races } else { Tactic::Timing });
        runner.count_run()?;
        runner.run(&candidate, false, &mut records)?;
    }
}
