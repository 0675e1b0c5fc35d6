//! Judges a history against a plan. It shares no logic with the nodes.
//!
//! [`judge`] lists the stages. Each is a function of the run, and sees no other's result.
//! [`verdict`] has the one table by which their results combine. docs/verdicts.md has the rules.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod effects;
mod findings;
mod liveness;
mod logs;
mod network;
mod observed;
#[cfg(test)]
mod tests;
mod timestamps;
mod timing;
mod trouble;
mod verdict;
mod words;

pub use findings::*;
use observed::Observed;
use pulse_history::History;
use pulse_scenario::Plan;
pub use timing::CYCLES_OF_CLOSURE;
pub use trouble::{headroom, standing_breaches};
pub use words::{apart, describe_violation};

pub fn judge(plan: &Plan, history: &History) -> Judgement {
    let Some(run) = Observed::new(plan, history) else {
        let stages = [liveness::incidents(plan, history, None), logs::readable(plan, history)];
        let broken_assumptions = standing_breaches(plan);
        return Judgement { broken_assumptions, ..verdict::combine(stages) };
    };
    // What stood outside the model, on purpose or by accident, and on whose word.
    let trouble = trouble::survey(&run);
    let (faults, faults_happened) = effects::of_faults(&run);
    let (measured, bounds_held) = timing::judge(&run, &trouble);
    let combined = verdict::combine([
        liveness::incidents(plan, history, Some(run.during.from)),
        liveness::unasked_stops(&run),
        logs::readable(plan, history),
        logs::reach_the_end(&run),
        timestamps::match_arrivals(&run),
        faults_happened,
        effects::of_start_states(&run),
        effects::of_adversaries(&run),
        effects::of_standing_links(&run),
        effects::of_agree_on(&run),
        effects::of_decisions(&run),
        bounds_held,
        trouble::unconfirmed_reports(&run, &trouble),
    ]);
    Judgement {
        time_zero_ns: run.during.from,
        observed_ms: run.since_zero(run.during.to),
        broken_assumptions: trouble.broken_assumptions(&run),
        network: network::measure(&run, &trouble),
        faults,
        ignored: logs::unusable_lines(plan, history),
        figures: measured.figures,
        periods: measured.periods,
        rejoins: measured.rejoins,
        own: measured.own,
        skews: measured.skews,
        verdict_due: measured.verdict_due,
        ..combined
    }
}

#[cfg(test)]
mod testing {
    use proptest::test_runner::{Config, RngSeed};

    pub fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
    }
}
