//! Says why a run failed. [`Focus`] picks the node and the time, [`Evidence`] holds what was kept
//! of them, and [`Account`] puts that into words. Nothing here bears on a verdict.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod account;
mod acts;
mod causes;
mod contrast;
mod diagram;
mod evidence;
mod excerpt;
mod focus;
mod happenings;
mod judged_run;
mod lines;
mod memory;
mod replay;
mod show;
mod states;
mod timeline;
mod tracer;

pub use account::Account;
pub use diagram::Diagram;
pub use evidence::{Evidence, Inventory};
pub use excerpt::{Excerpt, Kept};
pub use focus::Focus;
pub use judged_run::JudgedRun;
pub use replay::replay;
pub use tracer::{WholeTrace, trace_all};
