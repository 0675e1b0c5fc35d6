//! The command line on the simulator. Nothing here depends on real time.

mod action;
mod commands;
mod core_attacks;
mod core_contract;
mod core_states;
mod diagnostics;
mod explain;
mod false_verdicts;
mod faults;
mod foreign_logs;
mod hunt;
mod hunt_calibration;
mod hunt_cores;
mod ideal;
mod link_faults;
mod model_keys;
mod mutants;
mod other_checkouts;
mod reports;
mod restarts;
mod scripts;
mod simulator;
#[path = "../support/mod.rs"]
mod support;
mod topologies;
mod traces;
