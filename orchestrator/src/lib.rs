//! Pulsebed, a Byzantine fault-injection testbed for pulse synchronization.
//!
//! The library simulates and hunts a [`Scenario`], with a built-in protocol or with any type that
//! implements [`Protocol`]. `examples/own_protocol.rs` shows the latter. Everything else is
//! done with the `orchestrator` command.
//!
//! ```
//! use orchestrator::{Scenario, Verdict};
//!
//! let scenario = Scenario::parse("{nodes: 4, adversaries: {3: equivocate}, corrupt: random}")?;
//! assert_eq!(scenario.simulate(1)?.verdict(), Verdict::Pass);
//! # anyhow::Ok(())
//! ```

mod commands;
mod duration;
#[doc(hidden)]
pub mod fuzzing;
mod scenario;
mod unoptimized;

#[doc(hidden)]
pub use commands::main;
pub use pulse_node::{
    Arrivals, Kind, LocalTime, Machine, NodeId, NodeSet, Outbox, Params, Parts, Protocol, Span,
    Stamp, Variable, Vocabulary,
};
pub use scenario::Scenario;
#[doc(inline)]
pub use {pulse_check::Verdict, pulse_report::Report, pulse_search::Findings};
