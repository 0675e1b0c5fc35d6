//! The reasons why a run may have no verdict.

use serde::Serialize;

use crate::diagnosis::Diagnosis;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    MissingLog,
    /// A part of a log is missing.
    LogGap,
    /// A pulse claims a time at which it cannot have been.
    WrongClock,
    /// Pulses arrive much later than they claim to be.
    LateLog,
    /// The run was cut short, or the testbed did something unplanned.
    Testbed,
    /// A core answered the same requests differently, so no seed repeats its run.
    Nondeterministic,
    /// A bound is met or missed only within the error of the hosts' clocks.
    ClockError,
    /// A planned fault did not take effect.
    NoEffect,
    /// The run ended before all that was planned could be judged.
    TooShort,
    /// The run ended too soon after an unplanned breach, which set a new deadline for convergence.
    Stall,
    /// Trouble on the host may have caused a miss, but was too small or too common to show that.
    WeakExcuse,
    /// An unplanned breach cut a planned rejoin short.
    UnjudgedRejoin,
    /// Only a node's word excuses a violation, and the testbed had no means to check it.
    Unconfirmed,
    /// A run that should fail met every bound, but an unplanned breach may have ended its attack.
    UpsetControl,
    /// No node gave the events that a promise is about.
    Unfed,
    /// No line of any daemon gave the events that a promise is about, although nothing disturbed the run.
    Unmatched,
    /// The user's own checker gave no answer.
    Checker,
}

/// A reason for `inconclusive`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Doubt {
    pub cause: Cause,
    pub detail: Diagnosis,
}
