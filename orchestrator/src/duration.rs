//! The length of a simulated run whose topology leaves it open.

use pulse_scenario::{Fault, Plan};
use pulse_sim::{NoObserver, Simulate};

/// Only a run can tell how long the queue behind a bandwidth limit takes to drain. So a plan with
/// such a fault is tried first, and made as much longer as its verdict needs.
pub(crate) fn with_time_to_drain(
    mut plan: Plan,
    simulator: &impl Simulate,
) -> anyhow::Result<Plan> {
    if may_need_time_to_drain(&plan) {
        let judgement = pulse_check::judge(&plan, &simulator.run(&plan, &mut NoObserver)?);
        let needed = judgement.verdict_due.map(|due| due - judgement.time_zero_ns + plan.cycle);
        if let Some(needed) =
            needed.filter(|&needed| needed - plan.duration <= plan.longest_wait_for_queues())
        {
            plan.lengthen_to(needed);
        }
    }
    Ok(plan)
}

pub(crate) fn may_need_time_to_drain(plan: &Plan) -> bool {
    let changes_links = |fault: &Fault| !fault.link_changes().is_empty();
    !plan.duration_is_chosen
        && plan.faults.iter().any(changes_links)
        && plan.ever_has(|shape| shape.is_limited())
}
