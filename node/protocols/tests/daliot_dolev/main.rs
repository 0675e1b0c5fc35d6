//! Daliot and Dolev's protocol and its wire format, without I/O.

mod agreement;
mod bench;
mod blocks;
mod stabilization;
mod wire;
