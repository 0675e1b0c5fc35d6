//! Runs a *daemon*, a program that knows nothing of the testbed, as a node.
//!
//! Each node has a *sandbox* for the whole run: a container, or namespaces on this host. Its helper
//! calls [`Supervisor::start`], which makes the node's network interface and forks the supervisor.
//!
//! ```text
//! orchestrator ── Order ──▶ helper ──▶ supervisor ──▶ the daemon and its probe, traced
//!              ◀───────── Notice ─────────┘
//! ```
//!
//! Start reading at `supervisor/mod.rs`. It works through these modules:
//!
//! - `guard` takes every way to the host's clock from the supervisor, and so from all that it starts.
//! - `clock` is the node's private system clock.
//! - `tracer` makes programs read and steer that clock in the place of the host's.
//! - `tamper` does to the node's packets what an adversary would.
//!
//! This crate is internal to Pulsebed, and changes without notice.
#![doc(hidden)]
#![cfg(all(target_os = "linux", not(portable)))]

pub mod guard;
mod isolate;
mod launch;
mod protocol;

#[cfg(target_arch = "x86_64")]
mod clock;
#[cfg(target_arch = "x86_64")]
mod supervisor;
#[cfg(target_arch = "x86_64")]
mod tamper;
#[cfg(target_arch = "x86_64")]
mod tracer;

pub use launch::{Supervisor, require_a_known_cpu};
pub use protocol::{Ending, Notice, Order, Setup, WORK_FOLDER};

/// The user and the group `nobody`.
pub const NOBODY: u32 = 65534;
