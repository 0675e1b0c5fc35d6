//! The report's figures on the network and the host. No verdict rests on them.

use pulse_history::Interval;
use pulse_node::Span;

use super::observed::Observed;
use super::trouble::Survey;
use super::{Ms, NetworkFindings};

pub fn measure(run: &Observed<'_>, trouble: &Survey) -> NetworkFindings {
    let mut network = NetworkFindings {
        longest_stall_ms: Ms(trouble.longest_stall()),
        unplanned_loss: trouble.lost(),
        ..NetworkFindings::default()
    };
    let (mut total, mut datagrams) = (Span::ZERO, 0u64);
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
            !run.faults()
                .any(|(.., it)| during.overlaps(Interval::new(it.from, it.to + run.plan.cycle)))
        };
        // A whole node may listen long before it starts, and what comes meanwhile waits for it.
        let first = usize::from(run.plan.has_whole_nodes() && log.delays.len() > 1);
        let windows = log.delays[first..].iter();
        for window in windows.filter(|window| window.datagrams > 0 && is_calm(window.during)) {
            if log.lists.total_delay {
                (total, datagrams) = (total + window.total, sum(datagrams, window.datagrams));
            }
            network.max_delay_ms = network.max_delay_ms.max(Some(Ms(window.longest)));
        }
    }
    network.mean_delay_ms =
        i64::try_from(datagrams).ok().filter(|&count| count > 0).map(|count| Ms(total / count));
    network
}
