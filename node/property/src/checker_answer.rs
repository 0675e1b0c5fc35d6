//! What the user's own checker says of a run.

use std::collections::BTreeMap;

use pulse_node::{NodeId, Span};
use serde::{Deserialize, Serialize};

/// The answer as the checker prints it, and as the run's record keeps it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckerAnswer {
    /// Each time that the promise was broken.
    #[serde(default)]
    pub violations: Vec<CheckerViolation>,
    /// By name, what the run left before the promise would break. Null stands for no figure.
    #[serde(default)]
    pub margins: BTreeMap<String, Option<f64>>,
}

/// One violation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `what`")]
pub struct CheckerViolation {
    /// What happened, in words.
    pub what: String,
    /// When, from time zero.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub t_ns: Option<Span>,
    /// The nodes involved.
    #[serde(default)]
    pub nodes: Vec<NodeId>,
    /// Whether it stands whatever the host did to the run.
    #[serde(default)]
    pub safety: bool,
}
