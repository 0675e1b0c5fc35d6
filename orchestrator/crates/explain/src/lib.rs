//! Says why a run failed. Nothing here bears on a verdict.
//!
//! Start reading at [`JudgedRun`], which ties the three stages together:
//!
//! 1. [`Focus`] picks the violation, the node and the time to explain.
//! 2. [`ViolationEvidence`] holds the messages, log lines and states of that time. It is read from a run
//!    directory, or made by [`replay()`], which also simulates the run without one fault or
//!    message after another to find the causes.
//! 3. [`Account`] puts the evidence into words, and [`Diagram`] prepares it for `report.html`. Both tell
//!    the stories of `story.rs`, which are the ways to a decision or to a clock's reading.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod account;
mod diagram;
mod evidence;
mod focus;
mod judged_run;
mod replay;
mod story;
mod wording;

pub use account::Account;
pub use diagram::Diagram;
pub use evidence::ViolationEvidence;
pub use evidence::excerpt::{Excerpt, KeptMessages};
pub use evidence::inventory::Inventory;
pub use evidence::whole_trace::WholeTrace;
pub use focus::Focus;
pub use judged_run::JudgedRun;
pub use replay::replay;
pub use replay::tracer::trace_all;
