//! Daliot and Dolev's protocol and its wire format, without I/O.

mod agreement;
mod blocks;
mod stabilization;
mod test_node;
mod wire;
