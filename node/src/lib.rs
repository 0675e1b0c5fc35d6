//! Pulsebed's built-in node: protocol cores without I/O, and the runtime that puts them on UDP.
//!
//! The stable part of this crate is what the `orchestrator` library re-exports. The hidden
//! modules are shared by the workspace's crates and change without notice.

mod model;

#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod corruption;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod protocol;
#[doc(hidden)]
pub mod runtime;
#[doc(hidden)]
pub mod timer;
#[doc(hidden)]
pub mod wire;

pub use model::dice::Dice;
#[doc(hidden)]
pub use model::ids::MAX_NODES;
pub use model::ids::{NodeId, NodeSet};
#[doc(hidden)]
pub use model::machine::{Decision, Event};
pub use model::machine::{Machine, Outbox, Params, Protocol};
pub use model::memory::{Arrivals, Stamp, Variable};
pub use model::time::{LocalTime, Span};
#[doc(hidden)]
pub use model::time::{Ppm, RealTime};
pub use model::vocabulary::{Kind, Parts, Vocabulary};
