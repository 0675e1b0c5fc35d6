//! The step contract: a protocol as a program that answers one JSON line with another.
//! docs/cores.md is its definition, and such a program is called a *core*.
//!
//! Start reading at [`CoreNode`], which makes a node of a core. Its `conversation` borrows a process
//! from a [`Pool`], or in a hunt reuses the answers that the pool has kept.

mod answer;
mod conversation;
mod digest;
mod exchanges;
mod group_killer;
mod habits;
mod heard;
mod message;
mod node;
#[cfg_attr(not(all(target_os = "linux", not(portable))), path = "no_placement.rs")]
mod placement;
mod pool;
mod process;
mod replay;
mod schema;
mod secrets;
mod signatures;
mod signing_core;
mod survey;

pub use conversation::AnswerReuse;
pub use group_killer::GroupKiller;
pub use message::{JsonCodec, JsonMessage};
pub use node::{CoreNode, CoreSetup};
pub use placement::OneCpu;
pub use pool::{Launcher, Pool, Transcript, Unrepeatable};
pub use schema::LearnedSchema;
pub use secrets::Secrets;
pub use signatures::Signatures;
pub use survey::is_data_key;

/// A message must fit a datagram.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1024;
pub(crate) const MAX_STATE_BYTES: usize = 256 << 10;
/// For `log`, and for the values of a pulse.
pub(crate) const MAX_LOGGED_BYTES: usize = 64 << 10;
pub const MAX_ANSWER_BYTES: usize = 1 << 20;

/// The start of a long text.
fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 300;
    let bytes = bytes.trim_ascii_end();
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(SHOWN)]);
    format!("{start}{}", if bytes.len() > SHOWN { "…" } else { "" })
}
