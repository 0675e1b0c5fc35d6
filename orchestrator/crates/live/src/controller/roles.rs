//! Decides, as a fault begins, which nodes its roles stand for.

use anyhow::Context;
use pulse_scenario::Holders;

use super::RunController;

impl RunController<'_> {
    /// From here on the run follows a plan in which the fault acts on today's holders of its roles.
    pub(super) fn choose_holders(&mut self, fault: usize) -> anyhow::Result<()> {
        let daemons = self.platform.daemons().context("only daemons have roles")?;
        let known = daemons.holders();
        let mut holders = Holders::new();
        for role in self.plan.faults[fault]
            .roles
            .iter()
            .flat_map(|roles| &roles.names)
            .map(ToString::to_string)
        {
            let holder = *known.get(&role).with_context(|| {
                let printed = daemons.output_of(self.plan.correct()).quoted();
                format!("no line has given any node the role `{role}` yet; let the fault come later, or mend that entry of `events`{printed}")
            })?;
            holders.insert(role, holder);
        }
        let plan = self.plan.with_holders(fault, &holders)?;
        self.plan = self.later_plans[fault].get_or_init(|| plan);
        self.shaping.follow(self.plan);
        self.record.roles.insert(fault, holders);
        Ok(())
    }
}
