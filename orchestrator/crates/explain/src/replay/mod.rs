//! Runs a failed simulation again: once to record the time around the violation, and then without
//! one thing after another, to find what the violation needs.

mod causes;
mod filter;
mod replayer;
pub mod tracer;
mod window;

use pulse_node::Interval;
use pulse_scenario::Plan;
use pulse_sim::Simulate;

use self::replayer::Replayer;
use self::tracer::Tracer;
use crate::evidence::Evidence;
use crate::evidence::experiment::Trial;
use crate::focus::Focus;

/// The window grows to take in a cause that lies no further back.
const MOST_CYCLES_TO_A_CAUSE: i64 = 8;

/// `None` if the violation does not come again, as with a core that goes by more than its requests.
pub fn replay(simulator: &impl Simulate, plan: &Plan, focus: &Focus) -> Option<Evidence> {
    let run = |plan: &Plan, tracer: &mut Tracer<'_>| {
        Some(pulse_check::judge(plan, &simulator.run(plan, tracer).ok()?))
    };
    let mut replayer = Replayer::new(plan, focus, &run);
    let (mut evidence, suspects) = replayer.reproduce()?;
    let replays = causes::find(&mut replayer, &suspects);
    let first_cause = replays.iter().flat_map(Trial::few_causes).next().map(|it| it.sent_ns);
    let earliest = focus.at - plan.cycle * MOST_CYCLES_TO_A_CAUSE;
    if let Some(from) = first_cause.map(|sent| sent - plan.cycle)
        && (earliest..focus.window.from).contains(&from)
    {
        let wider = replayer.look_closely(Interval::new(from, focus.window.to));
        evidence = wider.map_or(evidence, |(evidence, _)| evidence);
    }
    Some(Evidence { replays, is_search_cut: replayer.is_spent, ..evidence })
}
