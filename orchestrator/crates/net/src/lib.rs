//! What carries and shapes the datagrams of a run in real time.
//!
//! There are two shapers. The [`Relay`] forwards UDP, or daemons' frames, in user space.
//! [`netem`] has the kernel shape one node's outgoing links. Both count what they did to each link.
//! For a trace, both can keep the datagrams, which are fetched in batches and stored in a [`Spool`].
//!
//! Start reading at `relay/mod.rs`. This crate is internal to Pulsebed, and changes without notice.
#![doc(hidden)]
#![cfg(all(target_os = "linux", not(portable)))]

mod capture_buffer;
pub mod frame;
pub mod interface;
pub mod netem;
mod relay;
mod spool;
mod timestamps;

pub use capture_buffer::CaptureBatch;
pub use netem::{Neighbour, NetemSupport};
use pulse_node::NodeId;
pub use relay::{Relay, Upstream, hand_over};
pub use spool::Spool;
pub use timestamps::on_our_clock;

/// A link with a value: its shape, or its counters.
pub type OnLink<T> = (NodeId, NodeId, T);
