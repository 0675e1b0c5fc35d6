//! Says why a run failed. [`Focus`] picks the node and the time, [`Evidence`] holds what was kept
//! of them, and [`Account`] puts that into words. Nothing here bears on a verdict.

mod account;
mod acts;
mod case;
mod causes;
mod contrast;
mod evidence;
mod excerpt;
mod focus;
mod happenings;
mod lines;
mod memory;
mod replay;
mod scene;
mod show;
mod states;
mod timeline;
mod tracer;

pub use account::Account;
pub use case::Case;
pub use evidence::{Evidence, Inventory};
pub use excerpt::{Excerpt, Kept};
pub use focus::Focus;
pub use replay::replay;
pub use scene::Scene;
pub use tracer::{WholeTrace, trace_all};
