//! A judged run, with what is known of its first violation.

use pulse_check::Judgement;
use pulse_history::{History, RunDir};
use pulse_scenario::Plan;
use pulse_sim::Simulate;

use crate::account::Account;
use crate::evidence::ViolationEvidence;
use crate::focus::Focus;
use crate::replay::replay;

/// A run with its verdict, and the evidence for the violation that a report leads with.
pub struct JudgedRun<'a> {
    pub plan: &'a Plan,
    pub history: &'a History,
    pub judgement: Judgement,
    /// `None` for a run with no violation.
    pub focus: Option<Focus>,
    pub evidence: ViolationEvidence,
}

impl<'a> JudgedRun<'a> {
    /// Judges a run. The evidence is empty until [`Self::replay`] or [`Self::load`] fills it.
    pub fn judge(plan: &'a Plan, history: &'a History) -> Self {
        Self::new(plan, history, pulse_check::judge(plan, history))
    }

    /// The same for a run that is judged already.
    pub fn new(plan: &'a Plan, history: &'a History, judgement: Judgement) -> Self {
        let focus = Focus::of(plan, history, &judgement);
        Self { plan, history, judgement, focus, evidence: ViolationEvidence::default() }
    }

    /// Takes the evidence from replays, if the violation comes again in them.
    pub fn replay(&mut self, simulator: &impl Simulate) {
        self.replay_while(simulator, &|| true);
    }

    /// The same, with no more replays once `may_go_on` says no.
    pub fn replay_while(&mut self, simulator: &impl Simulate, may_go_on: &dyn Fn() -> bool) {
        if let Some(focus) = &self.focus
            && let Some(evidence) = replay(simulator, self.plan, focus, may_go_on)
        {
            self.evidence = evidence;
        }
    }

    /// Takes the evidence from a run directory.
    pub fn load(&mut self, dir: &RunDir) -> anyhow::Result<()> {
        if let Some(focus) = &self.focus {
            self.evidence = ViolationEvidence::load(dir, self.plan, self.history, focus)?;
        }
        Ok(())
    }

    /// `None` for a run with no violation.
    pub fn account(&self) -> Option<Account> {
        let focus = self.focus.as_ref()?;
        Some(Account::new(self.plan, self.history, &self.judgement, focus, &self.evidence))
    }
}
