//! The part of the testbed that handles each datagram and each tick: shapers, traces, and watches on the host.
//!
//! This crate is shared by the workspace and changes without notice.
#![doc(hidden)]
#![cfg(all(target_os = "linux", not(portable)))]

mod cpu_watch;
pub mod lines;
pub mod netem;
mod reel;
mod relay;
mod spool;
mod stalls;
mod stamps;
mod ticker;

pub use cpu_watch::CpuWatch;
pub use netem::{Neighbour, NetemSupport};
use pulse_node::NodeId;
pub use reel::Footage;
pub use relay::Relay;
pub use spool::Spool;
use stalls::keep_the_longest;
pub use stalls::{Lateness, Sensitivity, StallWatch};
use ticker::{Ticker, Watcher};

/// A link with a value: its shape, or its counters.
pub type OnLink<T> = (NodeId, NodeId, T);
