//! How the results of the checks combine.
//!
//! | a violation that no doubt overrides | a doubt | verdict      |
//! |-------------------------------------|---------|--------------|
//! | yes                                 | any     | fail         |
//! | no                                  | yes     | inconclusive |
//! | no                                  | no      | pass         |

use pulse_property::{PropertyName, Violation};

use crate::assertions::INVARIANT;
use crate::check_result::CheckResult;
use crate::clocks::CLOCK;
use crate::commits::{PROGRESS, SAFETY};
use crate::doubt::Cause;
use crate::judgement::{Judgement, Verdict};
use crate::liveness::LIVENESS;

/// Whether a doubt could explain a violation of `property`, and so overrides it.
fn overrides(cause: Cause, property: PropertyName) -> bool {
    use Cause::*;
    match cause {
        // The testbed's own failure can explain anything.
        Testbed => true,
        // Wrong or missing times can explain a missed bound, but not a crash or a wrong decision.
        MissingLog | LogGap | WrongClock | ClockError | Unconfirmed | Nondeterministic
        | Unmatched => ![LIVENESS, SAFETY, INVARIANT].contains(&property),
        // Nodes that never speak of a promise miss its deadline, and the mistake is the topology's.
        Unfed => [CLOCK, PROGRESS].contains(&property),
        // These leave something untested. What failed all the same has failed.
        LateLog | NoEffect | TooShort | Stall | WeakExcuse | UnjudgedRejoin | UpsetControl
        | Checker => false,
    }
}

/// The verdict and its reasons. The caller fills in the figures.
pub(crate) fn combine(results: impl IntoIterator<Item = CheckResult>) -> Judgement {
    let mut all = CheckResult::default();
    for result in results {
        all.violations.extend(result.violations);
        all.doubts.extend(result.doubts);
        all.problems.extend(result.problems);
        all.unverified.extend(result.unverified);
        all.unconfirmed.extend(result.unconfirmed);
    }
    let CheckResult { mut violations, mut doubts, mut problems, unverified, unconfirmed } = all;
    violations.sort_by_key(|violation| violation.at_ms);
    // Whatever else is amiss follows from the testbed's failure, so that goes first.
    doubts.sort_by_key(|doubt| doubt.cause != Cause::Testbed);

    let stands = |violation: &Violation| {
        !doubts.iter().any(|doubt| overrides(doubt.cause, violation.property))
    };
    let (verdict, inconclusive) = match (violations.iter().any(stands), doubts.is_empty()) {
        (true, _) => (Verdict::Fail, Vec::new()),
        (false, false) => (Verdict::Inconclusive, doubts),
        (false, true) => (Verdict::Pass, Vec::new()),
    };
    // A mistake matters only if it is what keeps the run from a verdict.
    problems.retain(|_| inconclusive.first().is_some_and(|doubt| doubt.cause != Cause::Testbed));
    Judgement {
        verdict,
        problems,
        violations,
        inconclusive,
        unverified,
        unconfirmed,
        ..Judgement::default()
    }
}
