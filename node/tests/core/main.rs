//! The protocol cores and the wire format, without I/O.

mod agreement;
mod bench;
mod blocks;
mod stabilization;
mod wire;
