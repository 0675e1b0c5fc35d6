//! How the results of the checks combine.
//!
//! | a violation that no doubt overrides | a doubt | verdict      |
//! |-------------------------------------|---------|--------------|
//! | yes                                 | any     | fail         |
//! | no                                  | yes     | inconclusive |
//! | no                                  | no      | pass         |

use pulse_property::{PropertyName, Violation};

use crate::check_result::CheckResult;
use crate::doubt::Cause;
use crate::judgement::{Judgement, Verdict};
use crate::liveness::LIVENESS;

/// Whether a doubt could explain a violation of `property`, and so overrides it.
fn overrides(cause: Cause, property: PropertyName) -> bool {
    use Cause::*;
    match cause {
        // The testbed's own failure can explain anything.
        Testbed => true,
        // Wrong or missing times can explain a missed bound, but not a crash.
        MissingLog | LogGap | WrongClock | ClockError | Unconfirmed | Nondeterministic => {
            property != LIVENESS
        }
        // These leave something untested. What failed all the same has failed.
        LateLog | NoEffect | TooShort | Stall | WeakExcuse | UnjudgedRejoin | UpsetControl => false,
    }
}

/// The verdict and its reasons. The caller fills in the figures.
pub(crate) fn combine(results: impl IntoIterator<Item = CheckResult>) -> Judgement {
    let mut all = CheckResult::default();
    for result in results {
        all.violations.extend(result.violations);
        all.doubts.extend(result.doubts);
        all.unverified.extend(result.unverified);
        all.unconfirmed.extend(result.unconfirmed);
    }
    let CheckResult { mut violations, mut doubts, unverified, unconfirmed } = all;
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
    Judgement { verdict, violations, inconclusive, unverified, unconfirmed, ..Judgement::default() }
}
