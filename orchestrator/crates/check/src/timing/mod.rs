//! Holds a run to its properties, given the trouble that excuses some of their violations.

mod coverage;
mod excuses;
mod periods;

pub use coverage::CYCLES_OF_CLOSURE;
use pulse_node::Span;
use pulse_property::Property;

use crate::judgement::Cause;
use crate::observed::Observed;
use crate::properties::Assessed;
use crate::trouble::Survey;
use crate::verdict::Stage;

/// Judges by bounds that are tighter and looser by the clock error. A verdict needs both to agree.
pub fn judge(
    run: &Observed<'_>,
    properties: &[Box<dyn Property + '_>],
    trouble: &Survey,
) -> (Assessed, Stage) {
    let with_slack = |slack| excuses::judge(run, properties, trouble, slack);
    let error = run.clock_error();
    if error == Span::ZERO {
        return with_slack(Span::ZERO);
    }
    let lenient = with_slack(error);
    if !lenient.1.violations.is_empty() {
        return lenient;
    }
    let (assessed, mut stage) = with_slack(Span::ZERO);
    let (strictly, strict) = with_slack(-error);
    if !strict.violations.is_empty() {
        let detail = format!(
            "a bound is met or missed only within {error}, the error between the hosts' clocks"
        );
        stage.doubt(Cause::ClockError, detail);
    } else if stage.doubts.is_empty() {
        stage.doubts = strict.doubts;
    }
    (Assessed { verdict_due: assessed.verdict_due.max(strictly.verdict_due), ..assessed }, stage)
}
