//! The datagrams that one link of the relay holds.

use pulse_node::RealTime;
use pulse_scenario::Wire;

use super::QueuedDatagram;

/// In the order in which they came. Each is due when it would have left without the hold.
#[derive(Clone, Default)]
pub(super) struct Held {
    datagrams: Vec<QueuedDatagram>,
    /// How many of them came in earlier phases.
    earlier: usize,
}

impl Held {
    pub(super) fn keep(&mut self, datagram: QueuedDatagram) {
        self.datagrams.push(datagram);
    }

    /// Ends a phase, and says how many of its datagrams are overdue.
    pub(super) fn close_phase(&mut self, now: RealTime) -> u64 {
        let first = std::mem::replace(&mut self.earlier, self.datagrams.len());
        self.datagrams[first..].iter().filter(|datagram| datagram.due < now).count() as u64
    }

    /// Takes them all, each with the time at which it is to leave.
    pub(super) fn release(
        &mut self,
        wire: &mut Wire,
        now: RealTime,
    ) -> impl Iterator<Item = QueuedDatagram> {
        wire.empty();
        let datagrams = std::mem::take(self).datagrams.into_iter();
        datagrams.map(move |held| QueuedDatagram { due: wire.release(held.due, now), ..held })
    }
}
