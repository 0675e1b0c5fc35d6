//! Stands in for `host.rs` where the UDP runtime cannot be built.

use std::process::ExitCode;

pub use node_main as adversary_main;

pub fn node_main() -> ExitCode {
    eprintln!("real nodes need a build for Linux\n  cure: use `orchestrator run --backend sim`");
    ExitCode::from(2)
}
