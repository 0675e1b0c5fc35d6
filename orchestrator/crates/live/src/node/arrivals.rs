//! When the pulses of users' programs reached the orchestrator.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use pulse_history::{HostClock, PulseArrival};
use pulse_node::{NodeId, RealTime, Span};

/// A node with more odd lines than this has made its point.
const MOST_PER_NODE: usize = 1000;

/// For each pulse of one node, its `t_ns` and the time at which its line came.
#[derive(Clone, Default)]
pub struct Stamps(Arc<Mutex<Vec<(RealTime, RealTime)>>>);

impl Stamps {
    pub fn note(&self, claimed: RealTime, arrived: RealTime) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push((claimed, arrived));
    }
}

/// The pulses that came late or before their time, by the orchestrator's clock.
pub fn untimely_arrivals(
    stamps: &BTreeMap<NodeId, Stamps>,
    hosts: &[HostClock],
) -> Vec<PulseArrival> {
    let of_node = |(&node, Stamps(stamps)): (&NodeId, &Stamps)| {
        let clock = hosts.iter().find(|host| host.nodes.contains(node));
        let arrival = |(&(claimed, arrived_ns), pulse): (&(RealTime, RealTime), u64)| {
            let ahead = clock.map_or(Span::ZERO, |clock| clock.ahead(claimed));
            PulseArrival { node, pulse, claimed_ns: claimed - ahead, arrived_ns }
        };
        let is_odd = |it: &PulseArrival| {
            !(Span::ZERO..=PulseArrival::PROMPT).contains(&(it.arrived_ns - it.claimed_ns))
        };
        let stamps = stamps.lock().unwrap_or_else(PoisonError::into_inner);
        stamps.iter().zip(0..).map(arrival).filter(is_odd).take(MOST_PER_NODE).collect::<Vec<_>>()
    };
    stamps.iter().flat_map(of_node).collect()
}
