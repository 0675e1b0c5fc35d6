//! Runs a plan in real time, on processes or in containers, and returns its history.
//!
//! Start reading at `run.rs`. It hands the plan to the `controller`, which starts the nodes,
//! applies the faults and stops the nodes. The controller works through these modules:
//!
//! - `platform` starts programs, as processes on loopback or through `docker`.
//! - `daemons` is the platform for daemons, each of which has a sandbox for the whole run.
//! - `node` configures each node, supervises its process, and records its output.
//! - `helper` acts on the nodes' network for `hosts`, `shaping` and `capture`.
//! - `watch` notes when the host was too busy for the run to be fair.
//!
//! This crate is internal to Pulsebed, and changes without notice.
#![doc(hidden)]
#![cfg(all(target_os = "linux", not(portable)))]

mod capture;
mod choose;
mod controller;
mod cures;
mod daemons;
mod docker;
mod doctor;
mod flat_error;
mod helper;
mod hosts;
mod incidents;
mod limits;
mod node;
mod platform;
mod progress;
mod run;
mod shaping;
mod streams;
mod watch;

use std::process::ExitCode;

pub use capture::Capture;
pub use choose::LiveBackendChooser;
pub use docker::clean;
pub use doctor::doctor;
pub use platform::LiveBackend;
pub use progress::{ShowProgress, StartProgress};
use pulse_scenario::BundledProgram;
pub use run::run;

/// The whole of the binary, when it was started under another name.
pub fn run_as(bundled: BundledProgram) -> ExitCode {
    // Or `top` would list every node as `exe`.
    let _ = std::ffi::CString::new(bundled.name()).map(|name| nix::sys::prctl::set_name(&name));
    match bundled {
        BundledProgram::Node => pulse_protocols::host::node_main(),
        BundledProgram::Adversary => pulse_protocols::host::adversary_main(),
        BundledProgram::Helper => helper::main(),
        BundledProgram::Guard => pulse_daemon::guard::main(),
    }
}
