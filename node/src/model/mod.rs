//! The terms in which every protocol and adversary is written.

pub(crate) mod dice;
pub(crate) mod event;
pub(crate) mod event_log;
pub(crate) mod ids;
pub(crate) mod interval;
pub(crate) mod machine;
pub(crate) mod memory;
pub(crate) mod snapshot;
pub(crate) mod time;
pub(crate) mod vocabulary;
