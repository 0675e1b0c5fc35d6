//! What a Pulsebed node is made of, whichever protocol it runs: the model, corruption, the step
//! contract, the wire format and the UDP runtime.
//!
//! The stable part of this crate is what the `orchestrator` library re-exports. The hidden
//! modules are shared by the workspace's crates and change without notice.

mod model;
mod user_error;

#[doc(hidden)]
pub mod codec;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod corruption;
#[doc(hidden)]
pub mod formula;
#[doc(hidden)]
pub mod lies;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod node;
#[doc(hidden)]
pub mod procfs;
#[doc(hidden)]
#[cfg(all(target_os = "linux", not(portable)))]
pub mod runtime;
#[doc(hidden)]
pub mod step;
#[doc(hidden)]
pub mod timer;
#[doc(hidden)]
pub mod wire;

pub use model::dice::Dice;
#[doc(hidden)]
pub use model::event::{Event, EventType, Failure, FailureKind, FieldType, Fields, OwnEvent};
#[doc(hidden)]
pub use model::event_log::EventLog;
#[doc(hidden)]
pub use model::ids::MAX_NODES;
pub use model::ids::{NodeId, NodeSet};
#[doc(hidden)]
pub use model::interval::Interval;
pub use model::machine::{Machine, Outbox, Params, Protocol};
pub use model::memory::{Arrivals, Stamp, Variable};
pub use model::time::{LocalTime, Span};
#[doc(hidden)]
pub use model::time::{Ppm, RealTime};
pub use model::vocabulary::{Kind, Parts, Vocabulary};
#[doc(hidden)]
pub use user_error::UserError;
