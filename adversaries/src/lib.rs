//! Byzantine strategies that fit any protocol. docs/adversaries.md describes each.
//!
//! Start reading at [`Attack`], which lists them and starts one. A running strategy is driven as a
//! node is, by messages and a timer, and does no I/O. Many run an *honest copy* of the protocol under
//! test, and change what it sends, when, or to whom. Only the module `wrapper`, for programs whose
//! messages cannot be read, has sockets and processes of its own.
//!
//! This crate is shared by the workspace's binaries and changes without notice.
#![doc(hidden)]

mod attack;
mod class;
mod codec_choice;
mod context;
pub mod copies;
mod crash;
mod early;
pub mod edit;
pub mod faces;
mod heard;
mod intercept;
mod liars;
mod noise;
pub mod ntp;
mod observed;
mod own_core;
pub mod script;
mod send_queue;
mod signer;
mod twins;
mod two_faced;
#[cfg(all(target_os = "linux", not(portable)))]
pub mod wrapper;

pub use attack::{Attack, OwnAttack, RunningStrategy, Strategy};
pub use class::FaultClass;
pub use codec_choice::{CodecChoice, GUARD};
pub use context::AttackContext;
pub use heard::MESSAGES_KEPT;
pub use send_queue::SendQueue;
pub use signer::Signer;
