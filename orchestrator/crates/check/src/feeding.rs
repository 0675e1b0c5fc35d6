//! A promise that nothing feeds cannot be broken, and a pass would mean nothing.

use pulse_history::CheckerOutcome;
use pulse_property::ClaimLog;
use pulse_scenario::Plan;
use pulse_text::{printable, quote};
use pulse_topology::{PathStep, Problem};

use crate::check_result::CheckResult;
use crate::cure::Cure;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;
use crate::observed::ObservedRun;
use crate::trouble::assumptions_broken_by_design;

/// Checks that some node gives the events of each promise that `spec` names.
pub(crate) fn of_promises(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    // `daemons.rs` can say more about daemons.
    if run.record().is_some_and(|record| record.daemons.is_some()) {
        return result;
    }
    let promises = &run.plan.promises;
    let is_unfed = |feeds: fn(&ClaimLog) -> bool| {
        !run.logs().any(|(_, log)| log.claims.as_deref().is_some_and(feeds))
    };
    let mut refuse = |key, what: &str, cure: &str, has_deadline: bool| {
        let what = format!("no event feeds `{key}`: no node {what}");
        if is_undisturbed(run.plan) {
            result.refuse(Cause::Unfed, key, what, cure);
        } else if !has_deadline {
            // The faults may be why. Where there is a deadline, the nodes have then missed it.
            result.doubt(Cause::Unfed, Diagnosis::new(what, Cure::Supplied(cure.to_owned())));
        }
    };
    if promises.clock.is_some() && is_unfed(|claims| !claims.clock.is_empty()) {
        refuse(
            "clock",
            "reported a logical clock",
            "let a core answer with `clock`, or a whole node log `logical_clock`",
            true,
        );
    }
    if promises.demands_commits() && is_unfed(|claims| !claims.commits.is_empty()) {
        let cure = "let a core answer with `commit`, or a whole node log it, and leave the run time for that";
        refuse("commits", "committed anything", cure, promises.commits_every.is_some());
    }
    if promises.assertions == Some(true)
        && is_unfed(|claims| !(claims.always.is_empty() && claims.sometimes.is_empty()))
    {
        refuse(
            "assertions",
            "asserted anything",
            "let a core answer with `always` or `sometimes`, or a whole node log them",
            false,
        );
    }
    result
}

pub(crate) fn is_undisturbed(plan: &Plan) -> bool {
    plan.faults.is_empty()
        && (plan.adversaries | plan.corrupted_at_start()).is_empty()
        && assumptions_broken_by_design(plan).is_empty()
}

/// Checks that the user's own checker has answered.
pub(crate) fn of_the_checker(run: &ObservedRun<'_>) -> CheckResult {
    let mut result = CheckResult::default();
    let Some(checker) = &run.plan.promises.checker else { return result };
    match run.record().and_then(|record| record.checker.as_ref()) {
        Some(CheckerOutcome::Answered(_)) => {}
        Some(CheckerOutcome::Failed { what, stderr }) => {
            let what = format!(
                "the checker `{}` {}{}",
                checker.program,
                printable(what),
                quote("its last lines on stderr", stderr)
            );
            let cure = r#"let it read all of stdin, print one object such as {"violations": []}, and exit with 0; see docs/promises.md"#;
            result.refuse(Cause::Checker, "checker", what, cure);
        }
        None => {
            let finding =
                "the run directory has no answer of the checker, and `check` starts no program";
            result.doubt(
                Cause::Checker,
                Diagnosis::new(
                    finding,
                    Cure::Supplied("restore faults.json, or remove `checker`".to_owned()),
                ),
            );
        }
    }
    result
}

impl CheckResult {
    /// Leaves the run without a verdict, for a mistake under `key` of `spec`.
    fn refuse(&mut self, cause: Cause, key: &str, what: String, cure: &str) {
        self.doubt(cause, Diagnosis::new(&what, Cure::Supplied(cure.to_owned())));
        self.problems.push(Problem {
            path: [key, "spec"].map(PathStep::from).into(),
            ..Problem::new(what, cure)
        });
    }
}
