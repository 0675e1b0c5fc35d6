//! The report's figures on the network and the host. No verdict rests on them.

use pulse_history::Interval;
use pulse_node::Span;
use pulse_property::Ms;
use serde::Serialize;

use crate::observed::ObservedRun;
use crate::trouble::ClassifiedTrouble;

/// What the nodes measured, outside planned faults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct NetworkFindings {
    /// From send to processed, among correct nodes.
    pub max_delay_ms: Option<Ms>,
    pub mean_delay_ms: Option<Ms>,
    pub longest_stall_ms: Ms,
    pub unplanned_loss: u64,
    /// Totals of the correct nodes over the whole run.
    pub datagrams_sent: u64,
    pub datagrams_received: u64,
    pub datagrams_rejected: u64,
    pub bytes_sent: u64,
}

pub(crate) fn measure(run: &ObservedRun<'_>, trouble: &ClassifiedTrouble) -> NetworkFindings {
    let mut network = NetworkFindings {
        longest_stall_ms: Ms(trouble.longest_stall()),
        unplanned_loss: trouble.lost(),
        ..NetworkFindings::default()
    };
    let mut total = Span::ZERO;
    let mut datagrams = 0u64;
    for (_, log) in run.logs() {
        let sum = |count: u64, more: u64| count.saturating_add(more);
        network.datagrams_sent =
            log.peers.iter().map(|peer| peer.sent).fold(network.datagrams_sent, sum);
        network.datagrams_received =
            log.peers.iter().map(|peer| peer.received).fold(network.datagrams_received, sum);
        network.datagrams_rejected = sum(network.datagrams_rejected, log.rejected);
        network.bytes_sent = sum(network.bytes_sent, log.sent_bytes);
        // What a fault held back may still arrive in the cycle after it.
        let is_calm = |during: Interval| {
            !run.faults().any(|(.., active)| {
                during.overlaps(Interval::new(active.from, active.to + run.plan.cycle))
            })
        };
        // A whole node may listen long before it starts, and what comes meanwhile waits for it.
        let first = usize::from(run.plan.has_whole_nodes() && log.delays.len() > 1);
        let windows = log.delays[first..].iter();
        for window in windows.filter(|window| window.datagrams > 0 && is_calm(window.during)) {
            if log.lists.total_delay {
                total = total + window.total;
                datagrams = sum(datagrams, window.datagrams);
            }
            network.max_delay_ms = network.max_delay_ms.max(Some(Ms(window.longest)));
        }
    }
    network.mean_delay_ms =
        i64::try_from(datagrams).ok().filter(|&count| count > 0).map(|count| Ms(total / count));
    network
}
