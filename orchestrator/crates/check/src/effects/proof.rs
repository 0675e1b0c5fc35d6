//! How well something planned is shown to have happened.

use serde::Serialize;

use crate::check_result::CheckResult;
use crate::diagnosis::Diagnosis;
use crate::doubt::Cause;

/// How well a run shows that something planned happened, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    Proven,
    Unverified,
    Missing,
}

/// How far something is shown to have happened, and by what.
pub(crate) struct Proof {
    pub effect: Effect,
    pub evidence: Diagnosis,
}

pub(crate) fn proven(evidence: impl Into<Diagnosis>) -> Proof {
    Proof { effect: Effect::Proven, evidence: evidence.into() }
}

pub(crate) fn unverified(evidence: impl Into<Diagnosis>) -> Proof {
    Proof { effect: Effect::Unverified, evidence: evidence.into() }
}

pub(crate) fn missing(evidence: impl Into<Diagnosis>) -> Proof {
    Proof { effect: Effect::Missing, evidence: evidence.into() }
}

pub(crate) fn unrecorded() -> Proof {
    unverified("there is no record of it; its planned times are assumed")
}

impl Proof {
    /// A whole is only as well shown as its least shown part.
    pub(crate) fn and(self, other: Self) -> Self {
        if other.effect > self.effect { other } else { self }
    }

    /// Adds a doubt if the effect is missing, and a remark if it is unverified.
    pub(crate) fn add_to(&self, subject: &str, result: &mut CheckResult) {
        let evidence = &self.evidence;
        match self.effect {
            Effect::Proven => {}
            Effect::Unverified => result.unverified.push(format!("{subject}: {evidence}")),
            Effect::Missing => {
                let finding = format!("{subject} did not take effect: {}", evidence.finding);
                result.doubt(Cause::NoEffect, Diagnosis { finding, cure: evidence.cure.clone() });
            }
        }
    }
}
