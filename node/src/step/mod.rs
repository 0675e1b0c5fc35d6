//! The step contract: a protocol as a program that answers one JSON line with another.
//! docs/cores.md is its definition.

mod answer;
mod message;
mod node;
mod pipe;
#[cfg_attr(not(all(target_os = "linux", not(portable))), path = "no_placement.rs")]
mod placement;
mod pool;
mod schema;
mod warden;

pub use message::{JsonCodec, JsonMessage};
pub use node::{Core, Setup};
pub use placement::OneCpu;
pub use pool::{Launcher, Pool, Transcript, Unrepeatable};
pub use schema::LearnedSchema;
pub use warden::Warden;

use crate::LocalTime;

/// A message must fit a datagram.
pub const MAX_MESSAGE_BYTES: usize = 1024;
pub const MAX_STATE_BYTES: usize = 256 << 10;
/// For `log`, and for the values of a pulse.
pub const MAX_LOGGED_BYTES: usize = 64 << 10;
pub const MAX_ANSWER_BYTES: usize = 1 << 20;

/// A core's timer starts between this and twice this, which leaves 100 days below 2^53.
const EARLIEST_START_NS: i64 = 1 << 45;

/// The `now_ns` of a core whose timer first showed `start`.
pub(crate) fn now_ns(start: LocalTime, now: LocalTime) -> i64 {
    let first = EARLIEST_START_NS + (start.0 as i64).rem_euclid(EARLIEST_START_NS);
    first.wrapping_add(start.until(now).0)
}

/// The start of a long text.
fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 300;
    let bytes = bytes.trim_ascii_end();
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(SHOWN)]);
    format!("{start}{}", if bytes.len() > SHOWN { "…" } else { "" })
}
