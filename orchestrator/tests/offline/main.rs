//! The command line on the simulator. Nothing here depends on real time.

mod commands;
mod false_verdicts;
mod faults;
mod foreign_logs;
mod hunt;
mod simulator;
#[path = "../support/mod.rs"]
mod support;
mod teeth;
mod topologies;
