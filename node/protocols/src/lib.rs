//! The built-in protocols, one folder each, and the programs that run any protocol as a node.
//!
//! Start at [`BuiltIn`], the trait that each folder implements; `srikanth_toueg` is the shortest
//! example. [`factory`] builds the nodes of any protocol for the simulator and the UDP runtime.
//! docs/architecture.md says how to add a protocol.
//!
//! This crate is shared by the workspace's binaries and changes without notice.
#![doc(hidden)]

mod built_in;
pub mod checks;
pub mod factory;
#[cfg_attr(not(all(target_os = "linux", not(portable))), path = "no_host.rs")]
pub mod host;
pub mod oracle;
mod registry;

pub use built_in::{BuiltIn, ProtocolFamily, ProtocolOptions, Spec};
pub use registry::Visitor;

// The first is the default.
registry::register! {
    daliot_dolev,
    srikanth_toueg,
    lynch_welch,
}
