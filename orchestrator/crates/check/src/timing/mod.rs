//! Holds a run to its properties, given the trouble that excuses some of their violations.

mod assessor;
mod coverage;
mod excuses;
mod limits;
mod periods;

use assessor::Assessor;
pub use coverage::CYCLES_OF_CLOSURE;
use pulse_node::Span;
use pulse_property::Property;

use crate::check_result::CheckResult;
use crate::doubt::Cause;
use crate::observed::ObservedRun;
use crate::properties::CombinedAssessment;
use crate::trouble::ClassifiedTrouble;

/// Judges by bounds that are tighter and looser by the clock error. A verdict needs both to agree.
pub(crate) fn judge(
    run: &ObservedRun<'_>,
    properties: &[Box<dyn Property + '_>],
    trouble: &ClassifiedTrouble,
) -> (CombinedAssessment, CheckResult) {
    let with_slack = |slack| excuses::judge(&Assessor { run, properties, trouble, slack });
    let error = run.clock_error();
    if error == Span::ZERO {
        return with_slack(Span::ZERO);
    }
    let lenient = with_slack(error);
    if !lenient.1.violations.is_empty() {
        return lenient;
    }
    let (assessed, mut result) = with_slack(Span::ZERO);
    let (strict_assessment, strict) = with_slack(-error);
    if !strict.violations.is_empty() {
        let detail = format!(
            "a bound is met or missed only within {error}, the error between the hosts' clocks"
        );
        result.doubt(Cause::ClockError, detail);
    } else if result.doubts.is_empty() {
        result.doubts = strict.doubts;
    }
    (
        CombinedAssessment {
            verdict_due: assessed.verdict_due.max(strict_assessment.verdict_due),
            ..assessed
        },
        result,
    )
}
