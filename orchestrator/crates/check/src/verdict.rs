//! How the results of the stages combine.
//!
//! | a violation that no doubt overrides | a doubt | verdict      |
//! |-------------------------------------|---------|--------------|
//! | yes                                 | any     | fail         |
//! | no                                  | yes     | inconclusive |
//! | no                                  | no      | pass         |

use pulse_property::{PropertyName, Violation};

use crate::judgement::{Cause, Doubt, Judgement, Verdict};
use crate::liveness::LIVENESS;

/// What one stage found.
#[derive(Clone, Debug, Default)]
pub struct Stage {
    pub violations: Vec<Violation>,
    pub doubts: Vec<Doubt>,
    /// What it could neither prove nor refute. This shows beside the verdict, and changes none.
    pub unverified: Vec<String>,
    /// What nodes say of themselves, and the testbed did not see.
    pub unconfirmed: Vec<String>,
}

impl Stage {
    pub fn doubt(&mut self, cause: Cause, detail: String) {
        self.doubts.push(Doubt { cause, detail });
    }
}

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
        LateLog | NoEffect | TooShort | Stall | UnjudgedRejoin | UpsetControl => false,
    }
}

pub fn combine(stages: impl IntoIterator<Item = Stage>) -> Judgement {
    let mut all = Stage::default();
    for stage in stages {
        all.violations.extend(stage.violations);
        all.doubts.extend(stage.doubts);
        all.unverified.extend(stage.unverified);
        all.unconfirmed.extend(stage.unconfirmed);
    }
    let Stage { mut violations, mut doubts, unverified, unconfirmed } = all;
    violations.sort_by_key(|violation| violation.at_ms);
    // Whatever else is amiss follows from the testbed's failure, so that goes first.
    doubts.sort_by_key(|doubt| doubt.cause != Cause::Testbed);

    let stands = |it: &Violation| !doubts.iter().any(|doubt| overrides(doubt.cause, it.property));
    let (verdict, inconclusive) = match (violations.iter().any(stands), doubts.is_empty()) {
        (true, _) => (Verdict::Fail, Vec::new()),
        (false, false) => (Verdict::Inconclusive, doubts),
        (false, true) => (Verdict::Pass, Vec::new()),
    };
    Judgement { verdict, violations, inconclusive, unverified, unconfirmed, ..Judgement::default() }
}
