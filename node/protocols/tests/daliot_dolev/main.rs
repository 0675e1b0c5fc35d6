//! Daliot and Dolev's protocol: single nodes without I/O, its wire format, and simulated runs over
//! the paper's black box.

mod agreement;
mod black_box;
mod blocks;
mod lemmas;
mod stabilization;
mod test_node;
mod wire;
