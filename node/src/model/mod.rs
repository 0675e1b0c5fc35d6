//! The terms in which every protocol and adversary is written.

pub mod dice;
pub mod event;
pub mod event_log;
pub mod ids;
pub mod interval;
pub mod machine;
pub mod memory;
pub mod snapshot;
pub mod time;
pub mod vocabulary;
