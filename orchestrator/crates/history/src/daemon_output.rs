//! What the testbed saw of the lines that daemons printed.

use std::collections::{BTreeMap, BTreeSet};

use pulse_node::NodeId;
use pulse_text::quote;
use serde::{Deserialize, Serialize};

/// Of the correct nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DaemonOutput {
    /// By node: the indexes of the entries of `events` that matched some line.
    pub matched: BTreeMap<NodeId, BTreeSet<usize>>,
    /// Those of the first node that printed any.
    pub last_lines: Option<(NodeId, Vec<String>)>,
}

impl DaemonOutput {
    /// The end of a message, which shows what the patterns had to work on.
    pub fn quoted(&self) -> String {
        match &self.last_lines {
            Some((node, lines)) => quote(&format!("the last lines of node {node}"), lines),
            None => "\n  no daemon printed anything, so have it log to stdout or stderr".to_owned(),
        }
    }
}
