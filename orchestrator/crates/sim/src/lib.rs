//! The simulator: every node in one thread, in virtual time, the same bytes for the same seed.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

#[cfg(test)]
mod lemmas;
mod network;
mod observer;
mod pauses;
mod queue;
mod simulator;
mod world;

pub use observer::{LogWriter, NoObserver, Observer, Payload};
pub use simulator::{Learning, LibrarySimulator, Simulate, Simulator};
