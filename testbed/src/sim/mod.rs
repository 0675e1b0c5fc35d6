//! The simulator: every node in one thread, in virtual time, the same bytes for the same seed.

mod guests;
#[cfg(test)]
mod lemmas;
mod network;
mod observer;
mod pauses;
mod queue;
mod world;

pub use guests::{Simulate, Simulator, Study, UsersType};
pub use observer::{Cargo, LogWriter, Nobody, Observer};
