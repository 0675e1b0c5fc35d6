//! The simulator: every node in one thread, in virtual time, the same bytes for the same seed.
//!
//! It turns a plan into a history. Start reading at [`Simulation::step`], over which a run is a loop.
//! Most callers go through the trait [`Simulate`], which also builds the nodes: [`Simulator`] runs
//! what a topology names, and [`LibrarySimulator`] a library user's type. An [`Observer`] sees more of
//! a run than its history keeps. A search takes a run forward piece by piece as a [`Branch`], saves
//! it, and goes on from the copy with other choices.
#![expect(missing_docs, reason = "this crate is internal to the workspace")]

mod branch;
mod cores;
mod cuts;
mod learning;
mod library;
mod log_writer;
mod network;
mod observer;
mod pauses;
mod queue;
mod simulate;
mod simulation;
mod simulator;

pub use branch::{Branch, Driver, Job, NodeView};
pub use cores::not_deterministic;
pub use learning::Learning;
pub use library::LibrarySimulator;
pub use log_writer::LogWriter;
pub use observer::{Crossing, NoObserver, Observer, Payload};
pub use simulate::Simulate;
pub use simulation::{SavedRun, Simulation, simulate};
pub use simulator::Simulator;
