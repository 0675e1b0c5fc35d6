//! How a replay proved that something was a cause of the violation.

use std::fmt;
use std::mem::discriminant;

use pulse_check::Ms;
use pulse_scenario::Plan;

use crate::evidence::experiment::{Experiment, Omission};
use crate::focus::Focus;

/// A replay in which the violation did not come. It prints as one sentence.
#[derive(Clone, Copy)]
pub(crate) struct CauseProof {
    left_out: LeftOut,
    ending: ReplayEnding,
    what_breaks: &'static str,
}

/// Promises other than pulses need not have a bound.
pub(crate) fn what_breaks(plan: &Plan) -> &'static str {
    if plan.promises.pulses { "bound" } else { "promise" }
}

/// What the replay went without, by reference to the rows above the proof.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LeftOut {
    Messages(usize),
    Adversaries,
    OneCause,
    AnyOfSeveralCauses,
}

/// What the replay showed in place of the violation.
#[derive(Clone, Copy)]
enum ReplayEnding {
    /// Another violation came, no later than this one had.
    EarlierViolation(Ms),
    LaterViolation(Ms),
    /// The replay stopped at this time, before the end of the run.
    NoViolationUntil(Ms),
    NoViolation,
}

impl CauseProof {
    pub(crate) fn of(plan: &Plan, focus: &Focus, experiment: &Experiment) -> Self {
        let left_out = match (&experiment.withheld, experiment.without) {
            (Some(withheld), _) => LeftOut::Messages(withheld.count),
            (None, Omission::Adversaries) => LeftOut::Adversaries,
            (None, _) => LeftOut::OneCause,
        };
        let own_time = focus.zero + focus.violation.at_ms.0;
        let ending = match (experiment.violation_ns, experiment.until_ns) {
            (Some(other), _) if other <= own_time => {
                ReplayEnding::EarlierViolation(focus.ms(other))
            }
            (Some(later), _) => ReplayEnding::LaterViolation(focus.ms(later)),
            (None, Some(until)) => ReplayEnding::NoViolationUntil(focus.ms(until)),
            (None, None) => ReplayEnding::NoViolation,
        };
        Self { left_out, ending, what_breaks: what_breaks(plan) }
    }

    /// Whether one sentence can stand for both proofs.
    pub(crate) fn is_like(self, other: Self) -> bool {
        self.left_out == other.left_out
            && discriminant(&self.ending) == discriminant(&other.ending)
            && self.ending.micros() == other.ending.micros()
    }

    /// This proof, standing for several that are alike.
    pub(crate) fn shared(self) -> Self {
        match self.left_out {
            LeftOut::OneCause => Self { left_out: LeftOut::AnyOfSeveralCauses, ..self },
            _ => self,
        }
    }
}

impl ReplayEnding {
    /// The ending's time in whole microseconds, since a report shows no finer difference.
    fn micros(self) -> Option<i64> {
        match self {
            Self::EarlierViolation(at) | Self::LaterViolation(at) | Self::NoViolationUntil(at) => {
                Some((at.0.as_millis() * 1000.0).round() as i64)
            }
            Self::NoViolation => None,
        }
    }
}

impl fmt::Display for CauseProof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { left_out, ending, what_breaks } = self;
        write!(f, "Replayed {left_out}, ")?;
        match ending {
            ReplayEnding::EarlierViolation(at) => {
                write!(f, "this violation does not come, though another does at {at}.")
            }
            ReplayEnding::LaterViolation(at) => write!(f, "no {what_breaks} breaks until {at}."),
            ReplayEnding::NoViolationUntil(at) => {
                write!(f, "no {what_breaks} breaks in the {at} that were replayed.")
            }
            ReplayEnding::NoViolation => write!(f, "no {what_breaks} breaks in the whole run."),
        }
    }
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Messages(1) => f.write_str("without that message"),
            Self::Messages(count) => write!(f, "without those {count} messages"),
            Self::Adversaries => f.write_str("with correct nodes only"),
            Self::OneCause => f.write_str("without it"),
            Self::AnyOfSeveralCauses => f.write_str("without any one of these"),
        }
    }
}
