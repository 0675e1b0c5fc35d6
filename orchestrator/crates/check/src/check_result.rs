//! What each check of a run returns.

use pulse_property::Violation;
use pulse_topology::Problem;

use crate::diagnosis::Diagnosis;
use crate::doubt::{Cause, Doubt};

/// What one check found.
#[derive(Clone, Debug, Default)]
pub(crate) struct CheckResult {
    pub violations: Vec<Violation>,
    pub doubts: Vec<Doubt>,
    /// The doubts that are mistakes in the topology or its programs.
    pub problems: Vec<Problem>,
    /// What it could neither prove nor refute. This shows beside the verdict, and changes none.
    pub unverified: Vec<String>,
    /// What nodes say of themselves, and the testbed did not see.
    pub unconfirmed: Vec<String>,
}

impl CheckResult {
    pub(crate) fn doubt(&mut self, cause: Cause, detail: impl Into<Diagnosis>) {
        self.doubts.push(Doubt { cause, detail: detail.into() });
    }
}
