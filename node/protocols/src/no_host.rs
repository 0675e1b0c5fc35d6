//! Stands in for `host.rs` where the UDP runtime cannot be built.

use std::process::ExitCode;

pub use node_main as adversary_main;
use pulse_node::UserError;

pub fn node_main() -> ExitCode {
    let cure = "use `orchestrator run --backend sim`";
    eprintln!("{}", UserError::new("real nodes need a build for Linux", cure));
    ExitCode::from(2)
}
