//! A helper acts for the orchestrator on the nodes' network, which the orchestrator may not reach.
//!
//! It runs the shaper, calls the nodes' control API, and reads its host's clock.

mod client;
mod control;
mod service;

pub use client::{Helper, HostHelper};
pub use control::ControlCall;
pub use service::{HelperRequest, main};
