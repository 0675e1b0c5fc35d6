//! A node's memory at one time.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A node's memory, in the form of a core's: a name that ends in `_ns` holds readings or spans.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    /// What its timer read at the time.
    pub now_ns: i64,
    /// Its variables, by name.
    pub state: Value,
}
