//! When the pulses of users' programs reached the orchestrator.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use pulse_history::{HostClock, PulseArrival};
use pulse_node::{NodeId, RealTime, Span};

/// More untimely pulses of one node would only lengthen the record.
const MOST_PER_NODE: usize = 1000;

/// For each pulse of one node, its `t_ns` and the time at which its line came.
#[derive(Clone, Default)]
pub(crate) struct PulseTimes(Arc<Mutex<Vec<(RealTime, RealTime)>>>);

impl PulseTimes {
    pub(crate) fn note(&self, claimed: RealTime, arrived: RealTime) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push((claimed, arrived));
    }
}

/// The pulses that came late or before their time, by the orchestrator's clock.
pub(crate) fn untimely_arrivals(
    pulse_times: &BTreeMap<NodeId, PulseTimes>,
    hosts: &[HostClock],
) -> Vec<PulseArrival> {
    let of_node = |(&node, PulseTimes(pulse_times)): (&NodeId, &PulseTimes)| {
        let clock = hosts.iter().find(|host| host.nodes.contains(node));
        let arrival = |(&(claimed, arrived_ns), pulse): (&(RealTime, RealTime), u64)| {
            let ahead = clock.map_or(Span::ZERO, |clock| clock.ahead(claimed));
            PulseArrival { node, pulse, claimed_ns: claimed - ahead, arrived_ns }
        };
        let is_odd = |arrival: &PulseArrival| {
            !(Span::ZERO..=PulseArrival::PROMPT)
                .contains(&(arrival.arrived_ns - arrival.claimed_ns))
        };
        let pulse_times = pulse_times.lock().unwrap_or_else(PoisonError::into_inner);
        pulse_times
            .iter()
            .zip(0..)
            .map(arrival)
            .filter(is_odd)
            .take(MOST_PER_NODE)
            .collect::<Vec<_>>()
    };
    pulse_times.iter().flat_map(of_node).collect()
}
