//! The hunt: it searches the simulator for an attack that breaks a protocol's bounds, and shrinks the
//! attack that it finds. `docs/internals/search.md` explains the methods and their terms.
//!
//! Start reading at [`hunt()`]. A hunt goes through the modules in this order:
//!
//! 1. `survey` sees in honest runs how the messages are built. `space` works out from that and from
//!    the topology what an attack may vary inside the model, and which bounds it aims at.
//! 2. `tactics` runs the search on every CPU. It asks `mutation` for a `candidate`, which is one
//!    attack, either fresh or a small change to an earlier one. `branching` is a tactic that builds its
//!    candidates move by move. A `monitor` follows the search, and keeps its `archive`.
//! 3. `evaluation` has `to_topology` write the candidate as a topology, simulates that, and judges the
//!    run. Its `margin` to each bound, and the states that it shows, tell the tactics which
//!    candidates to go on from.
//! 4. `shrink` simplifies the first candidate that fails. If none does, it simplifies those that came
//!    closest.
//! 5. `findings` turns the result into text and files.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod archive;
mod branching;
mod candidate;
mod coverage;
mod digest;
mod evaluation;
mod findings;
mod hunt;
mod margin;
mod monitor;
mod moves;
mod mutation;
mod options;
mod rounding;
mod search_record;
mod shrink;
mod simulator;
mod space;
mod state_count;
mod structure;
mod survey;
mod tactics;
mod time_limit;
mod timed_fault;
mod timeline;
mod to_topology;

pub use archive::Archive;
pub use findings::Findings;
pub use hunt::hunt;
pub use options::{HuntOptions, Progress};
pub use simulator::PreparedHunt;
