//! A finding and its cure, which become one sentence only when they are printed.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::cure::Cure;

#[derive(Clone, Debug, PartialEq)]
pub struct Diagnosis {
    /// What the run showed.
    pub finding: String,
    pub cure: Option<Cure>,
}

impl Diagnosis {
    pub fn new(finding: impl Into<String>, cure: Cure) -> Self {
        Self { finding: finding.into(), cure: Some(cure) }
    }
}

/// A finding with no cure.
impl From<String> for Diagnosis {
    fn from(finding: String) -> Self {
        Self { finding, cure: None }
    }
}

impl From<&str> for Diagnosis {
    fn from(finding: &str) -> Self {
        finding.to_owned().into()
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cure {
            Some(cure) => write!(f, "{}; {cure}", self.finding),
            None => f.write_str(&self.finding),
        }
    }
}

impl Serialize for Diagnosis {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_the_finding_and_its_cure_as_one_string() {
        let both = [Diagnosis::new("too short", Cure::RaiseDuration), "too short".into()];
        assert_eq!(
            serde_json::json!(both),
            serde_json::json!(["too short; raise `duration`", "too short"])
        );
    }
}
