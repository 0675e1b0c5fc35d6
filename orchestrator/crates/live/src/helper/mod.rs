//! A helper acts for the orchestrator on the nodes' network, which the orchestrator may not reach.
//!
//! It runs the shaper, calls the nodes' control API, and reads its host's clock.

mod client;
mod control;
mod service;

pub(crate) use client::{Helper, HostHelper};
pub(crate) use control::ControlCall;
pub(crate) use service::{HelperRequest, main};
