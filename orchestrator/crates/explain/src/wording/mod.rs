//! Puts messages, log lines and variables into a few words, for the account and for the diagram.
//! Text that comes from users' nodes is made printable here.

mod claims;
pub(crate) mod description;
mod ntp;
pub(crate) mod values;
