//! The command line on the simulator. Nothing here depends on real time.

mod action;
mod commands;
mod core_attacks;
mod core_contract;
mod core_states;
mod diagnostics;
mod empty_passes;
mod explain;
mod false_verdicts;
mod faults;
mod foreign_logs;
mod hunt;
mod hunt_calibration;
mod hunt_cores;
mod hunt_coverage;
mod ideal;
mod late_trouble;
mod link_faults;
mod long_numbers;
mod model_keys;
mod mutants;
mod other_checkouts;
mod own_checker;
mod own_model;
mod promises;
mod reports;
mod restarts;
mod scripts;
mod simulator;
mod studies;
#[path = "../support/mod.rs"]
mod support;
mod sweeps;
mod topologies;
mod traces;
