//! Where the relay gets its packets, and where it puts them.

use std::os::fd::BorrowedFd;

use pulse_history::Drops;
use pulse_node::{NodeId, NodeSet, RealTime};
use pulse_scenario::Link;

/// What one read of a source gave.
pub(super) enum Reception {
    Packet(Arrival),
    /// Something that the relay need not carry.
    Other,
    Nothing,
    /// The source will never give anything again.
    Closed,
}

/// A packet, whose bytes are at the start of the buffer.
pub(super) struct Arrival {
    pub from: NodeId,
    pub to: NodeSet,
    pub at: RealTime,
    pub length: usize,
}

pub(super) trait Medium: Send + 'static {
    /// The bytes at the start of a packet that a link's bandwidth counts as headers, and never flips.
    const HEADER_LEN: usize;

    fn sources(&self) -> impl Iterator<Item = BorrowedFd<'_>>;

    /// Reads the source with that index. `note` is told of what was lost before it could be read.
    fn receive(&mut self, source: usize, buffer: &mut [u8], note: impl FnMut(Drops)) -> Reception;

    /// Says whether the packet left.
    fn send(&self, link: Link, packet: &[u8]) -> bool;

    /// What a trace is to show of a packet, if anything.
    fn payload(packet: &[u8]) -> Option<&[u8]>;

    /// Lets a packet in which a bit has been flipped reach its program.
    fn mend(_packet: &mut [u8]) {}
}
